"""The beams on which a tap's gain is written as a function of position.

h(x) = Σ_q c_q·exp(j2π·u_q·x), where x is in wavelengths and u is the cosine of the angle of arrival.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.link import Link

BEAM_MULTIPLE = 16  # the widest vector's lanes
MAX_BLOCK_SYMBOLS = 8
MAX_BLOCK_SWEEP = 6.0  # wavelengths; a longer block needs more beams and gains little
RESTING_DOPPLER = 0.04
# Beams reach past |u| = 1, and a share of the power is expected evenly over all of them. A large share
# forgives a wrong spacing and steadies small arrays. But only a sharp edge at |u| = 1 shows the phase
# ramp along an uncalibrated array.
REACH = 1.08
EVEN_SHARE, SHARP_EVEN_SHARE, RESTING_EVEN_SHARE = 0.3, 0.02, 0.1
SPARE_BEAMS = 4


@dataclass(frozen=True, eq=False)
class Beams:
    """Beams for one array and range of speeds.

    Attributes:
        cosines: (beams,) u_q, to the direction of travel. Beam q is the mirror image of beam -1 - q.
        prior: (beams,) each beam's expected share of the power.
        steering: (antennas, beams) complex, about the array's centre.
        block: symbols that share one channel estimate.
    """

    cosines: np.ndarray
    prior: np.ndarray
    steering: np.ndarray
    block: int


def symbol_period(link: Link) -> float:
    """The time from one symbol to the next, in units of a symbol without its prefix."""
    return link.symbol_samples / link.subcarriers


def beams_for(link: Link, doppler: float, turn: float, sharp: bool) -> Beams:
    """The beams that span what the array sweeps during a block of symbols.

    `turn` is the angle from the direction of travel to the array, in radians. `sharp` expects hardly
    any power past |u| = 1.
    """
    step = abs(doppler) * symbol_period(link)
    longest = int(np.clip(MAX_BLOCK_SWEEP / max(step, 1e-9), 4, MAX_BLOCK_SYMBOLS))
    block = -(-link.symbols // -(-link.symbols // longest))
    sweep = step * (block - 1) + abs(doppler)
    # Antennas further apart than this never meet each other's channel; more beams would not help.
    spacing = min(link.spacing, np.ceil(sweep) + 1)
    # At rest the geometry may be anything, so the beams must span every vector of the array.
    reach = max(REACH, 0.5 / spacing) if abs(doppler) < RESTING_DOPPLER else REACH
    aperture = spacing * (link.antennas - 1) + sweep
    count = BEAM_MULTIPLE * int(np.ceil((2 * reach * aperture + SPARE_BEAMS) / BEAM_MULTIPLE))
    even = RESTING_EVEN_SHARE if reach > REACH else SHARP_EVEN_SHARE if sharp else EVEN_SHARE
    return _beams(link.antennas, spacing, count, reach, block, turn, even)


@lru_cache(maxsize=8)
def _beams(
    antennas: int, spacing: float, count: int, reach: float, block: int, turn: float, even: float
) -> Beams:
    edges, cosines = (reach * part for part in _cells(count))
    isotropic = np.diff(np.arcsin(np.clip(edges, -1, 1))) / np.pi
    prior = (1 - even) * isotropic + even * np.diff(edges) / (2 * reach)
    positions = spacing * (np.arange(antennas) - (antennas - 1) / 2)
    steering = np.exp(2j * np.pi * np.outer(positions, cosines))
    if not turn:
        return Beams(cosines, prior, steering, block)
    # Echoes from the left and from the right look alike to the array, but no longer share a Doppler shift.
    across = np.sqrt(np.maximum(1 - cosines**2, 0)) * np.sin(turn)
    along = np.concatenate([cosines * np.cos(turn) + side * across for side in (1, -1)])
    return Beams(along, np.tile(prior / 2, 2), np.tile(steering, 2), block)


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
