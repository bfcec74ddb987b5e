"""Maximum-ratio combining as the paper prints it, and the corrections that make baselines comparable.

The live receivers undo two shrinkages that the paper does not mention: that of a noisy channel
estimate, and that of a channel which has aged since the pilot. A comparison is fair only if every
receiver makes both corrections, or none does.
"""

import numpy as np

from ...model.link import Link
from ..paper.pilot import delayed_copies

_LEAST_SIGNAL_SHARE = 0.1
_LEAST_GAIN = 0.5
_GAIN_STEPS = 2


def combine(link: Link, branches: np.ndarray, *, unbiased: bool) -> np.ndarray:
    """(frames, data cells) from (frames, symbols, subcarriers, branches) time samples of a still channel.

    Each branch's taps are the least-squares fit to the pilot.
    """
    from scipy.fft import fft  # Slow to import, and live receivers never need it.

    size = link.subcarriers
    pilot = delayed_copies(link)
    pilot, fit = pilot.astype(np.complex64), np.linalg.pinv(pilot).astype(np.complex64)
    taps = fit @ branches[:, 0]
    responses = np.fft.fft(np.eye(link.taps), size).T.astype(np.complex64)
    response = responses @ taps
    spectra = fft(branches[:, 1:], axis=2, norm="ortho")
    sums = np.einsum("fkr,fmkr->fmk", response.conj(), spectra)
    power = np.sum(np.abs(response) ** 2, axis=2)
    if unbiased:
        noise = np.sum(np.abs(branches[:, 0] - pilot @ taps) ** 2, axis=(1, 2)) / (size - link.taps)
        leverage = np.sum(np.abs(responses @ fit) ** 2, axis=1)
        power = np.maximum(power - noise[:, None] * leverage, _LEAST_SIGNAL_SHARE * power)
    return (sums / power[:, None])[:, link.data_mask[1:]].astype(np.complex64)


def restore_gain(link: Link, cells: np.ndarray) -> np.ndarray:
    """(frames, data cells), with each symbol grown to fit its own decisions."""
    restored = []
    for symbol in np.split(cells, np.cumsum(link.data_mask.sum(axis=1))[:-1], axis=1):
        gain = np.ones((len(symbol), 1), np.float32)
        for _ in range(_GAIN_STEPS if symbol.size else 0):
            points = link.constellation.nearest(symbol / gain)
            fitted = np.sum((symbol * points.conj()).real, axis=1) / np.sum(np.abs(points) ** 2, axis=1)
            gain = np.clip(fitted, _LEAST_GAIN, 1)[:, None]
        restored.append(symbol / gain)
    return np.concatenate(restored, axis=1)
