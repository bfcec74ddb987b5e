"""Shares a batch among threads, for kernels that release the GIL and treat each row on its own."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

# Samples from which a batch is worth waking another thread for.
LEAST_SHARED = 1 << 15


class Threads:
    """All the threads of one receiver: the caller's, and a `pool` of `count` - 1 others."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.pool = ThreadPoolExecutor(count - 1, "receiver") if count > 1 else None

    def parts(self, rows: int, least: int = 1) -> Iterator[slice]:
        """Slices of at least `least` rows, for threads to take in turn.

        Each is a thread's share of what is left, so they are few, and one that comes late still finds some.
        """
        edges = [0]
        while (left := rows - edges[-1]) >= 2 * least and self.count > 1:
            edges.append(edges[-1] + max(left // self.count, least))
        return iter(list(map(slice, edges, [*edges[1:], rows])))

    def run(self, work: Callable[[], None], most: int) -> None:
        """Call `work` on up to `most` threads at once. Each call must go on until nothing is left to take.

        The others may be busy, so the caller waits only for those that began.
        """
        if not self.pool or most < 2:
            return work()
        helpers = [self.pool.submit(work) for _ in range(min(self.count, most) - 1)]
        try:
            work()
        finally:  # The batch may be valid only during this call.
            begun = [helper for helper in helpers if not helper.cancel()]
            wait(begun)
        for helper in begun:
            helper.result()


ALONE = Threads(1)


def share(
    threads: Threads | None,
    kernel: Callable[..., None],
    common: Sequence[Any],
    rows: Sequence[np.ndarray],
    samples: int,
) -> None:
    """Call `kernel(*common, *rows)`, on parts of the rows if the batch holds enough `samples`."""
    count = len(rows[0])
    if not threads or threads.count < 2 or count < 2 or samples < LEAST_SHARED:
        return kernel(*common, *rows)
    parts = threads.parts(count, -(-count // (4 * threads.count)))

    def work() -> None:
        for part in parts:
            kernel(*common, *[each[part] for each in rows])

    threads.run(work, count)
