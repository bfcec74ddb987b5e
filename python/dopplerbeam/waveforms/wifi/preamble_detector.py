"""The usual 802.11 detector, which trusts the preamble's channel for the whole packet."""

from typing import Any

import numpy as np

from ...dsp.frames import Detections, Frames, origins
from ...model.link import Link
from ...support.errors import InputError
from .ppdu import LONG_SYMBOLS, LONG_TRAINING, PILOT_TONES, USED
from .rates import SAMPLE_RATES, SUBCARRIERS

# The least noise, as a share of an antenna's power: that of single precision, with room to spare.
_ROUNDING = 1e-10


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
    format = frames.format
    spectra = np.fft.fft(frames.data, axis=2, norm="ortho")
    first, second = spectra[:, 0], spectra[:, 1]
    channel = (first + second) * (LONG_TRAINING[:, None] / LONG_SYMBOLS)
    power = np.square(np.abs(channel))
    noise = np.square(np.abs((first - second)[:, USED])).mean(axis=1) / 2
    noise = np.maximum(noise, _ROUNDING * power.mean(axis=1))
    weights = np.divide(1, noise, out=np.zeros_like(noise), where=noise > 0)[:, None]

    combined = np.einsum("fska,fka->fsk", spectra, channel.conj() * weights)
    common = (combined[..., PILOT_TONES] * format.known[0][:, PILOT_TONES]).sum(axis=2, keepdims=True)
    gains = np.maximum((power * weights).sum(axis=2), _ROUNDING)[:, None]
    cells = (combined * np.exp(-1j * np.angle(common)) / gains)[:, format.data_mask].astype(np.complex64)
    # The estimate's own noise adds to that of the cell.
    variances = np.broadcast_to((1 + 1 / LONG_SYMBOLS) / gains, combined.shape)[:, format.data_mask]

    signal = (power.sum(axis=1) - USED.sum() * noise / LONG_SYMBOLS).sum(axis=1) / SUBCARRIERS
    error = np.square(np.abs(cells - format.mapping.nearest(cells))).mean(axis=1, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 10 * np.log10([signal / noise.sum(axis=1), error])
    snr_db, evm_db = np.where(np.isfinite(decibels), decibels, np.nan)
    estimates = {name: np.full(len(frames), np.nan) for name in ("doppler", "doppler_std", "offset_std")}
    estimates |= {"offset": frames.origin["coarse_offset"].copy(), "snr_db": snr_db, "evm_db": evm_db}
    return Detections(cells, variances.astype(np.float32), frames.origin, estimates)
