"""Tells a raw file of interleaved channels from one that holds them one after another.

In an array, each pair of neighbouring channels has a correlation of its own, and the last channel has
yet another with the first one's next sample. A single stream that was dealt out to the channels has
the same in every pair, and stretches from different times have none. An analysis of variance over the
pairs tells these apart, whatever the signal.
"""

import numpy as np

from .recording import Reader

_WINDOWS, _LEAST_WINDOWS = 32, 4
_WINDOW_SAMPLES = 512  # short, since the correlations of a moving array change
_BANDS = 16  # narrow, since echoes make the correlations differ by frequency
_PAIRS = 4
# The F ratio is about 1 if all pairs are alike. Correlations that differ by ρ add 16·ρ² or more.
_ALIKE, _DIFFERENT = 1.5, 2.0
_SAME_POWER = 1.5  # Channels that share one stream share its power.


def fits_better(other: Reader, stated: Reader) -> bool:
    """Whether the same bytes look like an array as `other` reads them, and not as `stated` does."""
    if stated.channels < 2 or stated.samples < _LEAST_WINDOWS * _WINDOW_SAMPLES:
        return False
    with np.errstate(all="ignore"):
        spectra = _spectra(stated)
        powers = np.nansum(abs(spectra) ** 2, axis=(0, 1, 2))
        alike = powers.max() < _SAME_POWER * powers.min() and _f_ratio(spectra) < _ALIKE
        return bool(alike and _f_ratio(_spectra(other)) > _DIFFERENT)


def _spectra(reader: Reader) -> np.ndarray:
    """(windows, bands, bins, channels) of the last channel, and of the first ones a sample later."""
    count = min(_WINDOWS, reader.samples // (_WINDOW_SAMPLES + 1))
    windows = np.empty((count, _WINDOW_SAMPLES + 1, reader.channels), np.complex64)
    for start, window in zip(np.linspace(0, reader.samples - windows.shape[1], count), windows, strict=True):
        reader.read(int(start), window)
    chain = np.concatenate([windows[:, :-1, -1:], windows[:, 1:, :_PAIRS]], axis=2)
    # Leakage into an empty band would look like correlation. The taper ties neighbouring bins together.
    tapered = (chain - chain.mean(axis=1, keepdims=True)) * np.hanning(_WINDOW_SAMPLES)[:, None]
    spectra = np.fft.fft(tapered, axis=1)[:, ::2]
    return spectra.reshape(count, _BANDS, -1, chain.shape[2])


def _f_ratio(spectra: np.ndarray) -> float:
    """The variance between the pairs' correlations over that within them, averaged over bands and windows."""
    products = spectra[..., :-1] * spectra[..., 1:].conj()
    between = products.mean(axis=2).var(axis=2, ddof=1) * products.shape[2]
    ratios = between / products.var(axis=2, ddof=1).mean(axis=2)
    ratios = ratios[np.isfinite(ratios)]
    return float(ratios.mean()) if len(ratios) else np.nan
