"""The receiver of a train at rest: one offset, a still channel on each antenna, and MRC."""

import numpy as np

from ...model.link import Link
from ..paper.pilot import delayed_copies
from .combining import combine
from .search import PeakSearch

_OFFSETS = np.linspace(-1, 1, 21)


def conventional_mrc(link: Link, symbols: np.ndarray, *, unbiased: bool) -> tuple[np.ndarray, np.ndarray]:
    """(frames, data cells) and (frames,) offsets, from (frames, symbols, subcarriers, antennas)."""
    pilot = delayed_copies(link)
    offsets = _offsets(symbols[:, 0], pilot @ np.linalg.pinv(pilot))
    sample = link.symbol_samples * np.arange(link.symbols)[:, None] + np.arange(link.subcarriers)
    turns = np.exp(-2j * np.pi * offsets[:, None, None] * sample / link.subcarriers).astype(np.complex64)
    return combine(link, symbols * turns[..., None], unbiased=unbiased), offsets


def _offsets(pilots: np.ndarray, projector: np.ndarray) -> np.ndarray:
    """(frames,): the offsets whose removal leaves the most energy in the span of the pilot's echoes."""
    size = len(projector)
    lags = np.arange(1, size)
    by_lag = np.empty((len(pilots), len(lags)), complex)
    for lag in lags:
        products = np.einsum("fnr,fnr->fn", pilots[:, lag:], pilots[:, :-lag].conj())
        by_lag[:, lag - 1] = products @ projector.diagonal(lag)
    return PeakSearch(2 * np.pi * lags / size, _OFFSETS)(by_lag)[0]
