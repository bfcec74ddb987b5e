"""Threads for a detector whose frames stand alone."""

from collections.abc import Callable
from typing import Any

from ..model.link import Link
from ..support.sharing import Threads
from .frames import Detections, Detector, Frames

# A part must be worth a call of its own, which costs as much as about a tenth of these samples.
LEAST_PART = 1 << 17


class Twins:
    """Shares each large batch among up to `threads` detectors from `build`, which hold and learn nothing."""

    def __init__(self, link: Link, build: Callable[[], Detector], threads: int) -> None:
        self.link, self._build, self._threads = link, build, Threads(threads)
        self._twins = [build()]

    def process(self, symbols: Frames) -> Detections:
        count = max(1, min(self._threads.count, len(symbols), symbols.data.size // LEAST_PART))
        self._twins += [self._build() for _ in range(count - len(self._twins))]
        left, found = iter(range(count)), {}

        def work() -> None:
            for part in left:
                first, last = (len(symbols) * edge // count for edge in (part, part + 1))
                found[part] = self._twins[part].process(symbols[first:last])

        self._threads.run(work, count)
        return Detections.join(self.link, [found[part] for part in range(count)])

    def flush(self) -> Detections:
        return self._twins[0].flush()

    def summary(self) -> dict[str, Any]:
        return self._twins[0].summary()
