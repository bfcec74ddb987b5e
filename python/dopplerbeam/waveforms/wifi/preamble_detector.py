"""The usual 802.11 detector, which trusts the preamble's channel for the whole packet."""

from typing import Any

import numpy as np

from ..._native import wifi as kernels
from ...dsp.frames import Detections, Frames, origins
from ...model.link import Link
from ...support.errors import InputError
from .rates import SAMPLE_RATES


class PreambleDetector:
    """`detect` as a `Detector`. It holds no frames and learns nothing."""

    def __init__(self, link: Link) -> None:
        if link.standard not in SAMPLE_RATES:
            raise InputError(f"the preamble receiver needs one of the standards {', '.join(SAMPLE_RATES)}")

    def process(self, symbols: Frames) -> Detections:
        return detect(symbols)

    def flush(self) -> Detections:
        return Detections(
            np.empty((0, 0), np.complex64), np.empty((0, 0), np.float32), origins(np.empty(0)), {}
        )

    def summary(self) -> dict[str, Any]:
        return {}


def detect(frames: Frames) -> Detections:
    """Least squares on the long training symbols, maximum-ratio combining, and the pilots' common phase.

    Frames are (frames, symbols, 64, antennas) in a format of `ppdu`. Priors are not used, and doppler is
    unknown.
    """
    format, count = frames.format, len(frames)
    cells, qualities = np.empty((count, format.data_cells), np.complex64), np.empty((count, 2))
    variances = np.empty(cells.shape, np.float32)
    samples = np.ascontiguousarray(frames.data, np.complex64)
    kernels.equalise(format.known, format.bits, samples, cells, variances, qualities)
    unknown = np.full((3, count), np.nan)
    estimates = {
        "doppler": unknown[0],
        "doppler_std": unknown[1],
        "offset_std": unknown[2],
        "offset": frames.origin["coarse_offset"].copy(),
        "snr_db": qualities[:, 0],
        "evm_db": qualities[:, 1],
    }
    return Detections(cells, variances, frames.origin, estimates)
