"""The receiver of a train at rest: one offset, a still channel on each antenna, and MRC."""

import numpy as np

from ..link import Link
from .pilot import delayed_copies
from .search import PeakSearch

_OFFSETS = np.linspace(-1, 1, 21)
_LEAST_SIGNAL_SHARE = 0.1


def conventional_mrc(link: Link, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(frames, data cells) and (frames,) offsets, from (frames, symbols, subcarriers, antennas)."""
    size = link.subcarriers
    pilot = delayed_copies(link.grid[0], link.taps)
    fit = np.linalg.pinv(pilot)
    offsets = _offsets(symbols[:, 0], pilot @ fit)
    sample = link.symbol_samples * np.arange(link.symbols)[:, None] + np.arange(size)
    symbols = symbols * np.exp(-2j * np.pi * offsets[:, None, None] * sample / size)[..., None]
    taps = fit @ symbols[:, 0]
    response = np.fft.fft(taps, size, axis=1)
    combined = np.einsum("fkr,fmkr->fmk", response.conj(), np.fft.fft(symbols, axis=2, norm="ortho"))
    # The estimate's own noise adds to its power, and would shrink the cells.
    noise = np.sum(np.abs(symbols[:, 0] - pilot @ taps) ** 2, axis=(1, 2)) / (size - link.taps)
    leverage = np.sum(np.abs(np.fft.fft(fit, size, axis=0)) ** 2, axis=1)
    power = np.sum(np.abs(response) ** 2, axis=2)
    cells = combined / np.maximum(power - noise[:, None] * leverage, _LEAST_SIGNAL_SHARE * power)[:, None]
    return cells[:, link.data_mask].astype(np.complex64), offsets


def _offsets(pilots: np.ndarray, projector: np.ndarray) -> np.ndarray:
    """(frames,): the offsets whose removal leaves the most energy in the span of the pilot's echoes."""
    size = len(projector)
    lags = np.arange(1, size)
    by_lag = np.empty((len(pilots), len(lags)), complex)
    for lag in lags:
        products = np.einsum("fnr,fnr->fn", pilots[:, lag:], pilots[:, :-lag].conj())
        by_lag[:, lag - 1] = products @ projector.diagonal(lag)
    return PeakSearch(2 * np.pi * lags / size, _OFFSETS)(by_lag)[0]
