"""The beams on which a tap's gain is written: equation (1) of docs/tracking-equations.md."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...model.array import Array, horizontal

BEAM_MULTIPLE = 16  # the widest vector's lanes
RESTING_DOPPLER = 0.04  # below this, a frame of a few symbols sweeps too little to show the geometry
# Beams reach past |u| = 1, and a share of the power is expected evenly over all of them. A large share
# forgives a wrong spacing and steadies small arrays. But only a sharp edge at |u| = 1 shows the phase
# ramp along an uncalibrated array. The values are those that measured best in study/departures.py.
REACH = 1.08
EVEN_SHARE, SHARP_EVEN_SHARE, RESTING_EVEN_SHARE = 0.3, 0.08, 0.1
SPARE_BEAMS = 4
STRAIGHT = 0.003  # wavelengths off a line: an error of -35 dB
HIGHEST_SINE = 0.7  # echoes come from up to 45 degrees above or below the horizon
LONE_SPACING = 0.45  # stands in for the spacing of one antenna, where any would do
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


@dataclass(frozen=True, eq=False)
class Beams:
    """Beams for one array and range of speeds.

    Attributes:
        cosines: (beams,) u_q, to the direction of travel.
        prior: (beams,) each beam's expected share of the power.
        steering: (antennas, beams) complex, about the array's centre.
    """

    cosines: np.ndarray
    prior: np.ndarray
    steering: np.ndarray

    @cached_property
    def mirrored(self) -> bool:
        """Whether antenna r mirrors antenna -1 - r, and beam q beam -1 - q: the kernel then folds them."""
        conjugate = self.steering.conj()
        pairs = (self.steering[::-1], conjugate), (self.steering[:, ::-1], conjugate)
        return all(abs(a - b).max() < 1e-7 for a, b in (*pairs, (self.cosines[::-1], -self.cosines)))


def beams_for(array: Array, sweep: float, resting: bool, sharp: bool) -> Beams:
    """The beams that span what an array sees while it moves on by `sweep` wavelengths.

    If `resting`, the geometry may be anything, so they span every vector of the array. `sharp` expects
    hardly any power that no horizontal wave explains.
    """
    even = SHARP_EVEN_SHARE if sharp else EVEN_SHARE
    # Antennas further apart than this never meet each other's channel; more beams would not help.
    line, heading, spacing = _as_line(array, float(np.ceil(sweep) + 1))
    if heading is None:
        return _spatial_beams(line, sweep, resting, max(even, RESTING_EVEN_SHARE))
    reach = max(REACH, 0.5 / spacing) if resting else REACH
    count = _whole_vectors(2 * reach * (np.ptp(line.positions[:, 0]) + sweep) + SPARE_BEAMS)
    return _line_beams(line, heading, count, reach, RESTING_EVEN_SHARE if reach > REACH else even)


def close_gaps(array: Array, widest: float) -> Array:
    """The array about its centre, with no gap along any axis wider than `widest` wavelengths."""
    order = np.argsort(array.positions, axis=0)
    gaps = np.minimum(np.diff(np.take_along_axis(array.positions, order, axis=0), axis=0), widest)
    ranked = np.cumsum(np.vstack([np.zeros(3), gaps]), axis=0)
    positions = np.empty_like(ranked)
    np.put_along_axis(positions, order, ranked - ranked[-1] / 2, axis=0)
    return array.moved_to(positions)


def ring_size(array: Array, sweep: float) -> int:
    """How many horizontal waves give the correlation J0(2πd) of echoes from all around, at every distance."""
    radians = 2 * np.pi * np.linalg.norm(np.ptp(array.positions[:, :2], axis=0) + np.array([sweep, 0]))
    return 2 * int(np.ceil(radians / 2 + radians ** (1 / 3)))  # J_n(x) is small for n > x + 2·x^(1/3)


def waves_around(level: int, raised: int, raised_share: float) -> tuple[np.ndarray, np.ndarray]:
    """(waves, 3) directions and (waves,) shares: a ring on the horizon, and a spiral above and below it."""
    ring = np.pad(horizontal(2 * np.pi * (np.arange(level) + 0.5) / level), ((0, 0), (0, 1)))
    heights = HIGHEST_SINE * ((2 * np.arange(raised) + 1) / raised - 1)[:, None]
    spiral = np.hstack([horizontal(_GOLDEN_ANGLE * np.arange(raised)) * np.sqrt(1 - heights**2), heights])
    shares = np.repeat([(1 - raised_share) / level, raised_share / raised], [level, raised])
    return np.vstack([ring, REACH * spiral]), shares


def _whole_vectors(count: float) -> int:
    return BEAM_MULTIPLE * int(np.ceil(count / BEAM_MULTIPLE))


@lru_cache(maxsize=8)
def _as_line(array: Array, widest: float) -> tuple[Array, float | None, float]:
    """The array with its gaps closed. A level line is laid along x, and has a heading and a usual spacing."""
    offsets = array.positions - array.positions[0]
    far = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    heading = float((np.arctan2(far[1], far[0]) + np.pi / 2) % np.pi - np.pi / 2)
    along = array.turned(-heading).positions
    if np.ptp(along[:, 1:], axis=0).max() > 2 * STRAIGHT:
        return close_gaps(array, widest), None, 0.0
    line = close_gaps(array.moved_to(along * [1, 0, 0]), widest)
    gaps = np.diff(np.unique(line.positions[:, 0]))
    return line, 0.0 if array.on_track else heading, float(np.median(gaps)) if len(gaps) else LONE_SPACING


@lru_cache(maxsize=8)
def _line_beams(line: Array, heading: float, count: int, reach: float, even: float) -> Beams:
    edges, cosines = (reach * part for part in _cells(count))
    isotropic = np.diff(np.arcsin(np.clip(edges, -1, 1))) / np.pi
    prior = (1 - even) * isotropic + even * np.diff(edges) / (2 * reach)
    steering = line.steering(cosines[:, None])
    if not heading:
        return Beams(cosines, prior, steering)
    # Echoes from the left and from the right look alike to the line, but no longer share a Doppler shift.
    across = np.sqrt(np.maximum(1 - cosines**2, 0)) * np.sin(heading)
    along = np.concatenate([cosines * np.cos(heading) + side * across for side in (1, -1)])
    return Beams(along, np.tile(prior / 2, 2), np.tile(steering, 2))


def _spatial_beams(array: Array, sweep: float, resting: bool, spare_share: float) -> Beams:
    """Horizontal waves, and spare beams: for raised waves in motion, and for each antenna alone at rest."""
    level, antennas = ring_size(array, sweep), array.antennas
    spare = _whole_vectors(level + max(2 * antennas, level / 2)) - level
    directions, prior = waves_around(level, spare, spare_share)
    cosines, steering = directions[:, 0], array.steering(directions)
    if resting:
        # Each antenna gets both nodes of the two-point quadrature of its own Doppler spectrum.
        lap, antenna = np.divmod(np.arange(spare), antennas)
        steering[:, level:] = np.eye(antennas)[:, antenna] * np.sqrt(antennas)
        cosines[level:] = (-1.0) ** lap * 0.5**0.5
    return Beams(cosines, prior, steering)


def _cells(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Edges (count + 1,) and centres (count,) of cells that tile [-1, 1].

    They are even in the middle and crowd at the ends, like the zeros of a prolate function, which
    interpolate band-limited functions with hardly more than two nodes a wavelength.
    """
    angles = np.linspace(-np.pi / 2, np.pi / 2, 64 * count + 1)
    evenness = 1 - (SPARE_BEAMS / count) ** 1.3 / 2
    density = np.sqrt(1 - evenness * np.sin(angles) ** 2)
    rank = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    points = np.sin(np.interp(np.linspace(0, rank[-1], 2 * count + 1), rank, angles))
    return points[::2], points[1::2]
