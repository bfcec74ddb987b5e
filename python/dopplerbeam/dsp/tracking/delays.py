"""The basis in which a channel varies across subcarriers: V of equation (2) in docs/tracking-equations.md.

About the middle of the delay interval the basis is real, which halves the work. Its vectors are
called taps, though each covers a range of fractional delays.
"""

from dataclasses import dataclass

import numpy as np

from ...model.frame_format import FrameFormat
from ...model.grid import subcarrier_numbers

MARGIN = 0.75  # samples before the first tap and after the last
WEAKEST_TAP = 1e-6  # relative to the strongest
# Shares of the power that are expected where none was seen: anywhere, and one sample to either side.
UNSEEN_SHARE = 0.015
SHIFTED_SHARE = 0.02
# A fit costs the square of the taps. Longer channels are cut into bands of subcarriers with about this
# many taps each, whose edges cost some 5 % more of them.
BAND_TAPS = 64
BAND_MULTIPLE = 16  # the widest vector's lanes


@dataclass(frozen=True, eq=False)
class Taps:
    """H(k) = phase(k)·Σ_l vectors[k, l]·h_l on the subcarriers in use, band by band.

    Attributes:
        longest: echoes arrive within this many samples.
        vectors: (bands, band width, taps in a band) real and orthogonal, in FFT order. The squares of
            each sum to the number of subcarriers, or to 0 if its band has no use for it.
        phase: (subcarriers,) complex: the delay to the interval's middle.
        band_power: (bands, taps in a band) the expected power of each h_l, for a channel of unit power.
        rotation: (bands, Slepian vectors, taps in a band) from the full basis to these.
    """

    longest: int
    vectors: np.ndarray
    phase: np.ndarray
    band_power: np.ndarray
    rotation: np.ndarray

    @property
    def power(self) -> np.ndarray:
        """(taps,) of all bands."""
        return self.band_power.ravel()

    def respond(self, taps: np.ndarray, vectors: np.ndarray | None = None) -> np.ndarray:
        """(..., subcarriers, columns) from (..., taps, columns), without `phase`."""
        *leading, _, columns = taps.shape
        vectors = self.vectors if vectors is None else vectors
        banded = vectors @ taps.reshape(*leading, *self.band_power.shape, columns)
        return banded.reshape(*leading, self.vectors[..., 0].size, columns)[..., : len(self.phase), :]

    def spread(self, powers: np.ndarray) -> np.ndarray:
        """(rows, subcarriers) powers, from the (rows, taps) powers of independent taps."""
        return self.respond(powers.T, self.vectors**2).T


