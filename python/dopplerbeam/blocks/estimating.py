"""The paper's estimator inside a block, with the setters that Companion calls."""

import threading
from typing import Any

import numpy as np

from ..dsp.paper import Estimator, round_offsets
from ..model.calibration import CalibrationSource, calibration_for, known_gains
from ..model.link import Link
from .paper_items import PaperItem


class Estimating:
    """A setter takes effect from a whole frame on. One that is refused changes nothing."""

    def _set_up_estimator(self, link: Link, calibration: CalibrationSource, **settings: str) -> None:
        self._link, self._estimates = link, PaperItem(link, "estimates")
        self._settings: dict[str, Any] = dict(settings)
        self._setting = threading.Lock()
        self.set_calibration(calibration)

    def set_method(self, method: str) -> None:
        """Go on with "no-cobp" or "optimal-cobp"."""
        self._retune(method=method)

    def set_bank(self, bank: str) -> None:
        """Go on with the beams "fft" or "angles". The later stages follow."""
        self._retune(bank=bank)

    def set_calibration(self, calibration: CalibrationSource) -> None:
        """Go on with a Calibration, its file, or None."""
        self._retune(gains=known_gains(calibration_for(self._link, calibration)))

    def _retune(self, **changes: Any) -> None:
        with self._setting:
            self._estimator = Estimator(self._link, **self._settings | changes)
            self._settings |= changes

    def _estimate(self, symbols: np.ndarray, out: np.ndarray, told: np.ndarray | None = None) -> np.ndarray:
        """Fill the records `out` from those of `symbols`, and return the estimates."""
        estimator = self._estimator
        estimates = estimator.estimate(symbols["data"], told)
        round_offsets(estimates, symbols["origin"])
        self._estimates.stamp(out, estimates, estimator.bank)
        return estimates
