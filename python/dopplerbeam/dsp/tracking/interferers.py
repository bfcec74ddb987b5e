"""The interferers that the known cells show: equation (15) of docs/tracking-equations.md."""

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
        ici = (1 - np.sinc(min(abs(doppler), 1)) ** 2) * training.data_share**0.5
        quiet, whole = (part.swapaxes(1, 2).reshape(-1, samples.shape[1]) for part in (residuals, samples))
        found = Interferers.among(quiet, whole, ici + 3 * leak)
        # Amid data the signal leaks into the residuals, passes for noise, and would leave the nulls shallow.
        return Interferers(found.vectors, found.noise / (1 + HIGHEST_SNR * leak * training.data_share))

    @staticmethod
    def among(quiet: np.ndarray, whole: np.ndarray, leak: float) -> "Interferers":
        """Those in the `quiet` part, which no echo reaches, of `whole`. Both are (snapshots, antennas).

        `leak` is the share of the signal that gets there all the same, and is no interferer.
        """
        vectors, noise = principal_factors(quiet)
        beams = vectors.conj() / np.where(noise > 0, noise, 1)[:, None]
        left, received = ((abs(part @ beams) ** 2).mean(axis=0) for part in (quiet, whole))
        powers = (abs(vectors) ** 2).mean(axis=0)
        foreign = left > (OWN_SHARE + leak) * received
        foreign &= powers > OWN_SHARE * ((abs(whole) ** 2).mean() - powers.sum() - noise.mean())
        return Interferers(vectors[:, foreign], noise + (abs(vectors[:, ~foreign]) ** 2).sum(axis=1))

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
