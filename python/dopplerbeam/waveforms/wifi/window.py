"""The part of a stream that is still needed, in one piece."""

import numpy as np

from ...dsp.paper.chunks import aligned_empty


class StreamWindow:
    """Samples are numbered as in the stream. Each is copied a bounded number of times, however it is cut.

    Attributes:
        end: the number of the next sample.
    """

    def __init__(self, antennas: int, first: int) -> None:
        self.end = self._first = self._needed = first
        self._samples = np.empty((0, antennas), np.complex64)

    def append(self, samples: np.ndarray) -> None:
        """Take in (samples, antennas). Views from `between` are no longer valid."""
        if self.end + len(samples) - self._first > len(self._samples):
            kept = self.between(self._needed, self.end)
            if 2 * len(kept) + len(samples) > len(self._samples):
                self._samples = aligned_empty((2 * (len(kept) + len(samples)), kept.shape[1]))
            self._samples[: len(kept)] = kept
            self._first = self._needed
        self.between(self.end, self.end + len(samples))[:] = samples
        self.end += len(samples)

    def between(self, first: int, end: int) -> np.ndarray:
        """A view of (end - first, antennas)."""
        return self._samples[first - self._first : end - self._first]

    def forget(self, sample: int) -> None:
        """Nothing before `sample` will be asked for."""
        self._needed = max(self._needed, sample)
