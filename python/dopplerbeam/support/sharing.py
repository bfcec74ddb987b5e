"""Shares a batch among threads, for kernels that release the GIL and treat each row on its own."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np

# Samples from which a batch is worth waking another thread for.
LEAST_SHARED = 1 << 15


class Pool(Protocol):
    """The caller's thread, and `count` - 1 others."""

    count: int
    pool: ThreadPoolExecutor | None


def share(
    threads: Pool | None,
    kernel: Callable[..., None],
    common: Sequence[Any],
    rows: Sequence[np.ndarray],
    samples: int,
) -> None:
    """Call `kernel(*common, *rows)`, on parts of the rows if the batch holds enough `samples`."""
    count = len(rows[0])
    if not threads or not threads.pool or count < 2 or samples < LEAST_SHARED:
        return kernel(*common, *rows)
    # The others may be busy, so each takes a part at a time, and the caller those that are left.
    step = -(-count // (4 * threads.count))
    parts = iter([[each[first : first + step] for each in rows] for first in range(0, count, step)])

    def work() -> None:
        for part in parts:
            kernel(*common, *part)

    helpers = [threads.pool.submit(work) for _ in range(min(threads.count, count) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
