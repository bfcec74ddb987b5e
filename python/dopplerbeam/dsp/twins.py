"""Threads for a detector whose frames stand alone."""

import math
from collections.abc import Callable
from typing import Any

from ..model.link import Link
from ..support.sharing import Threads
from .frames import Detections, Detector, Frames

# A part must be worth a call of its own, which costs as much as about a fifth of these samples.
LEAST_PART = 1 << 18


class Twins:
    """Shares each large batch among detectors from `build`, one a thread. They hold and learn nothing."""

    def __init__(self, link: Link, build: Callable[[], Detector], threads: Threads) -> None:
        self.link, self._build, self._threads = link, build, threads
        self._twins = [build()]

    def process(self, symbols: Frames) -> Detections:
        least = -(-LEAST_PART // max(math.prod(symbols.data.shape[1:]), 1))
        count = min(self._threads.count, len(symbols) // least)
        if count < 2:
            return self._twins[0].process(symbols)
        self._twins += [self._build() for _ in range(count - len(self._twins))]
        twins, parts, found = iter(self._twins), self._threads.parts(len(symbols), least), {}

        def work() -> None:
            twin = next(twins)
            for part in parts:
                found[part.start] = twin.process(symbols[part])

        self._threads.run(work, count)
        return Detections.join(self.link, [found[first] for first in sorted(found)])

    def flush(self) -> Detections:
        return self._twins[0].flush()

    def summary(self) -> dict[str, Any]:
        return self._twins[0].summary()
