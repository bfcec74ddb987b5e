"""The interferers that the known cells show: equation (12) of docs/tracking-equations.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..frames import Frames
from ..interference import Whitener, principal_factors
from .training import ANY_FREQUENCY, Training

# What the wanted signal itself may leave unexplained, of its power and of that from a direction: a sender's
# EVM of -17 dB. So a line of sight is never nulled.
OWN_SHARE = 0.02
HIGHEST_SNR = 1000
WIDEST_SPREAD = 1.7  # subcarrier spacings: the highest doppler that is tracked, and an offset that is left
# Two estimates from 40 snapshots each differ by this share of the noise, for each interferer.
SCATTER = 0.05


@dataclass(frozen=True, eq=False)
class Interferers:
    """Their covariance is vectors·vectorsᴴ, on the input's scale.

    Attributes:
        vectors: (antennas, interferers), strongest first. There may be none.
        noise: (antennas,) the power beside them.
    """

    vectors: np.ndarray
    noise: np.ndarray

    @staticmethod
    def seen_in(training: Training, frames: Frames, offset: float, doppler: float) -> "Interferers":
        """Those in frames whose echoes lie within `doppler` of the whole `offset`. No geometry is assumed."""
        samples = training.extract(frames.data[:, training.symbols], frames.origin["coarse_offset"] - offset)
        spread = ANY_FREQUENCY if training.data_share else WIDEST_SPREAD
        residuals, leak = training.residuals(samples, frames.origin["index"], spread=spread)
        vectors, noise = principal_factors(residuals.swapaxes(1, 2).reshape(-1, samples.shape[1]))
        beams = vectors.conj().T / np.where(noise > 0, noise, 1)
        left, whole = ((abs(beams @ part) ** 2).mean(axis=(0, 2)) for part in (residuals, samples))
        ici = (1 - np.sinc(min(abs(doppler), 1)) ** 2) * training.data_share**0.5
        foreign = left > (OWN_SHARE + ici + 3 * leak) * whole
        powers = (abs(vectors) ** 2).mean(axis=0)
        foreign &= powers > OWN_SHARE * ((abs(samples) ** 2).mean() - powers.sum() - noise.mean())
        noise = noise + (abs(vectors[:, ~foreign]) ** 2).sum(axis=1)
        # Amid data the signal leaks into the residuals, passes for noise, and would leave the nulls shallow.
        return Interferers(vectors[:, foreign], noise / (1 + HIGHEST_SNR * leak * training.data_share))

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def escape(self, earlier: "Interferers") -> bool:
        """Whether they have moved out of the nulls of those seen `earlier`."""
        live = self.noise > 0
        passed = (abs(earlier.whitener(self.vectors.T)[:, live]) ** 2 / self.noise[live]).sum()
        return bool(passed > len(self) * (1 + SCATTER * live.sum()))

    @cached_property
    def whitener(self) -> Whitener:
        return Whitener.of(self.vectors, self.noise)
