"""The recent past of the array stream, addressed by sample number."""

import numpy as np


class History:
    """Keeps all that it was not told to forget.

    Attributes:
        oversampling: samples a tick.
        end: how many samples have come.
    """

    def __init__(self, antennas: int, oversampling: int) -> None:
        self.oversampling = oversampling
        self.end = 0
        self._store = np.empty((antennas, 0), np.complex64)
        self._stored_from = self._needed_from = 0

    def append(self, samples: np.ndarray) -> None:
        """Takes (samples, antennas). A value that is not finite is kept as 0."""
        if self.end + len(samples) - self._stored_from > self._store.shape[1]:
            kept = self._store[:, self._needed_from - self._stored_from : self.end - self._stored_from]
            self._store = np.empty((len(kept), 2 * kept.shape[1] + len(samples)), np.complex64)
            self._store[:, : kept.shape[1]] = kept
            self._stored_from = self._needed_from
        added = self._store[:, self.end - self._stored_from :][:, : len(samples)]
        added[:] = samples.T
        if not np.isfinite(added.view(np.float32)).all():
            added[~np.isfinite(added)] = 0
        self.end += len(samples)

    def forget(self, before: int) -> None:
        self._needed_from = max(self._needed_from, min(before, self.end))

    def read(self, start: int, stop: int) -> np.ndarray:
        """(antennas, stop - start), a copy, with zeros for what is forgotten or has not come."""
        block = np.zeros((len(self._store), stop - start), np.complex64)
        low, high = max(start, self._needed_from), min(stop, self.end)
        if low < high:
            block[:, low - start : high - start] = self._store[
                :, low - self._stored_from : high - self._stored_from
            ]
        return block
