"""Finds the value with which a recorder marks missing samples, such as -32768 in I and Q."""

from collections import deque
from itertools import pairwise

import numpy as np

# No signal holds one value in I and Q of every channel for this many samples, even when it clips.
SHORTEST_RUN = 16
# A mark is at full scale or beyond. Smaller constants are a quiet converter's.
FULL_SCALE = 0.99


class FillFinder:
    """Turns runs of a fill value into NaN. It holds back only samples that may be the start of one."""

    def __init__(self, channels: int) -> None:
        self._held = np.empty((0, channels), np.complex64)
        self._sent = 0
        self._value: float | None = None  # of a run that the last sample belonged to
        self._runs: deque[tuple[int, int]] = deque()

    @property
    def idle(self) -> bool:
        """Whether no run is, or may be, under way."""
        return self._value is None and not len(self._held)

    def skip(self, count: int) -> None:
        """While `idle`: let samples pass that `Meter.add_if_plain` has cleared."""
        self._sent += count

    def process(self, samples: np.ndarray) -> np.ndarray:
        """What is ready of the next (samples, channels) complex64. It may be the input itself."""
        if len(self._held):
            samples, self._held = np.concatenate([self._held, samples]), self._held[:0]
        glance = samples[::-SHORTEST_RUN, 0]
        alike = glance.real[glance.real == glance.imag]
        if len(samples) and (self._value is not None or (len(alike) and abs(alike).max() >= FULL_SCALE)):
            samples = self._mark(samples)
        self._sent += len(samples)
        return samples

    def flush(self) -> np.ndarray:
        """The samples held back, which were no run after all."""
        held, self._held = self._held, self._held[:0]
        self._sent += len(held)
        return held

    def count_before(self, end: int) -> int:
        """How many samples before number `end` were marked, since the last call."""
        count = 0
        while self._runs and self._runs[0][0] < end:
            first, last = self._runs.popleft()
            count += min(last, end) - first
            if last > end:
                self._runs.appendleft((end, last))
        return count

    def _mark(self, samples: np.ndarray) -> np.ndarray:
        parts, marked = samples.view(np.float32), samples
        values = np.where(_may_fill(parts), parts[:, 0], 0)
        edges = np.flatnonzero(np.diff(values, prepend=0, append=0)).tolist()
        continued, self._value = self._value, None
        for first, last in pairwise(edges):
            if not values[first]:
                continue
            if last - first >= SHORTEST_RUN or (first == 0 and values[0] == continued):
                marked = samples.copy() if marked is samples else marked
                marked[first:last] = np.nan
                self._runs.append((self._sent + first, self._sent + last))
                self._value = values[first] if last == len(samples) else None
            elif last == len(samples):
                self._held, marked = samples[first:].copy(), marked[:first]
        return marked


def _may_fill(parts: np.ndarray) -> np.ndarray:
    """(samples,) bool, from (samples, 2 * channels) I and Q."""
    size = abs(parts[:, 0])
    return (parts == parts[:, :1]).all(axis=1) & (size >= FULL_SCALE) & (size < np.inf)
