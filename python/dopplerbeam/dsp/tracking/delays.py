"""The basis in which a channel varies across subcarriers.

About the middle of the delay interval the basis is real, which halves the work. Its vectors are
called taps, though each covers a range of fractional delays.
"""

from dataclasses import dataclass

import numpy as np

from ...model.grid import subcarrier_numbers
from ...model.link import Link

MARGIN = 0.75  # samples before the first tap and after the last
WEAKEST_TAP = 1e-6  # relative to the strongest
# Shares of the power that are expected where none was seen: anywhere, and one sample to either side.
UNSEEN_SHARE = 0.015
SHIFTED_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Taps:
    """H(k) = phase(k)·Σ_l vectors[k, l]·h_l on the subcarriers in use.

    Attributes:
        vectors: (subcarriers, taps) real and orthogonal, each of mean square 1.
        phase: (subcarriers,) complex: the delay to the interval's middle.
        power: (taps,) the expected power of each h_l, for a channel of unit power.
        rotation: (Slepian vectors, taps) from the full basis to these.
    """

    vectors: np.ndarray
    phase: np.ndarray
    power: np.ndarray
    rotation: np.ndarray


def slepian_taps(subcarriers: int, used: np.ndarray, taps: float) -> Taps:
    """The basis for echoes anywhere within `taps` samples, on the `used` (subcarriers,) bool."""
    numbers = subcarrier_numbers(subcarriers)
    half_width = (taps - 1) / 2 + MARGIN
    nodes, weights = np.polynomial.legendre.leggauss(2 * int(np.ceil(1.6 * half_width)) + 12)
    angles = 2 * np.pi * np.outer(numbers, half_width * nodes) / subcarriers
    # cos + sin over symmetric delays has the same covariance as the complex exponentials.
    echoes = (np.cos(angles) + np.sin(angles)) * np.sqrt(weights / 2) * used[:, None]
    vectors, strengths, _ = np.linalg.svd(echoes, full_matrices=False)
    power = strengths**2 / subcarriers
    kept = power > WEAKEST_TAP * power[0]
    phase = np.exp(-1j * np.pi * numbers * (taps - 1) / subcarriers)
    return Taps(vectors[:, kept] * np.sqrt(subcarriers), phase, power[kept], np.eye(kept.sum()))


def full_taps(link: Link) -> Taps:
    """The basis for the link's whole delay interval."""
    return slepian_taps(link.subcarriers, (link.grid != 0).any(axis=0), link.taps)


def fitted_taps(full: Taps, covariance: np.ndarray | None, weakest: float) -> Taps:
    """The principal taps of a `covariance` seen in the `full` basis.

    Vectors that could hold less than `weakest` of the channel's power are dropped, whatever was seen.
    """
    count = max(1, int(np.count_nonzero(full.power > weakest)))
    expected = np.diag(full.power[:count])
    if covariance is not None and (seen := np.trace(covariance[:count, :count])) > 0:
        spread = (1 - SHIFTED_SHARE) * covariance + SHIFTED_SHARE * _shifted(full, covariance)
        scaled = spread[:count, :count] * (full.power.sum() / seen)
        expected = UNSEEN_SHARE * expected + (1 - UNSEEN_SHARE) * scaled
    power, principal = np.linalg.eigh(expected)
    rotation = np.zeros((len(full.power), count))
    rotation[:count] = principal[:, ::-1]
    power = np.maximum(power[::-1], UNSEEN_SHARE * full.power[count - 1])
    return Taps(full.vectors @ rotation, full.phase, power, rotation)


def _shifted(full: Taps, covariance: np.ndarray) -> np.ndarray:
    """The covariance of the same channel when it comes a sample early or late."""
    subcarriers = len(full.phase)
    angles = 2 * np.pi * np.arange(subcarriers) / subcarriers
    shifts = [
        (full.vectors.T * part) @ full.vectors / subcarriers for part in (np.cos(angles), np.sin(angles))
    ]
    return shifts[0] @ covariance @ shifts[0] + shifts[1] @ covariance @ shifts[1]
