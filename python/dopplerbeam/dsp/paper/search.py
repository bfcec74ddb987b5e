"""Doppler and offset from the branches' cost curves: the paper's section III-B."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...support import values
from .bank import Bank
from .curves import SPAN
from .pilot import PilotSpace

SEARCHES = ("scan", "origin", "grid")
# The largest doppler that a search returns. With the largest offset it fills the curves' span.
MAX_DOPPLER = 1.3
MAX_OFFSET = SPAN - MAX_DOPPLER
NEWTON_STEPS = 3
# A longer step could leave the main lobe, where the parabola means nothing.
LONGEST_STEP = 0.25
# A weak prior about zero, in subcarrier spacings, settles what the pilot leaves open.
PRIOR_STD = 1.0
# The curves resolve no less noise than this, on beams of unit power.
NOISE_FLOOR = 1e-5


def _trials(doppler: float, doppler_step: float, offset: float, offset_step: float) -> np.ndarray:
    """(trials, 2) float32: an even grid of doppler and offset about zero."""
    axes = [
        step * np.arange(-round(reach / step), round(reach / step) + 1)
        for reach, step in ((doppler, doppler_step), (offset, offset_step))
    ]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2).astype(np.float32)


def _stages(search: str) -> list[np.ndarray]:
    """The grids that a search goes through, each centred on the best point of the one before."""
    if search == "grid":
        return [_trials(MAX_DOPPLER, 0.01, MAX_OFFSET, 0.01), _trials(0.01, 0.0005, 0.01, 0.0005)]
    return [_trials(1.2, 0.2, 0.5, 0.25)] if search == "scan" else []


@dataclass(frozen=True)
class FrequencyFit:
    """A minimum of the cost, for each frame.

    Attributes:
        point: (frames, 2) float32 doppler and offset.
        information: (frames, 2, 2) float32, the inverse of their covariance.
        noise: (frames,) float32, the power that is left in a branch's sample.
        costs: (frames, branches) float32, the energy that is left in each searched branch.
    """

    point: np.ndarray
    information: np.ndarray
    noise: np.ndarray
    costs: np.ndarray


class FrequencySearch:
    """Newton's method from a coarse scan ("scan") or from (0, 0) ("origin"), or a full "grid"."""

    def __init__(self, bank: Bank, pilot: PilotSpace, kind: str, kernels: Any) -> None:
        self.kind = values.choice("search", kind, SEARCHES)
        self._stages = _stages(self.kind)
        self._cosines = bank.cosines
        self._spare = pilot.spare * int(bank.searched.sum())
        self._ignored = np.flatnonzero(~bank.searched[: bank.link.antennas])
        self._kernels = kernels

    def minimise(self, curves: np.ndarray, near: np.ndarray | None = None) -> FrequencyFit:
        """The best doppler and offset of (frames, terms, branches) cost curves, which it changes.

        Newton's method starts from the (frames, 2) points `near`, if they are given.
        """
        frames = len(curves)
        curves[:, :, self._ignored] = 0
        point, stages = np.zeros((frames, 2), np.float32), self._stages
        if near is not None and self.kind != "grid":
            point[:], stages = near, []
        for trials in stages:
            self._kernels.scan(
                curves, self._cosines, SPAN, trials, self._spare, PRIOR_STD, NOISE_FLOOR, point
            )
        fit = FrequencyFit(
            point,
            np.empty((frames, 2, 2), np.float32),
            np.empty(frames, np.float32),
            np.empty((frames, len(self._cosines)), np.float32),
        )
        # The grid search takes a step of no length, only to learn the curvature.
        for longest in [0.0] if self.kind == "grid" else [LONGEST_STEP] * NEWTON_STEPS:
            self._kernels.newton_step(
                curves, self._cosines, SPAN, self._spare, PRIOR_STD, NOISE_FLOOR, longest, MAX_DOPPLER,
                point, fit.information, fit.noise, fit.costs,
            )  # fmt: skip
        return fit
