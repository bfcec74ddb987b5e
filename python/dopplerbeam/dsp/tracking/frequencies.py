"""Doppler and offset from frame to frame: Newton steps on equation (9), weighed against the past.

Pairs are (doppler, offset). A symmetric 2 × 2 matrix is kept as the triple (dd, do, oo).
"""

import numpy as np

from .beams import RESTING_DOPPLER
from .fit import Total
from .model import Model

MEMORY = 96  # frames
PRIOR_STD = 0.3
MAX_STEP = 0.06
MAX_DOPPLER = 1.3
CREEPING_DOPPLER = 0.001
SURPRISE = 16.0  # a χ² beyond this shortens the memory
ERRATIC_DRIFT = 0.03  # a frame this far from the expected offset may have slipped
RICH_SPREAD = 0.25  # variance of the cosine of the angle of arrival
_PRIOR = np.array([1, 0, 1]) / PRIOR_STD**2
_MOMENTS = [Total.SECOND_MOMENT, Total.FIRST_MOMENT, Total.POWER]


class Evidence:
    """What each frame of a batch says about the error of the `estimate` with which it was tracked.

    Attributes:
        curvature: (frames, 3), and gradient: (frames, 2), of the log-likelihood.
        moments: (frames, 3) the channel's second, first and zeroth moment in the beams' cosine.
        drift: (frames,) the error in offset that the symbols' common phases show.
        steps: (frames, 2) the errors, by each frame alone.
        loss: (frames,) the log-likelihood lost to them, but for what is corrected within the frame.
    """

    def __init__(self, model: Model, totals: np.ndarray, estimate: "Frequencies") -> None:
        curvature_scale, gradient_scale = model.drift_scales
        precision = 1 / totals[:, Total.RESIDUAL, None]
        self.moments = totals[:, _MOMENTS]
        self.curvature = self.moments * curvature_scale * precision
        slopes = totals[:, Total.DOPPLER_GRADIENT : Total.OFFSET_GRADIENT + 1] * gradient_scale * precision
        doppler_lead, offset_lead = estimate.used_with(model) - estimate.value
        drift = totals[:, Total.PHASE_DRIFT, None] + offset_lead
        self.gradient = slopes + self.curvature[:, :2] * doppler_lead + self.curvature[:, 1:] * drift
        # A faster array has more freedom to fit the noise. One path does not use it.
        self.gradient[:, 0] -= model.log_det_gradient * min(max(estimate.spread / RICH_SPREAD, 0), 1)
        self.drift = totals[:, Total.PHASE_DRIFT]
        self.steps = _solve(self.curvature + _PRIOR, self.gradient)
        dd, do, oo = (self.curvature + _PRIOR).T
        self.loss = self.steps[:, 0] ** 2 * (dd - do * do / oo) / 2
        if not estimate.erratic:
            within_symbols = 1 / 12 / model.geometry.lag_variance  # the variance of time, relative
            self.loss += within_symbols / 2 * (self.steps * self.gradient).sum(axis=1)


class Frequencies:
    """The running estimate. `offset` is the whole, with what frame synchronisation has removed."""

    def __init__(self, doppler: float, offset: float) -> None:
        self.value = np.array([doppler, offset])
        self.spread = 0.5
        self.mean_cosine = 0.0
        self.scatter = 1.0  # of the frames' own estimates, relative to what noise alone explains
        self.erratic = False  # whether frames have offsets of their own
        self.doubt = np.zeros(2)  # standard deviations that no number of frames reduces
        self._information = np.zeros(3)
        self._frames = 0.0

    @property
    def at_rest(self) -> bool:
        return bool(abs(self.value[0]) < RESTING_DOPPLER)

    @property
    def beyond_range(self) -> bool:
        return bool(abs(self.value[0]) >= MAX_DOPPLER - MAX_STEP)

    @property
    def moves(self) -> bool:
        """Whether the channel surely changes, if only too slowly to tell the true gains."""
        return not self.at_rest or bool(abs(self.value[0]) > max(CREEPING_DOPPLER, 3 * self._noise_std()[0]))

    def used_with(self, model: Model) -> np.ndarray:
        """(2,) the nearest pair that has the model's doppler. Any other would upset its weakest modes."""
        doppler = model.geometry.doppler
        return np.array([doppler, self.value[1] + (self.value[0] - doppler) * self.mean_cosine])

    def forget(self) -> None:
        self._information, self._frames = np.zeros(3), 0.0

    def estimates(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        """(frames, 2) values and standard deviations, by the past and each frame together."""
        past = self._information + _PRIOR
        information = evidence.curvature + past
        if (own := self.erratic | (abs(evidence.drift) > ERRATIC_DRIFT / 2)).any():
            information[own] -= [past[1] ** 2 / past[2], past[1], past[2] - _PRIOR[2]]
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
        self.value[0] = min(max(self.value[0], -MAX_DOPPLER), MAX_DOPPLER)

        self.erratic = np.count_nonzero(abs(evidence.drift) > ERRATIC_DRIFT) > frames / 10
        share = frames / self._frames
        if frames > 1 and not self.erratic:
            unexplained = (evidence.steps * evidence.gradient).sum() - own_step @ gradient
            self.scatter += share * (max(1.0, unexplained / (2 * frames - 2)) - self.scatter)
        second, first, power = evidence.moments.mean(axis=0)
        spread = (second - model.estimate_noise / 2) / power - (first / power) ** 2
        self.spread += share * (spread - self.spread)
        self.mean_cosine += share * (first / power - self.mean_cosine)

    def _noise_std(self) -> np.ndarray:
        dd, do, oo = self._information + _PRIOR
        return np.sqrt(abs(np.array([oo, dd]) / (dd * oo - do * do)))

    def _deviations(self, information: np.ndarray) -> np.ndarray:
        dd, do, oo = information.T
        variances = (np.array([oo, dd]) * (self.scatter / (dd * oo - do * do))).T
        return np.sqrt(abs(variances) + self.doubt**2)


def _solve(matrices: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    dd, do, oo = matrices.T
    first, second = pairs.T
    return (np.array([oo * first - do * second, dd * second - do * first]) / (dd * oo - do * do)).T
