"""Power on subcarriers that the format leaves empty: a neighbouring channel, or the sender's carrier leak."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..frames import Frames

# A subcarrier is dropped at this many times the power that noise and the signal's own ICI put there.
# What the model then misses of that ICI is less than what it would have taken for noise.
MARGIN = 4.0


@dataclass(frozen=True, eq=False)
class Spill:
    """The (subcarriers,) bool `mask` of those that are dropped, so that they do not count as noise."""

    mask: np.ndarray

    @staticmethod
    def seen_in(frames: Frames, offset: float, doppler: float) -> "Spill":
        """In frames whose echoes lie within `doppler` of the whole `offset`."""
        used, count = frames.format.used, frames.format.subcarriers
        if used.all():
            return Spill(~used)
        power = (abs(np.fft.fft(frames.data * _turns(frames, offset), axis=2)) ** 2).mean(
            axis=(0, 1, 3)
        ) / count
        distances = np.fft.fftfreq(count, 1 / count)
        leakage = np.sinc(distances - min(abs(doppler), 0.5)) ** 2
        ici = np.fft.irfft(np.fft.rfft(power * used) * np.fft.rfft(leakage).real, count)
        return Spill(~used & (power > MARGIN * (ici + power.min())))

    @cached_property
    def kept(self) -> float:
        """The share of the subcarriers that stay."""
        return float(1 - self.mask.mean())

    def __bool__(self) -> bool:
        return self.kept < 1

    def removed(self, frames: Frames, offset: float) -> Frames:
        if not self:
            return frames
        turns = _turns(frames, offset)
        spectra = np.fft.fft(frames.data * turns, axis=2) * ~self.mask[:, None]
        return replace(frames, data=np.ascontiguousarray(np.fft.ifft(spectra, axis=2) / turns, np.complex64))


def _turns(frames: Frames, offset: float) -> np.ndarray:
    """(frames, 1, subcarriers, 1) phasors that take out what is left of `offset`."""
    times = np.arange(frames.format.subcarriers) / frames.format.subcarriers
    return np.exp(2j * np.pi * np.outer(frames.origin["coarse_offset"] - offset, times))[:, None, :, None]
