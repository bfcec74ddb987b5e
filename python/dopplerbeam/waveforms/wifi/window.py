"""The part of a stream that is still needed."""

import numpy as np


class StreamWindow:
    """Reads the latest piece in place, and copies only what straddles two pieces.

    Samples are numbered as in the stream. Each is copied a bounded number of times, however it is cut.

    Attributes:
        end: the number of the next sample.
    """

    def __init__(self, antennas: int, first: int) -> None:
        self._copies = self._piece = np.empty((0, antennas), np.complex64)
        # The copies are of the samples from `_first` up to `_copied`, which is within the piece.
        self.end = self._first = self._copied = self._piece_first = first

    def append(self, samples: np.ndarray) -> None:
        """Take in contiguous (samples, antennas), which must stay valid until `keep` is called."""
        self._piece, self._piece_first = samples, self.end
        self.end += len(samples)

    def between(self, first: int, end: int) -> np.ndarray:
        """(end - first, antennas), valid until `keep` is called."""
        if first >= self._piece_first:
            return self._piece[first - self._piece_first : end - self._piece_first]
        self._copy(end)
        return self._copies[first - self._first : end - self._first]

    def keep(self, first: int) -> None:
        """Let go of the piece. Nothing before sample `first` will be asked for."""
        if first >= self._copied:
            self._first = self._copied = first
        elif first - self._first > self._copied - first:
            self._copies[: self._copied - first] = self._copies[
                first - self._first : self._copied - self._first
            ]
            self._first = first
        self._copy(self.end)
        self.append(self._copies[:0])

    def _copy(self, end: int) -> None:
        if end <= self._copied:
            return
        held, wanted = self._copied - self._first, end - self._first
        if wanted > len(self._copies):
            earlier, self._copies = self._copies, np.empty((2 * wanted, self._copies.shape[1]), np.complex64)
            self._copies[:held] = earlier[:held]
        self._copies[held:wanted] = self.between(self._copied, end)
        self._copied = end
