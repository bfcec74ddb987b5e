"""The correlation of cyclic prefixes with their symbols' ends (van de Beek, Sandell and Borjesson, 1997).

It shows where symbols lie and the frequency's fraction of a spacing, whatever the symbols carry.
Doppler weakens it on each antenna by J0(2π·doppler), which has its first zero at 0.38. What one antenna
saw then shows on others, so the matrix of all pairs of antennas keeps its norm.
"""

import numpy as np

from ..._native import sync as native
from ...model.link import Link

MOST_SYMBOLS = 16  # bounds how far ahead a search reads
CHUNKS = 4  # of a prefix: the steps in which the matrices are summed, and so place a frame
TINY = np.finfo(float).tiny


class Prefixes:
    """The prefixes of a frame's first symbols.

    Attributes:
        count: their samples.
        places: (samples,) those of them that most echoes have reached.
        extent: samples that are read from a frame's start.
    """

    def __init__(self, link: Link, antennas: np.ndarray) -> None:
        format = link.format
        self._antennas, self._lag = antennas, format.subcarriers
        self._firsts, self._lasts = format.starts[:-1][:MOST_SYMBOLS], format.bodies[:MOST_SYMBOLS]
        self.count = int(np.sum(self._lasts - self._firsts))
        self.extent = int(self._lasts[-1]) + self._lag
        spans = zip(self._firsts + link.taps // 3, self._lasts, strict=True)
        self.places = np.concatenate([np.arange(*span, dtype=np.int64) for span in spans])
        lengths = self._lasts - self._firsts
        usual = int(np.median(lengths))
        self._chunk = max(1, usual // CHUNKS)
        self._width = max(1, usual // self._chunk)
        self._chunks = np.maximum(self._lasts[lengths >= usual] // self._chunk - self._width, 0).tolist()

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
        scores = np.abs(sums) ** 2 / (powers + 1e-12 * powers.max() + TINY)
        return sums, np.maximum(scores, self._across(samples[:, : native.CLUSTER], count))

    def _across(self, samples: np.ndarray, count: int) -> np.ndarray:
        """(count,) scores of the norm of the matrix that correlates each antenna with each."""
        wide = samples.astype(np.complex128)
        covariance = wide.T @ wide.conj()
        gains = 1 / np.sqrt(covariance.diagonal().real + TINY**0.5)
        # By chance the squared norm is about Gamma distributed. Antennas that are alike count as one.
        shape = (
            len(gains) ** 2 / max(np.sum(np.abs(covariance * np.outer(gains, gains)) ** 2), len(gains))
        ) ** 2
        unit, chunks = (wide * gains).astype(np.complex64), (len(wide) - self._lag) // self._chunk
        early, late = (
            unit[first:][: chunks * self._chunk].reshape(chunks, self._chunk, -1) for first in (0, self._lag)
        )
        matrices = (late.transpose(0, 2, 1) @ early.conj()).reshape(chunks, -1)
        parts = (matrices - matrices.mean(axis=0)).view(np.float32)
        sums, chance = self._over_chunks(parts), self._over_chunks(np.einsum("np,np->n", parts, parts))
        ratio = np.maximum(np.einsum("np,np->n", sums, sums) / (chance + 1e-30), 1)
        scores = shape * (ratio - 1 - np.log(ratio))
        return scores.take((np.arange(count) + self._chunk // 2) // self._chunk, mode="clip")

    def _over_chunks(self, values: np.ndarray) -> np.ndarray:
        for firsts in (range(self._width), self._chunks):
            count = len(values) - firsts[-1]
            total = values[firsts[0] :][:count].copy()
            for first in firsts[1:]:
                total += values[first : first + count]
            values = total
        return values

    def _over_prefixes(self, values: np.ndarray, count: int) -> np.ndarray:
        running, total = np.append(0, np.cumsum(values)), np.zeros(count, values.dtype)
        for first, last in zip(self._firsts.tolist(), self._lasts.tolist(), strict=True):
            total += running[last : last + count]
            total -= running[first : first + count]
        return total
