import math
import multiprocessing
import os
import socket
import sys

import pytest
from gnuradio.dopplerbeam import InputError
from gnuradio.dopplerbeam.support import workers


@pytest.mark.parametrize("count", [1, 2])
def test_tasks_can_be_added_while_results_arrive(count):
    results = {}
    with workers.open_workers(count) as pool:
        for task, result in pool.map(math.factorial, [0, 1, 2]):
            results[task] = result
            if task < 3:
                pool.submit(math.factorial, task + 3)
    assert results == {0: 1, 1: 1, 2: 2, 3: 6, 4: 24, 5: 120}
    assert not multiprocessing.active_children()


def test_a_tasks_error_reaches_the_caller():
    with workers.open_workers(2) as pool, pytest.raises(ValueError, match="negative"):
        list(pool.map(math.factorial, [-1]))


def test_a_task_that_kills_its_worker_is_an_error_and_not_a_hang():
    with workers.open_workers(2) as pool, pytest.raises(RuntimeError, match="status 7"):
        list(pool.map(os._exit, [7]))


def test_the_task_of_a_dead_worker_is_run_again():
    with workers.open_workers(2) as pool:
        assert list(pool.map(abs, [-1])) == [(-1, 1)]
        (process,) = multiprocessing.active_children()
        process.kill()
        process.join()
        assert list(pool.map(abs, [-2])) == [(-2, 2)]


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            workers.open_workers(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_missing_dask_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install distributed"):
        workers.open_workers(scheduler="unused")


@pytest.mark.parametrize("count", [0, -1, 1.5, "many"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(InputError, match="workers"):
        workers.open_workers(count)
