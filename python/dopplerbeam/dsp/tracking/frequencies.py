"""Doppler and offset from frame to frame: Newton steps on equation (11), weighed against the past.

Pairs are (doppler, offset). A symmetric 2 × 2 matrix is kept as the triple (dd, do, oo).
"""

import numpy as np

from ..._native import verdicts as kernels
from .beams import RESTING_DOPPLER
from .fit import Total
from .model import Model
from .verdict_reference import CURVATURE, GRADIENT, MOMENTS, STEP, Past, Weighing, deviations, solve

MEMORY = 96  # frames
PRIOR_STD = 0.3
MAX_STEP = 0.06
MAX_DOPPLER = 1.3
CREEPING_DOPPLER = 0.001
SURPRISE = 16.0  # a χ² beyond this shortens the memory
ERRATIC_DRIFT = 0.03  # a frame this far from the expected offset may have slipped
RICH_SPREAD = 0.25  # variance of the cosine of the angle of arrival
_PRECISION = PRIOR_STD**-2
_PRIOR = np.array([_PRECISION, 0, _PRECISION])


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
        if not self.at_rest:
            return True
        noise_std = deviations(self._information + _PRIOR, 1, np.zeros(2))[0]
        return bool(abs(self.value[0]) > max(CREEPING_DOPPLER, 3 * noise_std))

    def used_with(self, model: Model) -> tuple[float, float]:
        """The nearest pair that has the model's doppler. Any other would upset its weakest modes."""
        (doppler, offset), used = self.value.tolist(), model.geometry.doppler
        return used, offset + (doppler - used) * self.mean_cosine

    def forget(self) -> None:
        self._information, self._frames = np.zeros(3), 0.0

    def weigh(self, model: Model, totals: np.ndarray) -> np.ndarray:
        """(frames, 8): what frames that were tracked with this estimate say about its error."""
        curvature, gradient = model.drift_scales
        lead = model.geometry.doppler - self.value.item(0)
        # A faster array has more freedom to fit the noise. One path does not use it.
        freedom = model.log_det_gradient * min(max(self.spread / RICH_SPREAD, 0), 1)
        within_symbols = 0 if self.erratic else 1 / 12 / model.geometry.lag_variance
        leads = (lead, -lead * self.mean_cosine)
        weighing = Weighing._make(
            (*curvature.tolist(), gradient, *leads, freedom, within_symbols, _PRECISION)
        )
        return kernels.weigh(weighing, totals)

    def past(self) -> Past:
        """What a frame's own estimates start from."""
        dd, do, oo = self._information.tolist()
        information = (dd + _PRECISION, do, oo + _PRECISION, _PRECISION)
        own_drift = -1 if self.erratic else ERRATIC_DRIFT / 2
        return Past._make((*self.value.tolist(), *information, own_drift, self.scatter, *self.doubt.tolist()))

    def deviations(self) -> np.ndarray:
        """(2,) the standard deviations of `value`."""
        return deviations(self._information + _PRIOR, self.scatter, self.doubt)

    def learn(self, totals: np.ndarray, evidence: np.ndarray, estimate_noise: float) -> None:
        """Advance by an epoch's frames, and what `weigh` made of them. The noise is the `Model`'s."""
        frames, sums = len(totals), evidence.sum(axis=0)
        curvature, gradient = sums[CURVATURE], sums[GRADIENT]
        own_step = solve(curvature + _PRIOR, gradient)
        surprise = own_step @ gradient * self._frames / (self._frames + frames)
        kept = min(1.0, MEMORY / (self._frames + frames), SURPRISE / max(surprise, SURPRISE))
        self._information = kept * self._information + curvature
        self._frames = kept * self._frames + frames
        step = solve(self._information + _PRIOR, gradient)
        self.value = self.value + step * MAX_STEP / max(MAX_STEP, abs(step).max())
        self.value[0] = min(max(self.value[0], -MAX_DOPPLER), MAX_DOPPLER)

        self.erratic = np.count_nonzero(abs(totals[:, Total.PHASE_DRIFT]) > ERRATIC_DRIFT) > frames / 10
        share = frames / self._frames
        if frames > 1 and not self.erratic:
            unexplained = np.vdot(evidence[:, STEP], evidence[:, GRADIENT]) - own_step @ gradient
            self.scatter += share * (max(1.0, unexplained / (2 * frames - 2)) - self.scatter)
        second, first, power = (totals.sum(axis=0, dtype=float) / frames)[MOMENTS].tolist()
        spread = (second - estimate_noise / 2) / power - (first / power) ** 2
        self.spread += share * (spread - self.spread)
        self.mean_cosine += share * (first / power - self.mean_cosine)
