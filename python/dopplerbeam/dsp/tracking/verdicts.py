"""What a usual frame looks like, and the verdict on each that has been tracked."""

from typing import NamedTuple

import numpy as np

from ..._native import verdicts as kernels
from ..frames import Frames
from .fit import Fits, Total
from .frequencies import Frequencies
from .model import CLEAN, Model
from .verdict_reference import Usual

LOST_SHARE = 0.03  # a frame is bad when this much more of its signal is unexplained than usual
FADED_SHARE = 0.1
SUNKEN_SHARE = 0.02  # of the expected energy: below it, soft decisions shrink until wrong ones fit
REVIVAL = 10.0  # an antenna whose weight grows this much was acquired in noise, with a wrong gain
WORSE = 0.1  # logarithmic: five times the chance variation of a few frames' residual


class Verdict(NamedTuple):
    """On one frame.

    Attributes:
        bad: it failed, or holds no signal.
        excessive: it fits clearly worse than usual.
        surprising: that, or it shows that the frequencies have moved.
        revived: it was measured, and an antenna that counts for little was far quieter than usual.
    """

    bad: bool
    excessive: bool
    surprising: bool
    revived: bool


class Tracked(NamedTuple):
    """Frames with their results, their (frames, 8) evidence, and a row of bools for each one's `Verdict`."""

    frames: Frames
    fit: Fits
    evidence: np.ndarray
    verdicts: np.ndarray

    @property
    def bad(self) -> np.ndarray:
        """(frames,) bool."""
        return self.verdicts[:, 0]

    def verdict(self, frame: int) -> Verdict:
        return Verdict._make(self.verdicts[frame].tolist())

    def unusual(self) -> list[int]:
        """The frames of which a verdict says anything, in order."""
        return list(dict.fromkeys(self.verdicts.nonzero()[0].tolist()))

    def first(self, count: int) -> "Tracked":
        if count == len(self.fit):
            return self
        return Tracked(self.frames[:count], self.fit[:count], self.evidence[:count], self.verdicts[:count])


class Expectation:
    """For a model, and each antenna's (antennas,) `noise` over its signal.

    Attributes:
        harmless: the log-likelihood that a frame may lose to wrong frequencies: 0.1 dB, or chance.
    """

    def __init__(self, model: Model, noise: np.ndarray) -> None:
        self._model = model
        weights = model.geometry.weights
        self._signal = model.format.power * model.geometry.gain
        self._residual = float(weights @ (noise * model.residual_share))
        slighted = (weights > 0) & (weights < 1 / REVIVAL)
        self._quiet = slighted * noise * model.residual_share * (model.block_samples / REVIVAL)
        self.harmless = max(0.02 * model.frame_values, 15) * max(1, CLEAN / model.noise)
        scatter = self._residual * (0.08 + 5 / model.frame_values**0.5)
        shares = (LOST_SHARE, FADED_SHARE, SUNKEN_SHARE, CLEAN)
        self._usual = Usual(self._signal, self._residual, scatter, model.geometry.ici, self.harmless, *shares)

    def judge(self, frames: Frames, fit: Fits, frequencies: Frequencies) -> Tracked:
        evidence = frequencies.weigh(self._model, fit.totals)
        verdicts = kernels.judge(self._usual, fit.totals, evidence, fit.antennas[:, 2], self._quiet)
        return Tracked(frames, fit, evidence, verdicts)

    def fits_worse(self, totals: np.ndarray) -> bool:
        """Whether frames with these `totals` leave clearly more unexplained than usual."""
        return bool(np.log(totals[:, Total.RESIDUAL].mean() / self._residual) > WORSE)

    def levels(self, totals: np.ndarray) -> np.ndarray:
        """(frames,) the signal's power, relative to the usual."""
        return (totals[:, Total.ENERGY] - totals[:, Total.RESIDUAL]) / self._signal
