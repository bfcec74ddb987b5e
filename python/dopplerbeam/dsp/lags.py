"""Delays between channels by cross-correlation alone, for signals whose frames are not known."""

import numpy as np

_MOST_SAMPLES = 1 << 13
_REACH = 64  # samples, to either side
_STEPS_A_SAMPLE = 50
# Below this, echoes may have made the peak; and a tone correlates this well at any lag.
_ALIKE = 0.7
_PEAK_WIDTH = 16


def channel_lags(samples: np.ndarray) -> np.ndarray:
    """(channels,) samples by which each channel of (samples, channels) is later than the median one.

    NaN where a channel is not plainly a delayed copy of the strongest.
    """
    lags = np.full(samples.shape[1], np.nan)
    if len(samples) < 4 * _REACH:
        return lags
    finite = np.where(np.isfinite(samples), samples, 0)
    parts = np.array_split(finite, -(-len(finite) // _MOST_SAMPLES))
    loudest = max(parts, key=lambda part: np.abs(part).sum(dtype=float)).astype(complex)
    spectra = np.fft.fft((loudest - loudest.mean(axis=0)).T, 2 * _MOST_SAMPLES)
    norms = np.linalg.norm(spectra, axis=1)
    reference = spectra[norms.argmax()].conj() / (norms.max() or 1)
    around = np.linspace(-1, 1, 2 * _STEPS_A_SAMPLE + 1)
    frequencies = np.fft.fftfreq(len(reference), 1.0)
    between = np.exp(2j * np.pi * np.outer(around, frequencies))
    near = np.arange(-_REACH, _REACH + 1)
    for channel in np.flatnonzero(norms):
        cross = spectra[channel] * reference / norms[channel]
        likeness = abs(np.fft.ifft(cross, norm="forward"))[near]
        whole = near[likeness.argmax()]
        fine = abs(between @ (cross * np.exp(2j * np.pi * whole * frequencies)))
        if fine.max() > _ALIKE and np.count_nonzero(likeness > _ALIKE * fine.max()) < _PEAK_WIDTH:
            lags[channel] = whole + around[fine.argmax()]
    known = lags[np.isfinite(lags)]
    return lags - np.median(known) if len(known) > 1 else np.full_like(lags, np.nan)
