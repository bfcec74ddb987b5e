"""What tracking a batch of frames gives."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from .model import Model


class Total(IntEnum):
    """The columns of `Fit.totals`, as in tracking.h. Powers are weighted sums over the antennas."""

    ENERGY = 0  # received power
    MISFIT = 1  # the power that channel and decisions leave unexplained
    ERROR = 2  # mean power of a data cell's distance from its decision
    DOPPLER_PULL = 3  # the likelihood's gradients, up to a factor
    OFFSET_PULL = 4
    PHASE_DRIFT = 5  # the offset that the symbols' common phases show
    POWER = 6  # the channel's power, and its first and second moment in the beams' cosine
    FIRST_MOMENT = 7
    SECOND_MOMENT = 8


@dataclass(frozen=True)
class Fit:
    """Results for each frame. `antennas` and `delays` are zero unless the frame was measured.

    Attributes:
        cells, variances: (frames, data cells), as in `Detections`.
        totals: (frames, len(Total)) float32.
        antennas: (frames, 3, antennas) float32, over a block's samples: the real and the imaginary part
            of Σ conj(explained)·residual, and Σ |residual|².
        delays: (frames, taps, taps) float32: products of the taps' measurements over a block.
        channels: (frames, symbols or 0, taps, beams) complex64 at each symbol's centre.
    """

    cells: np.ndarray
    variances: np.ndarray
    totals: np.ndarray
    antennas: np.ndarray
    delays: np.ndarray
    channels: np.ndarray

    @staticmethod
    def blank(model: Model, frames: int, with_channels: bool) -> "Fit":
        """Room for the results of `frames` frames."""
        link, taps, beams = model.link, len(model.taps.power), len(model.geometry.beams.cosines)
        return Fit(
            np.empty((frames, link.data_cells), np.complex64),
            np.empty((frames, link.data_cells), np.float32),
            np.empty((frames, len(Total)), np.float32),
            np.empty((frames, 3, link.antennas), np.float32),
            np.empty((frames, taps, taps), np.float32),
            np.empty((frames, link.symbols * with_channels, taps, beams), np.complex64),
        )

    @staticmethod
    def join(fits: Sequence["Fit"]) -> "Fit":
        """The batches end to end."""
        return (
            fits[0] if len(fits) == 1 else Fit(*map(np.concatenate, zip(*map(Fit.arrays, fits), strict=True)))
        )

    def arrays(self) -> list[np.ndarray]:
        """The fields, in order."""
        return [getattr(self, name) for name in _FIELDS]

    def __getitem__(self, frames: slice | np.ndarray) -> "Fit":
        return Fit(*(array[frames] for array in self.arrays()))

    def __setitem__(self, frames: np.ndarray, other: "Fit") -> None:
        for mine, theirs in zip(self.arrays(), other.arrays(), strict=True):
            mine[frames] = theirs

    def __len__(self) -> int:
        return len(self.totals)


_FIELDS = [field.name for field in fields(Fit)]
