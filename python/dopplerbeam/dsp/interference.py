"""Other senders, as an array sees them: a few directions that stand out of the noise."""

from dataclasses import dataclass

import numpy as np

from ..model.array import Array, horizontal

# A direction counts at twice the power that the strongest of noise alone tends to (Marchenko and Pastur).
# Chance does not reach that, and nulling a weaker one would gain little.
MARGIN = 2.0
FACTOR_ROUNDS = 4
PLANE_WAVE = 0.95  # of a steering vector's power, what lies in the interferers' span if it is one of them
_AZIMUTHS = np.radians(np.arange(0, 360, 0.25))


def principal_factors(snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor analysis of (snapshots, antennas) that hold no signal: their covariance is V·Vᴴ + diag(noise).

    Returns the (antennas, interferers) V, strongest first, and the (antennas,) noise. Antennas that
    merely differ in noise, or are silent, give no interferer.
    """
    total = (abs(snapshots) ** 2).mean(axis=0, dtype=float)
    live, noise = total > 0, total.copy()
    count, antennas = len(snapshots), int(live.sum())
    vectors = np.zeros((len(total), 0), complex)
    for _ in range(FACTOR_ROUNDS if antennas > 1 and np.isfinite(total).all() else 0):
        level = snapshots[:, live] / np.sqrt(noise[live])
        powers, directions = (part[..., ::-1] for part in np.linalg.eigh(level.T @ level.conj() / count))
        ranks = np.arange(1, min(antennas - 1, count // 3) + 1)
        rest = np.maximum(powers.sum() - np.cumsum(powers)[ranks - 1], 1e-7 * powers[0]) / (antennas - ranks)
        chance = ((1 + np.sqrt((antennas - ranks + 1) / count)) / (1 - np.sqrt(ranks / count))) ** 2
        rank = int(ranks[powers[ranks - 1] > MARGIN * chance * rest].max(initial=0))
        vectors = np.zeros((len(total), rank), complex)
        if not rank:
            return vectors, total
        strong = directions[:, :rank]
        vectors[live] = np.sqrt(noise[live, None]) * strong * np.sqrt(powers[:rank] - rest[rank - 1])
        # An antenna's own noise shows only as far as the interferers leave it a dimension.
        own = 1 - (abs(strong) ** 2).sum(axis=1)
        left = (abs(level - level @ strong.conj() @ strong.T) ** 2).mean(axis=0)
        noise[live] *= (left + rest[rank - 1] * (1 - own)) / (1 - rank / count)
    return vectors, noise


@dataclass(frozen=True, eq=False)
class Whitener:
    """B = I - left·right, after which interference is no stronger than each antenna's own noise.

    Attributes:
        left, right: (antennas, interferers) and (interferers, antennas).
    """

    left: np.ndarray
    right: np.ndarray

    @staticmethod
    def of(vectors: np.ndarray, noise: np.ndarray) -> "Whitener":
        """For the covariance of `principal_factors`. B keeps diag(noise), and changes the antennas least."""
        scale = np.sqrt(np.where(noise > 0, noise, 1))[:, None]
        directions, amplitudes, _ = np.linalg.svd(vectors / scale, full_matrices=False)
        return Whitener(
            scale * directions * (1 - 1 / np.sqrt(1 + amplitudes**2)), (directions / scale).conj().T
        )

    @property
    def rank(self) -> int:
        return len(self.right)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """B times each row of (..., antennas), in their precision."""
        if not self.rank:
            return samples
        return samples - samples @ self.right.T.astype(samples.dtype) @ self.left.T.astype(samples.dtype)

    def scaled(self, gains: np.ndarray) -> "Whitener":
        """The same, for samples that are (antennas,) `gains` times larger."""
        return Whitener(gains[:, None] * self.left, self.right / gains)


def locate(vectors: np.ndarray, array: Array | None) -> list[tuple[float, float | None]]:
    """Each interferer's power an antenna, and its degrees from +x; None unless all are plane waves.

    `vectors` are (antennas, interferers), on the calibrated `array`. The angles are the peaks of MUSIC.
    """
    unplaced: list[tuple[float, float | None]] = [(power, None) for power in (abs(vectors) ** 2).mean(axis=0)]
    if array is None or not unplaced:
        return unplaced
    steering = array.steering(horizontal(_AZIMUTHS))
    inside = (abs(np.linalg.qr(vectors)[0].conj().T @ steering) ** 2).sum(axis=0) / array.antennas
    peaks = (inside > PLANE_WAVE) & (inside >= np.roll(inside, 1)) & (inside > np.roll(inside, -1))
    found = np.flatnonzero(peaks & (np.pi >= _AZIMUTHS if array.on_track else True))
    if len(found) != len(unplaced):
        return unplaced
    powers = (abs(np.linalg.lstsq(steering[:, found], vectors, rcond=None)[0]) ** 2).sum(axis=1)
    angles = (180 - (180 - np.degrees(_AZIMUTHS[found])) % 360).round(2)
    return sorted(zip(powers.tolist(), angles.tolist(), strict=True), reverse=True)
