"""The paper's whole receiver after the prefixes are gone."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...model.link import Link
from ..frames import Columns, Detections, Frames
from .combiner import Combined, Combiner
from .estimator import FREQUENCIES, Estimator
from .kernels import NATIVE


class PaperDetector:
    """Estimates, beamforms, compensates and combines. Each frame stands alone, so none is held.

    Args:
        method: "no-cobp" or "optimal-cobp".
        bank: "fft" or "angles".
        search: "scan", "origin" or "grid".
        gains: (antennas,) the array's known complex gains.
        extras: "calibration" adds the (frames, antennas) gains that each frame's weights undo.
    """

    def __init__(
        self,
        link: Link,
        method: str,
        *,
        bank: str = "fft",
        search: str = "scan",
        gains: np.ndarray | None = None,
        extras: Sequence[str] = (),
        kernels: Any = NATIVE,
    ) -> None:
        self.link, self._extras = link, extras
        self._estimator = Estimator(link, method, bank=bank, search=search, gains=gains, kernels=kernels)
        self._combiner = Combiner(link, kernels=kernels)

    def process(self, symbols: Frames, *, frequencies: np.ndarray | None = None) -> Detections:
        """Every frame's cells. With (frames, 2) `frequencies`, doppler and offset are taken as told."""
        if not len(symbols):
            return self.flush()
        estimates = self._estimator.estimate(symbols.data, frequencies)
        round_offsets(estimates, symbols.origin)
        bank = self._estimator.bank
        turns = bank.frequencies(estimates["doppler"], estimates["offset"])
        combined = self._combiner.steer_and_combine(bank, symbols.data, estimates["weights"], turns)
        found = detections(combined, estimates, symbols.origin)
        if "calibration" in self._extras:
            found.extras["calibration"] = _undone_gains(estimates["weights"])
        return found

    def flush(self) -> Detections:
        """No frames: none is ever held."""
        return Detections.join(self.link, [])

    def summary(self) -> dict[str, Any]:
        """Nothing: no frame learns from another."""
        return {}


def _undone_gains(weights: np.ndarray) -> np.ndarray:
    """Inverses with unit mean power and the first at phase 0. An antenna that is left out gets 1."""
    live = weights != 0
    gains = live / np.where(live, weights, 1).astype(np.complex128)
    first = np.take_along_axis(gains, live.argmax(axis=1)[:, None], axis=1)
    level = np.sqrt((abs(gains) ** 2).sum(axis=1) / np.maximum(live.sum(axis=1), 1))[:, None]
    gains *= np.exp(-1j * np.angle(first)) / np.where(level > 0, level, 1)
    return np.where(live, gains, 1).astype(np.complex64)


def whole_offsets(estimates: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(frames,) float32, with what frame synchronisation removed."""
    return (estimates["offset"] + origin["coarse_offset"]).astype(np.float32)


def round_offsets(estimates: np.ndarray, origin: np.ndarray) -> None:
    """Round each offset so that the whole one fits a float stream, and comes back from it unchanged."""
    estimates["offset"] = whole_offsets(estimates, origin) - origin["coarse_offset"]


def frequency_columns(estimates: np.ndarray, origin: np.ndarray) -> Columns:
    """Doppler, the whole offset and their deviations, which are unknown for a silent frame."""
    unknown = np.where(estimates["weights"].any(axis=1), 0.0, np.nan)
    columns = {name: estimates[name] + unknown for name in FREQUENCIES}
    columns["offset"] += origin["coarse_offset"]
    return columns


def detections(combined: Combined, estimates: np.ndarray, origin: np.ndarray) -> Detections:
    """The combiner's cells with the estimator's frequencies."""
    columns = frequency_columns(estimates, origin) | {"snr_db": combined.snr_db, "evm_db": combined.evm_db}
    return Detections(combined.cells, combined.variances, origin.copy(), columns)
