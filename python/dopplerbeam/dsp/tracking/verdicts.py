"""What a usual frame looks like, and the verdict on each that has been tracked."""

import copy
from dataclasses import dataclass

import numpy as np

from ..frames import Frames
from .fit import Fits, Total
from .frequencies import Evidence, Frequencies
from .model import CLEAN, Model

LOST_SHARE = 0.03  # a frame is bad when this much more of its signal is unexplained than usual
FADED_SHARE = 0.1
SUNKEN_SHARE = 0.02  # of the expected energy: below it, soft decisions shrink until wrong ones fit
REVIVAL = 10.0  # an antenna whose weight grows this much was acquired in noise, with a wrong gain
WORSE = 0.1  # logarithmic: five times the chance variation of a few frames' residual


@dataclass(frozen=True)
class Tracked:
    """Frames with their results, and (frames,) bool verdicts on them.

    Attributes:
        bad: it failed, or holds no signal.
        excessive: it fits clearly worse than usual.
        surprising: that, or it shows that the frequencies have moved.
        revived: it was measured, and an antenna that counts for little was far quieter than usual.
    """

    frames: Frames
    fit: Fits
    evidence: Evidence
    bad: np.ndarray
    excessive: np.ndarray
    surprising: np.ndarray
    revived: np.ndarray

    def first(self, count: int) -> "Tracked":
        if count == len(self.fit):
            return self
        evidence = copy.copy(self.evidence)
        vars(evidence).update((name, rows[:count]) for name, rows in vars(self.evidence).items())
        verdicts = (flags[:count] for flags in (self.bad, self.excessive, self.surprising, self.revived))
        return Tracked(self.frames[:count], self.fit[:count], evidence, *verdicts)


class Expectation:
    """For a model, and each antenna's (antennas,) `noise` over its signal.

    Attributes:
        harmless: the log-likelihood that a frame may lose to wrong frequencies: 0.1 dB, or chance.
    """

    def __init__(self, model: Model, noise: np.ndarray) -> None:
        self._model = model
        self._signal = model.format.power * model.geometry.gain
        self._residual = float(model.geometry.weights @ (noise * model.residual_share))
        self._scatter = self._residual * (0.08 + 5 / model.frame_values**0.5)
        weights = model.geometry.weights
        slighted = (weights > 0) & (weights < 1 / REVIVAL)
        self._quiet = slighted * noise * model.block_samples * model.residual_share / REVIVAL
        self.harmless = max(0.02 * model.frame_values, 15) * max(1, CLEAN / model.noise)

    def judge(self, frames: Frames, fit: Fits, frequencies: Frequencies) -> Tracked:
        energy, residual = fit.totals[:, Total.ENERGY], fit.totals[:, Total.RESIDUAL]
        signal = energy - residual
        # A step in the receiver's gain keeps the residual's share; a fade keeps the residual.
        beyond_share = residual - energy * (self._residual / (self._residual + self._signal))
        excess = np.minimum(beyond_share, residual - self._residual)
        lost = LOST_SHARE * signal
        faded = (signal <= FADED_SHARE * self._signal) & (beyond_share >= lost)
        # Strong ICI leaves some frames much worse than others.
        slack = self._model.geometry.ici * signal
        good = (
            (excess <= np.maximum(self._scatter, lost) + 2 * slack)
            & ~faded
            & (energy > SUNKEN_SHARE * (self._signal + self._residual))
            & (np.minimum(signal, residual) > 0)
        )
        excessive = excess > 3 * self._scatter + CLEAN * signal + slack
        evidence = Evidence(self._model, fit.totals, frequencies)
        surprising, powers = excessive | (evidence.loss > self.harmless), fit.antennas[:, 2]
        revived = ((powers > 0) & (powers < self._quiet)).any(axis=1)
        return Tracked(frames, fit, evidence, ~good, excessive, surprising, revived)

    def fits_worse(self, totals: np.ndarray) -> bool:
        """Whether frames with these `totals` leave clearly more unexplained than usual."""
        return bool(np.log(totals[:, Total.RESIDUAL].mean() / self._residual) > WORSE)

    def levels(self, totals: np.ndarray) -> np.ndarray:
        """(frames,) the signal's power, relative to the usual."""
        return (totals[:, Total.ENERGY] - totals[:, Total.RESIDUAL]) / self._signal
