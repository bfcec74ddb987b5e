"""Beams a few frames at a time, so that the next kernel still finds them in the cache."""

import math
from collections.abc import Iterator

import numpy as np

from .bank import Bank

CHUNK_BYTES = 1 << 19
CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """An uninitialised complex64 array that begins on a cache line, so no vector straddles two."""
    size = math.prod(shape) * np.dtype(np.complex64).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(np.complex64).reshape(shape)


class Chunks:
    """Beamforms the first `symbols` symbols of frames into one reused buffer."""

    def __init__(self, bank: Bank, symbols: int) -> None:
        self._bank = bank
        shape = (symbols, bank.link.subcarriers, bank.branches)
        frame_bytes = math.prod(shape) * np.dtype(np.complex64).itemsize
        self._buffer = aligned_empty((max(1, CHUNK_BYTES // frame_bytes), *shape))

    def beams(self, symbols: np.ndarray, weights: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Each chunk's frames and their beams, which are valid until the next chunk."""
        size, wanted = self._buffer.shape[:2]
        for first in range(0, len(symbols), size):
            part = slice(first, first + size)
            chunk = symbols[part, :wanted]
            yield part, self._bank.beamform(chunk, weights[part], self._buffer[: len(chunk)])
