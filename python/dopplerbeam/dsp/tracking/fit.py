"""What tracking a batch of frames gives."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from ..frames import Frames
from .model import Model


class Total(IntEnum):
    """The columns of `Fits.totals`, as in tracking.h. Powers are weighted sums over the antennas."""

    ENERGY = 0  # received power
    RESIDUAL = 1  # the power that channel and decisions leave unexplained
    ERROR = 2  # mean power of a data cell's distance from its decision
    DOPPLER_GRADIENT = 3  # the likelihood's gradients, up to a factor
    OFFSET_GRADIENT = 4
    PHASE_DRIFT = 5  # the offset that the symbols' common phases show
    POWER = 6  # the channel's power, and its first and second moment in the beams' cosine
    FIRST_MOMENT = 7
    SECOND_MOMENT = 8


@dataclass(frozen=True)
class Fits:
    """Results for each frame. `antennas` and `delays` are zero unless the frame was measured.

    Attributes:
        cells, variances: (frames, data cells), as in `Detections`.
        totals: (frames, len(Total)) float32.
        antennas: (frames, 3, antennas) float32, over a block's samples: the real and the imaginary part
            of Σ conj(explained)·residual, and Σ |residual|².
        delays: (frames, bands, taps, taps) float32: products of each band's taps' measurements over a block.
        channels: (frames, symbols or 0, taps, beams) complex64 at each symbol's centre.
    """

    cells: np.ndarray
    variances: np.ndarray
    totals: np.ndarray
    antennas: np.ndarray
    delays: np.ndarray
    channels: np.ndarray

    @staticmethod
    def blank(model: Model, batch: Frames, with_channels: bool) -> "Fits":
        """Room for the results of a batch."""
        frames, format, (antennas, beams) = len(batch), batch.format, model.geometry.steering.shape
        bands, taps = model.taps.band_power.shape
        return Fits(
            np.empty((frames, format.data_cells), np.complex64),
            np.empty((frames, format.data_cells), np.float32),
            np.empty((frames, len(Total)), np.float32),
            np.empty((frames, 3, antennas), np.float32),
            np.empty((frames, bands, taps, taps), np.float32),
            np.empty((frames, format.symbols * with_channels, bands * taps, beams), np.complex64),
        )

    @staticmethod
    def join(fits: Sequence["Fits"]) -> "Fits":
        """The batches end to end."""
        return (
            fits[0]
            if len(fits) == 1
            else Fits(*map(np.concatenate, zip(*map(Fits.arrays, fits), strict=True)))
        )

    def arrays(self) -> list[np.ndarray]:
        """The fields, in order."""
        return [getattr(self, name) for name in _FIELDS]

    def __getitem__(self, frames: slice | np.ndarray) -> "Fits":
        return Fits(*(array[frames] for array in self.arrays()))

    def __setitem__(self, frames: np.ndarray, other: "Fits") -> None:
        for mine, theirs in zip(self.arrays(), other.arrays(), strict=True):
            mine[frames] = theirs

    def __len__(self) -> int:
        return len(self.totals)


_FIELDS = [field.name for field in fields(Fits)]