def delay_nodes(taps: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Delays about the interval's middle, and their shares, that stand for all of it.

    They do so on subcarriers that lie within `width` times the sample rate of each other.
    """
    half_width = (taps - 1) / 2 + MARGIN
    nodes, weights = np.polynomial.legendre.leggauss(2 * int(np.ceil(1.6 * half_width * width)) + 12)
    return half_width * nodes, weights / 2


def full_taps(format: FrameFormat, taps: int) -> Taps:
    """The Slepian basis for echoes anywhere within `taps` samples."""
    count = format.subcarriers
    numbers = subcarrier_numbers(count)
    width = BAND_MULTIPLE * int(np.ceil(count / np.ceil(taps / BAND_TAPS) / BAND_MULTIPLE))
    # The band that wraps around holds both edges, which are as good as independent across this gap.
    gap = 4 * count / taps
    delays, shares = delay_nodes(taps, min(1, (width + gap) / count))
    bands = -(-count // width)
    echoes = np.zeros((bands, width, len(delays)))
    for band, first in zip(echoes, range(0, count, width), strict=True):
        own = numbers[first : first + width].astype(float)
        if bands > 1 and own[0] > own[-1]:
            own[own < 0] += count + gap
        angles = 2 * np.pi * np.outer(own, delays) / count
        # cos + sin over symmetric delays has the same covariance as the complex exponentials.
        band[: len(own)] = (np.cos(angles) + np.sin(angles)) * format.used[first : first + width, None]
    echoes *= np.sqrt(shares / count)
    power, mixtures = (part[..., ::-1] for part in np.linalg.eigh(echoes.swapaxes(1, 2) @ echoes))
    kept = power > WEAKEST_TAP * power.max()
    most = kept.sum(axis=1).max()
    power = np.maximum(power[:, :most], WEAKEST_TAP * power.max())
    vectors = echoes @ mixtures[..., :most] * (kept[:, :most] * np.sqrt(count / power))[:, None]
    phase = np.exp(-1j * np.pi * numbers * (taps - 1) / count)
    return Taps(taps, vectors, phase, power, np.tile(np.eye(most), (bands, 1, 1)))


def anywhere(full: Taps) -> np.ndarray:
    """(bands, taps, taps) the covariance of the `full` basis when nothing is known of the echoes."""
    return full.band_power[:, None] * np.eye(full.band_power.shape[1])


def fitted_taps(full: Taps, covariance: np.ndarray | None, weakest: float) -> Taps:
    """The principal taps of a (bands, taps, taps) `covariance` seen in the `full` basis.

    Vectors that could hold less than `weakest` of the channel's power are dropped, whatever was seen.
    """
    count = max(1, int((full.band_power > weakest).sum(axis=1).max()))
    expected = anywhere(full)[:, :count, :count]
    if covariance is not None and (seen := np.einsum("bll", covariance[:, :count, :count]).sum()) > 0:
        spread = (1 - SHIFTED_SHARE) * covariance + SHIFTED_SHARE * _shifted(full, covariance)
        scaled = spread[:, :count, :count] * (full.power.sum() / seen)
        expected = UNSEEN_SHARE * expected + (1 - UNSEEN_SHARE) * scaled
    power, principal = (part[..., ::-1] for part in np.linalg.eigh(expected))
    rotation = np.zeros((*full.band_power.shape, count))
    rotation[:, :count] = principal
    power = np.maximum(power, UNSEEN_SHARE * full.band_power[:, count - 1 : count])
    return Taps(full.longest, full.vectors @ rotation, full.phase, power, rotation)


def centred_taps(full: Taps, covariance: np.ndarray, weakest: float) -> Taps:
    """The principal taps of a complex (bands, taps, taps) `covariance` in the `full` basis.

    Real taps cannot tell an early echo from a late one. These are real about the echoes' mean delay, not
    the interval's middle, so that a short channel needs half as many. They have no `rotation`.
    """
    count, (bands, width, taps) = len(full.phase), full.vectors.shape
    power, mixtures = np.linalg.eigh(covariance)
    seen = mixtures * np.sqrt(np.maximum(power, 0))[:, None]
    seen *= np.sqrt((1 - UNSEEN_SHARE) * full.power.sum() / max(np.vdot(seen, seen).real, 1e-30))
    expected = seen @ seen.conj().swapaxes(1, 2) + UNSEEN_SHARE * anywhere(full)
    echoes = full.vectors @ np.linalg.cholesky(expected)
    turn = np.exp(1j * np.angle(np.vdot(echoes[:, :-1], echoes[:, 1:])) * subcarrier_numbers(count))
    echoes *= np.resize(turn.conj(), (bands, width, 1))
    parts = np.concatenate([echoes.real, echoes.imag], axis=2) / np.sqrt(count)
    power, mixtures = (part[..., ::-1] for part in np.linalg.eigh(parts.swapaxes(1, 2) @ parts))
    kept = int(np.clip((power > weakest).sum(axis=1).max(), 1, 3 * taps // 2))
    power = np.maximum(power[:, :kept], WEAKEST_TAP * UNSEEN_SHARE * power.max())
    vectors = parts @ mixtures[..., :kept] * np.sqrt(count / power)[:, None]
    return Taps(full.longest, vectors, full.phase * turn, power, np.empty((bands, 0, kept)))


def _shifted(full: Taps, covariance: np.ndarray) -> np.ndarray:
    """The covariance of the same channel when it comes a sample early or late."""
    count, (bands, width, _) = len(full.phase), full.vectors.shape
    angles = 2 * np.pi * np.arange(bands * width).reshape(bands, 1, width) / count
    shifts = [
        (full.vectors.swapaxes(1, 2) * part) @ full.vectors / count
        for part in (np.cos(angles), np.sin(angles))
    ]
    return shifts[0] @ covariance @ shifts[0] + shifts[1] @ covariance @ shifts[1]
