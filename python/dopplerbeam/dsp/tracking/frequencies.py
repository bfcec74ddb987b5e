"""Doppler and offset from frame to frame: Newton steps on the likelihood, weighed against the past.

Pairs are (doppler, offset). A symmetric 2 × 2 matrix is kept as the triple (dd, do, oo).
"""

import numpy as np

from .fit import Total
from .model import Model

MEMORY = 96  # frames
PRIOR_STD = 0.3
MAX_STEP = 0.06
MAX_DOPPLER = 1.3
SURPRISE = 16.0  # a χ² beyond this shortens the memory
ONE_PATH_SPREAD = 0.01  # variance of the cosine of the angle of arrival
_PRIOR = np.array([1, 0, 1]) / PRIOR_STD**2
_MOMENTS = [Total.SECOND_MOMENT, Total.FIRST_MOMENT, Total.POWER]


class Evidence:
    """What each frame of a batch says about the error of the frequencies that it was tracked with.

    Attributes:
        curvature: (frames, 3), and gradient: (frames, 2), of the log-likelihood.
        moments: (frames, 3) the channel's second, first and zeroth moment in the beams' cosine.
    """

    def __init__(self, model: Model, totals: np.ndarray) -> None:
        curvature_scale, gradient_scale = model.drift_scales
        precision = 1 / totals[:, Total.MISFIT, None]
        self.moments = totals[:, _MOMENTS]
        self.curvature = self.moments * curvature_scale * precision
        pulls = totals[:, Total.DOPPLER_PULL : Total.OFFSET_PULL + 1] * gradient_scale * precision
        self.gradient = pulls + self.curvature[:, 1:] * totals[:, Total.PHASE_DRIFT, None]
        self._within_symbols = model.geometry.beams.block / 12 / (model.geometry.lags @ model.geometry.lags)

    def steps(self) -> np.ndarray:
        """(frames, 2) the errors, by each frame alone."""
        return _solve(self.curvature + _PRIOR, self.gradient)

    def harm(self) -> np.ndarray:
        """(frames,) the likelihood lost to the errors, but for what each symbol's common phase absorbs."""
        steps = self.steps()
        dd, do, oo = (self.curvature + _PRIOR).T
        whole = (steps * self.gradient).sum(axis=1)
        return (steps[:, 0] ** 2 * (dd - do * do / oo) + self._within_symbols * whole) / 2


class Frequencies:
    """The running estimate. `offset` is the whole, with what frame synchronisation has removed."""

    def __init__(self, doppler: float, offset: float) -> None:
        self.value = np.array([doppler, offset])
        self.spread = 0.5
        self.mean_cosine = 0.0
        self.scatter = 1.0  # of the frames' own estimates, relative to what noise alone explains
        self._information = np.zeros(3)
        self._frames = 0.0

    @property
    def one_path(self) -> bool:
        """Whether the power comes from one direction, so that only doppler·cos θ + offset is known."""
        return self.spread < ONE_PATH_SPREAD

    def forget(self) -> None:
        self._information, self._frames = np.zeros(3), 0.0

    def estimates(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        """(frames, 2) values and standard deviations, by the past and each frame together."""
        information = evidence.curvature + (self._information + _PRIOR)
        return self.value + _solve(information, evidence.gradient), self._deviations(information)

    def deviations(self) -> np.ndarray:
        """(2,) the standard deviations of `value`."""
        return self._deviations(self._information + _PRIOR)

    def learn(self, model: Model, evidence: Evidence) -> None:
        frames = len(evidence.gradient)
        curvature, gradient = evidence.curvature.sum(axis=0), evidence.gradient.sum(axis=0)
        own_step = _solve(curvature + _PRIOR, gradient)
        surprise = own_step @ gradient * self._frames / (self._frames + frames)
        kept = min(1.0, MEMORY / (self._frames + frames), SURPRISE / max(surprise, SURPRISE))
        self._information = kept * self._information + curvature
        self._frames = kept * self._frames + frames
        step = _solve(self._information + _PRIOR, gradient)
        self.value = self.value + step * MAX_STEP / max(MAX_STEP, abs(step).max())
        self.value[0] = np.clip(self.value[0], -MAX_DOPPLER, MAX_DOPPLER)

        share = frames / self._frames
        if frames > 1:
            unexplained = (evidence.steps() * evidence.gradient).sum() - own_step @ gradient
            self.scatter += share * (max(1.0, unexplained / (2 * frames - 2)) - self.scatter)
        second, first, power = evidence.moments.mean(axis=0)
        spread = (second - model.estimate_noise / 2) / power - (first / power) ** 2
        self.spread += share * (spread - self.spread)
        self.mean_cosine += share * (first / power - self.mean_cosine)

    def _deviations(self, information: np.ndarray) -> np.ndarray:
        dd, do, oo = information.T
        variances = (np.array([oo, dd]) * (self.scatter / (dd * oo - do * do))).T
        if self.one_path:
            variances = variances + PRIOR_STD**2 * np.array([1, self.mean_cosine**2])
        return np.sqrt(abs(variances))


def _solve(matrices: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    dd, do, oo = matrices.T
    first, second = pairs.T
    return (np.array([oo * first - do * second, dd * second - do * first]) / (dd * oo - do * do)).T
