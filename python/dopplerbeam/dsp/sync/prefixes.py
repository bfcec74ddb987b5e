"""The correlation of cyclic prefixes with their symbols' ends (van de Beek, Sandell and Borjesson, 1997).

It shows where symbols lie and the frequency's fraction of a spacing, whatever the symbols carry.
Doppler weakens it by J0(2π·doppler), which has its first zero at 0.38.
"""

import numpy as np

from ...model.frame_format import FrameFormat

MOST_SYMBOLS = 16  # bounds how far ahead a search reads
TINY = np.finfo(float).tiny


class Prefixes:
    """The prefixes of a frame's first symbols.

    Attributes:
        count: their samples.
        extent: samples that are read from a frame's start.
    """

    def __init__(self, format: FrameFormat, antennas: np.ndarray) -> None:
        self._antennas, self._lag = antennas, format.subcarriers
        self._firsts, self._lasts = format.starts[:-1][:MOST_SYMBOLS], format.bodies[:MOST_SYMBOLS]
        self.count = int(np.sum(self._lasts - self._firsts))
        self.extent = int(self._lasts[-1]) + self._lag

    def correlate(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(starts,) sums and their scores, for a frame at each start that (samples, antennas) allow.

        A sum's phase, in turns, is the frequency. A score is about -log of the chance that noise gives it.
        """
        chosen = np.array(samples.T[self._antennas], np.complex128, order="C")
        parts = chosen.view(float)
        weights = 1 / (np.einsum("an,an->a", parts, parts) + TINY**0.5)
        products = weights.astype(complex) @ (chosen[:, : -self._lag].conj() * chosen[:, self._lag :])
        products -= products.mean()  # DC and tones repeat everywhere
        count = len(samples) - self.extent + 1
        sums, powers = (self._over_prefixes(values, count) for values in (products, np.abs(products) ** 2))
        # The floor is the running sums' rounding.
        return sums, np.abs(sums) ** 2 / (powers + 1e-12 * powers.max() + TINY)

    def _over_prefixes(self, values: np.ndarray, count: int) -> np.ndarray:
        running, total = np.append(0, np.cumsum(values)), np.zeros(count, values.dtype)
        for first, last in zip(self._firsts.tolist(), self._lasts.tolist(), strict=True):
            total += running[last : last + count]
            total -= running[first : first + count]
        return total
