"""The part of the stream that is still needed, addressed by sample number."""

import numpy as np

from ...support.mapped import is_mapped, joined


class StreamBuffer:
    """The newest piece of a stream, uncopied, behind a copy of what is kept of earlier pieces.

    Pieces that follow each other in a mapped file or a live source's queue count as one, and none is copied.

    Attributes:
        end: the number of samples that have come.
        ended: no more will come.
        piece_start: the first sample of the newest piece.
    """

    def __init__(self, antennas: int) -> None:
        self.end = 0
        self.ended = False
        self.piece_start = 0
        self._store = np.empty((0, antennas), np.complex64)
        self._store_start = 0
        self._nothing = self._store
        self._piece = self._nothing

    def push(self, piece: np.ndarray) -> None:
        """Add (samples, antennas). Call `keep` before the piece's memory is reused."""
        if len(self._piece) and (both := joined(self._piece, piece)) is not None:
            self._piece = both
        else:
            if len(self._piece):
                self._copy_from(self._store_start)
            self._piece = piece
        self.end += len(piece)

    def read(self, first: int, last: int) -> np.ndarray:
        """Samples `first` up to `last`, zero beyond the stream's edges.

        A view if they lie in the newest piece, and otherwise a copy.
        """
        if self.piece_start <= first and last <= self.end:
            return self._piece[first - self.piece_start : last - self.piece_start]
        samples = np.empty((last - first, self._store.shape[1]), np.complex64)
        self.read_into(first, samples)
        return samples

    def read_into(self, first: int, samples: np.ndarray) -> None:
        """Fill (samples, antennas) from sample `first` on, with zeros beyond the stream's edges."""
        last = first + len(samples)
        assert max(first, 0) >= self._store_start, "these samples were let go"
        if first < 0 or last > self.end:
            samples[: max(-first, 0)] = 0
            samples[max(self.end - first, 0) :] = 0
        for part, start, stop in (
            (self._store, self._store_start, self.piece_start),
            (self._piece, self.piece_start, self.end),
        ):
            low, high = max(first, start), min(last, stop)
            if low < high:
                samples[low - first : high - first] = part[low - start : high - start]

    def keep(self, first: int) -> None:
        """Let go of what lies before sample `first`, and of the newest piece's memory."""
        first = min(max(first, self._store_start), self.end)
        if first >= self.piece_start and is_mapped(self._piece):
            self._piece = self._piece[first - self.piece_start :]
            self._store_start = self.piece_start = first
        else:
            self._copy_from(first)

    def _copy_from(self, first: int) -> None:
        if first >= self.piece_start:
            self._store_start = first
        needed = self.end - first
        if self.end - self._store_start > len(self._store):
            kept = self._store[first - self._store_start : max(self.piece_start - self._store_start, 0)]
            # Twice the need, so that tiny pieces do not each move the whole store.
            if 2 * needed > len(self._store):
                self._store = np.empty((2 * needed, self._store.shape[1]), np.complex64)
            self._store[: len(kept)] = kept
            self._store_start = first
        new = self._piece[max(first - self.piece_start, 0) :]
        stop = self.end - self._store_start
        self._store[stop - len(new) : stop] = new
        self._piece, self.piece_start = self._nothing, self.end
