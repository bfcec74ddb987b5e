"""The paper's whole receiver after the prefixes are gone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model.link import Link
from ..frames import Columns, Detections, Frames
from .chunks import Chunks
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
    """

    def __init__(
        self,
        link: Link,
        method: str,
        *,
        bank: str = "fft",
        search: str = "scan",
        gains: np.ndarray | None = None,
        kernels: Any = NATIVE,
    ) -> None:
        self.link = link
        self._estimator = Estimator(link, method, bank=bank, search=search, gains=gains, kernels=kernels)
        self._combiner = Combiner(link, kernels=kernels)
        self._chunks = Chunks(self._estimator.bank, link.symbols)

    def process(self, symbols: Frames, *, frequencies: np.ndarray | None = None) -> Detections:
        """Every frame's cells. With (frames, 2) `frequencies`, doppler and offset are taken as told."""
        if not len(symbols):
            return self.flush()
        estimates = self._estimator.estimate(symbols.data, frequencies)
        combined = self._combiner.combine_chunks(len(symbols), self._compensated(symbols.data, estimates))
        return detections(combined, estimates, symbols.origin)

    def flush(self) -> Detections:
        """No frames: none is ever held."""
        return Detections.join(self.link, [])

    def summary(self) -> dict[str, Any]:
        """Nothing: no frame learns from another."""
        return {}

    def _compensated(self, symbols: np.ndarray, estimates: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        bank = self._estimator.bank
        frequencies = bank.frequencies(estimates["doppler"], estimates["offset"])
        for part, beams in self._chunks.beams(symbols, estimates["weights"]):
            yield part, bank.compensate(beams, frequencies[part], beams)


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
