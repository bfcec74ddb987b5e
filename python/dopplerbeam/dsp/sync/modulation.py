"""Tells a frame's symbols apart by their modulation, where their known cells recur."""

import numpy as np

from ...model.frame_format import FrameFormat

POWERS = np.array([2, 4])
# |E exp(j·power·phase)|² of a constellation, by its bits. Denser ones have next to none.
MOMENTS = {1: (1.0, 1.0), 2: (0.0, 1.0), 4: (0.0, 0.13)}


def modulation_margin(format: FrameFormat, recurrence: int, cells: np.ndarray) -> float:
    """In standard deviations: how much better the modulations fit here than any `recurrence`s further.

    `cells` are the (antennas, symbols, subcarriers) of a frame's first symbols. The product of two
    neighbouring data cells loses the channel. Its square then loses BPSK's data, and its fourth power
    QPSK's (Viterbi and Viterbi, 1983), which no other constellation's does.
    """
    count = cells.shape[1]
    pairs = (format.data_mask & np.roll(format.data_mask, 1, axis=1))[:count]
    phases = np.angle(np.sum(cells * np.roll(cells, 1, axis=2).conj(), axis=0))
    sums = np.sum(np.exp(1j * phases[..., None] * POWERS) * pairs[..., None], axis=1)
    # Each is about a unit Gaussian's magnitude where the data are left, with a variance of 1/2 at most.
    seen = np.abs(sums) / np.sqrt(np.maximum(pairs.sum(axis=1), 1))[:, None]
    moments = np.array([MOMENTS.get(bits, (0, 0)) for bits in format.bits.max(axis=1).tolist()])
    margins = []
    for shift in range(
        np.gcd(recurrence, format.symbols), format.symbols, np.gcd(recurrence, format.symbols)
    ):
        contrast = (moments - np.roll(moments, -shift, axis=0))[:count] * pairs.any(axis=1)[:, None]
        margins.append(np.sum(contrast * seen) / np.sqrt(np.sum(contrast**2) / 2) if contrast.any() else 0)
    return float(min(margins))
