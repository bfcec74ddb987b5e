"""Samples that are used where the system keeps the file, instead of being copied out of it."""

import io
import mmap
import os
from collections import deque

import numpy as np

from ..support.errors import InputError
from ..support.mapped import Mapping
from .spans import Span

_WINDOW_BYTES = 1 << 28
# The system maps files in units of up to this size, and splitting one is slow.
_HUGE_PAGE = 1 << 21


class Window:
    """Maps a span part by part as it is read in order. Only the latest two pieces stay resident."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self._mappings: deque[Mapping] = deque(maxlen=2)
        self._bytes = np.empty(0, np.uint8)
        # In the file: where the mapping begins, and the latest piece.
        self._offset = self._first = self._last = 0

    def view(self, start: int, shape: tuple[int, ...]) -> np.ndarray | None:
        """Read-only complex64 from byte `start` of the span; None if they cannot be mapped."""
        first = self._span.offset + start
        last = first + 8 * shape[0] * shape[1]
        if first % 8 or not isinstance(self._span.file, io.FileIO) or self._size() < last:
            return None
        self._release(self._first - self._first % _HUGE_PAGE - self._offset)
        inside = self._offset <= first and last <= self._offset + len(self._bytes)
        if not inside and not self._map(first - first % _HUGE_PAGE, last):
            return None
        self._first, self._last = first, last
        return np.ndarray(shape, np.complex64, self._bytes, first - self._offset)

    def check(self) -> None:
        """Raise unless every view so far has shown the file's own bytes."""
        if self._last and self._size() < self._last:
            raise InputError(f"{self._span.name} became shorter while it was read")
        if any(mapping.guard.tripped for mapping in self._mappings):
            raise InputError(f"cannot read {self._span.name}: it was changed, or its disk failed")

    def _size(self) -> int:
        try:
            return os.fstat(self._span.file.fileno()).st_size
        except OSError as error:
            raise InputError(f"cannot read {self._span.name}: {error.strerror}") from None

    def _map(self, offset: int, last: int) -> bool:
        end = min(max(offset + _WINDOW_BYTES, last), self._size())
        if (mapping := Mapping.of(self._span.file.fileno(), offset, end - offset)) is None:
            return False
        self._mappings.append(mapping)
        self._bytes = np.ndarray(end - offset, np.uint8, mapping)
        self._offset = offset
        return True

    def _release(self, end: int) -> None:
        """All before byte `end` of the latest mapping. Its views stay valid: a touch brings it back."""
        for mapping in self._mappings:
            mapping.madvise(mmap.MADV_DONTNEED, 0, end if mapping is self._mappings[-1] else len(mapping))
