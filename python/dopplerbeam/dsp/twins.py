"""Threads for a detector whose frames stand alone."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..model.link import Link
from .frames import Detections, Detector, Frames

# A part must be worth a call of its own, which costs as much as about a tenth of these samples.
LEAST_PART = 1 << 17


class Twins:
    """Shares each large batch among up to `threads` detectors from `build`, which hold and learn nothing."""

    def __init__(self, link: Link, build: Callable[[], Detector], threads: int) -> None:
        self.link, self._build, self._threads = link, build, threads
        self._twins = [build()]
        self._pool = ThreadPoolExecutor(threads - 1, "detector")

    def process(self, symbols: Frames) -> Detections:
        count = max(1, min(self._threads, len(symbols), symbols.data.size // LEAST_PART))
        self._twins += [self._build() for _ in range(count - len(self._twins))]
        parts = [symbols[len(symbols) * i // count : len(symbols) * (i + 1) // count] for i in range(count)]
        others = [self._pool.submit(self._twins[i].process, parts[i]) for i in range(1, count)]
        try:
            first = self._twins[0].process(parts[0])
        finally:  # The samples are valid only during this call.
            rest = [other.result() for other in others]
        return Detections.join(self.link, [first, *rest])

    def flush(self) -> Detections:
        return self._twins[0].flush()

    def summary(self) -> dict[str, Any]:
        return self._twins[0].summary()
