"""The recent past of the array stream, addressed by sample number."""

import numpy as np


class History:
    """Keeps all that it was not told to forget. New samples are read where they lie.

    Attributes:
        oversampling: samples a tick.
        end: how many samples have come.
    """

    def __init__(self, antennas: int, oversampling: int, start: int = 0) -> None:
        self.antennas, self.oversampling = antennas, oversampling
        self._store = self._lent = np.empty((0, antennas), np.complex64)
        self.end = self._stored_from = self._stored_to = self._needed_from = start

    def append(self, samples: np.ndarray) -> None:
        """Takes finite (samples, antennas), which must stay as they are until `keep`."""
        self.keep()
        self._lent = np.ascontiguousarray(samples, np.complex64)
        self.end += len(samples)

    def keep(self) -> None:
        """Copies what is still needed of the last samples."""
        self._store_up_to(self.end)
        self._lent = self._store[:0]

    def forget(self, before: int) -> None:
        self._needed_from = max(self._needed_from, min(before, self.end))

    def read(self, start: int, stop: int) -> np.ndarray:
        """(stop - start, antennas), with zeros for what is forgotten or has not come.

        It must not be changed, and is valid until the next call.
        """
        low = max(start, self._needed_from)
        high = max(low, min(stop, self.end))
        source, first = self._lent, self.end - len(self._lent)
        if low < first:
            self._store_up_to(high)
            source, first = self._store, self._stored_from
        held = source[low - first : high - first]
        if len(held) == stop - start:
            return held
        block = np.zeros((stop - start, self.antennas), np.complex64)
        block[low - start :][: len(held)] = held
        return block

    def excerpt(self, start: int, stop: int) -> "History":
        """A copy of a part."""
        part = History(self.antennas, self.oversampling, start)
        part.append(self.read(start, stop).copy())
        return part

    def _store_up_to(self, stop: int) -> None:
        start, lent_from = max(self._stored_to, self._needed_from), self.end - len(self._lent)
        if stop <= start:
            return
        kept = self._store[self._needed_from - self._stored_from : self._stored_to - self._stored_from]
        outgrown = stop - self._needed_from > len(self._store) * 2 // 3
        # Moving what is kept to the front keeps the store in the cache. It waits until that is cheap.
        if outgrown or 2 * (self._needed_from - self._stored_from) >= len(kept):
            if outgrown:
                self._store = np.empty((2 * (stop - self._needed_from), self.antennas), np.complex64)
            self._store[: len(kept)] = kept
            self._stored_from = self._needed_from
        added = self._lent[start - lent_from : stop - lent_from]
        self._store[start - self._stored_from : stop - self._stored_from] = added
        self._stored_to = stop
