"""From compensated beams to data cells: least-squares channel and maximum-ratio combining."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...model.link import Link
from . import known_cells
from .bank import Bank
from .kernels import NATIVE
from .pilot import PilotSpace

# Removing the channel estimate's own noise leaves at least this share of its power.
LEAST_SIGNAL_SHARE = 0.1
# The variance of a cell about which nothing is known.
UNKNOWN_VARIANCE = 1e6
# Single precision resolves no less noise than this, on beams of about unit power.
NOISE_FLOOR = 1e-12
# The least gain that is undone, where the channel has slid off the array since the pilot.
LEAST_GAIN = 0.5


class Combined(NamedTuple):
    """`cells` and `variances` are (frames, data cells); the rest (frames,), NaN for a silent frame."""

    cells: np.ndarray
    variances: np.ndarray
    snr_db: np.ndarray
    evm_db: np.ndarray


class Combiner:
    """The paper's section III-C, with the bias of the noisy channel estimate removed."""

    def __init__(self, link: Link, *, kernels: Any = NATIVE) -> None:
        self.link = link
        self._kernels = kernels
        self._pilot = PilotSpace(link)
        self._pilot_power = np.abs(self._pilot.cells) ** 2
        self._known = known_cells.later_known(link)
        self._has_later_known = bool(self._known.any())

    def combine(self, beams: np.ndarray) -> Combined:
        """The cells of (frames, symbols, subcarriers, branches) compensated beams."""
        return self._combine(self._kernels.combine, beams)

    def steer_and_combine(
        self, bank: Bank, symbols: np.ndarray, weights: np.ndarray, frequencies: np.ndarray
    ) -> Combined:
        """The same for the beams that `bank.beamform` and `bank.compensate` would give, but sooner."""
        steps = np.ascontiguousarray(weights), bank.steering, frequencies, self.link.cyclic_prefix
        return self._combine(self._kernels.steer_and_combine, symbols, *steps)

    def _combine(self, kernel: Callable[..., None], samples: np.ndarray, *steps: Any) -> Combined:
        link, pilot, frames = self.link, self._pilot, len(samples)
        sums = np.empty((frames, link.symbols, link.subcarriers), np.complex64)
        power = np.empty((frames, link.subcarriers), np.float32)
        residual = np.empty(frames, np.float32)
        kernel(samples, *steps, pilot.cells, pilot.whitening, link.taps, sums, power, residual)
        with np.errstate(all="ignore"):  # A silent or overflowing frame ends as unknown cells.
            return self._equalise(sums, power, residual)

    def _equalise(self, sums: np.ndarray, power: np.ndarray, residual: np.ndarray) -> Combined:
        link, pilot, frames = self.link, self._pilot, len(sums)
        noise, scales, predicted = np.empty_like(residual), np.empty_like(power), np.empty_like(power)
        ratios = np.empty((2, frames))
        self._kernels.unbias(
            power, residual, pilot.leverage, self._pilot_power, pilot.spare, link.antennas,
            LEAST_SIGNAL_SHARE, NOISE_FLOOR, noise, scales, predicted, ratios[0],
        )  # fmt: skip
        if self._has_later_known:
            phasors = known_cells.common_phases(self._known, sums, noise)
        else:
            phasors = np.ones((frames, link.symbols), np.complex64)

        cells = np.empty((frames, link.data_cells), np.complex64)
        variances = np.empty((frames, link.data_cells), np.float32)
        errors = np.empty(frames, np.float32)
        points = link.constellation
        self._kernels.equalise(
            sums, scales, predicted, phasors, link.data_mask, points.step, points.levels, points.axes,
            LEAST_GAIN, UNKNOWN_VARIANCE, cells, variances, errors,
        )  # fmt: skip
        np.maximum(errors, NOISE_FLOOR, out=ratios[1])
        return Combined(cells, variances, *np.where(ratios[0] > 0, 10 * np.log10(ratios), np.nan))
