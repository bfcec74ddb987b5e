"""Batches that threads share."""

import threading

import pytest
from gnuradio.dopplerbeam.support.sharing import Threads


@pytest.mark.parametrize("count", [1, 2, 5])
def test_parts_cover_every_row_once_and_none_is_too_small(count):
    for rows in range(60):
        for least in (1, 3, 10):
            parts = [range(rows)[part] for part in Threads(count).parts(rows, least)]
            assert [row for part in parts for row in part] == list(range(rows))
            assert len(parts) == 1 or (count > 1 and min(map(len, parts)) >= least)
    assert [part.stop for part in Threads(2).parts(80, 10)] == [40, 60, 70, 80]


def test_the_caller_does_not_wait_for_a_thread_that_is_busy():
    threads, release, workers = Threads(2), threading.Event(), []
    busy = threads.pool.submit(release.wait, 60)
    threads.run(lambda: workers.append(threading.current_thread()), 2)
    release.set()
    assert busy.result() and workers == [threading.current_thread()]


def test_another_threads_error_is_raised():
    both, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def work():
        both.wait()
        return 1 / (threading.current_thread() is caller)

    with pytest.raises(ZeroDivisionError):
        Threads(2).run(work, 2)
