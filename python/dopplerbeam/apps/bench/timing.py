"""Ways of timing that leave out start-up and the rest of the machine."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

# A stream counts as settled once this share of it is done.
SETTLING = 0.25

# (seconds, items done) at each moment when more were done.
Progress = list[tuple[float, int]]


def usable_cores() -> list[int]:
    """The cores that this process may be pinned to; none where the system cannot pin."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@contextmanager
def pinned(count: int) -> Iterator[None]:
    """Keep this thread, and the threads and processes that it starts, on `count` cores."""
    cores = usable_cores()
    if not cores:
        yield
        return
    os.sched_setaffinity(0, cores[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def least_seconds(calls: Sequence[Callable[[], object]], seconds: float) -> list[float]:
    """Each call's best time. They take turns for `seconds`, so that all meet the same conditions."""
    best = [float("inf")] * len(calls)
    deadline = time.perf_counter() + seconds
    with pinned(1):
        while True:
            for index, call in enumerate(calls):
                for _ in range(3):  # The first refills the cache.
                    began = time.thread_time()
                    call()
                    best[index] = min(best[index], time.thread_time() - began)
            if time.perf_counter() > deadline:
                return best


def processor_seconds(process: int) -> float:
    """The processor time that a running child has used so far, on Linux."""
    return time.clock_gettime(~process << 3 | 2)  # What clock_getcpuclockid() gives.


def settled_seconds(began: float, progress: Progress) -> float:
    """Seconds an item from when a stream had settled, or from `began` if half came in one piece."""
    ended, total = progress[-1]
    earlier = [(began, 0), *(mark for mark in progress if mark[1] <= total / 2)]
    settled = [mark for mark in earlier if mark[1] >= SETTLING * total] or earlier[-1:]
    # Items come in bursts after their work is done, so a mark within a burst would flatter.
    return max((ended - moment) / (total - done) for moment, done in settled)
