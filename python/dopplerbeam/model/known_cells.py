"""The known cells of a frame format, as everything that measures a channel on them sees them."""

import numpy as np

from ..support.errors import InputError
from .frame_format import FrameFormat
from .grid import subcarrier_numbers

# Known cells further apart in time than this many symbols do not see one channel at the speeds in use.
LONGEST_REFERENCE = 8
# Known cells Δ subcarriers apart tell delays apart up to N/Δ samples. Echoes that fill no more than this
# share of that leave enough cells over to average the noise.
COMFORTABLE_FILL = 0.6


class KnownCells:
    """The pilots of a format, for echoes that arrive within `taps` samples.

    Attributes:
        mask: (symbols, subcarriers) bool: the cells that are known and not empty, all through the cycle.
        symbols: those that have any.
        reference: the shortest run of symbols whose known cells show the whole channel. Frames are found
            and first measured on it. In the built-in frame it is the pilot symbol.
        anchor: the symbol of that run at which they show it best.
    """

    def __init__(self, format: FrameFormat, taps: int) -> None:
        self.format, self.taps = format, taps
        self.mask = (format.known != 0).all(axis=0)
        self.symbols = np.flatnonzero(self.mask.any(axis=1))
        self.reference = self._find_reference()
        counts = self.mask[self.reference].sum(axis=1)
        distances = abs(np.array(self.reference) - np.average(self.reference, weights=counts))
        self.anchor = self.reference[int(np.where(counts, distances, np.inf).argmin())]

    @property
    def is_preamble(self) -> bool:
        """Whether the reference is one symbol without data."""
        return len(self.reference) == 1 and not self.format.data_mask[self.anchor].any()

    def echoes(self, symbol: int, delays: np.ndarray, index: int = 0) -> np.ndarray:
        """(subcarriers, delays) complex128: a symbol's known cells, late by each of `delays` samples."""
        count = self.format.subcarriers
        turns = np.exp(-2j * np.pi * np.outer(subcarrier_numbers(count), delays) / count)
        return self.format.known[index, symbol][:, None] * turns

    def _find_reference(self) -> range:
        """A preamble, if there is one. Otherwise the shortest comfortable run, or else the best."""
        whole = (self.mask.sum(axis=1) > self.taps) & ~self.format.data_mask.any(axis=1)
        if whole[0]:
            return range(1)
        best, best_fill, most, covered = range(0), np.inf, 0, self.mask
        for length in range(1, min(LONGEST_REFERENCE, self.format.symbols) + 1):
            if length > 1:
                covered = covered[:-1] | covered[1:]
            counts = covered.sum(axis=1)
            fills = np.where(counts > self.taps, self._spacings(covered) * self.taps, np.inf)
            first, most = int(fills.argmin()), max(most, int(counts.max()))
            if fills[first] < best_fill:
                best, best_fill = range(first, first + length), fills[first]
            if best_fill <= COMFORTABLE_FILL * self.format.subcarriers:
                break
        if best_fill >= self.format.subcarriers:
            raise InputError(self._too_sparse(most, best_fill / self.taps))
        return best

    def _spacings(self, covered: np.ndarray) -> np.ndarray:
        """(rows,) the spacing of an even comb that lies as near to the used subcarriers as each row does."""
        count = covered.shape[1]
        twice, places = np.tile(covered, 2), np.arange(2 * count, dtype=np.int32)
        below = places - np.maximum.accumulate(np.where(twice, places, -count), axis=1)
        above = np.minimum.accumulate(np.where(twice, places, 3 * count)[:, ::-1], axis=1)[:, ::-1] - places
        return 4 * np.minimum(below[:, count:], above[:, :count])[:, self.format.used].mean(axis=1)

    def _too_sparse(self, most: int, spacing: float) -> str:
        if most <= self.taps:
            return (
                f"the pilots are too sparse: the frame has {most} known cells on different subcarriers "
                f"within {LONGEST_REFERENCE} symbols, which must be more than taps ({self.taps}); "
                "check subcarriers, unused and grid"
            )
        return (
            f"the pilots are too sparse for taps ({self.taps}): known cells about {spacing:.3g} subcarriers "
            f"apart tell echoes apart only within {self.format.subcarriers / spacing:.3g} samples; "
            "state fewer taps, or spread more known cells over the band"
        )
