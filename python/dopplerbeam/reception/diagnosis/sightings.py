"""Every pilot in some samples, whatever the frames around them are like."""

from typing import NamedTuple

import numpy as np

from ...dsp.sync import detect_pilots
from ...model.link import Link

MOST_PILOTS = 64
ONE_PILOT = 1.5  # symbols: sightings this near are sidelobes, or a training symbol sent twice
PEER = 0.5  # of the strongest pilots' strength: weaker sightings are left out
TWIN = 0.85  # of a sighting's strength: a later one this strong is the second training symbol


class Sightings(NamedTuple):
    """Sightings of a pilot, in order.

    Attributes:
        bodies: (pilots,) the sample at which each one's anchor symbol begins, after its prefix.
        frequency: their median, in subcarrier spacings.
        score: the best one's; 0 if there is none.
        strength: the share of the power that the best ones explain.
    """

    bodies: np.ndarray
    frequency: float
    score: float
    strength: float


def find_pilots(link: Link, samples: np.ndarray) -> Sightings:
    """Search (samples, antennas) for the link's reference symbols."""
    found: list[tuple[int, float, float, float]] = []
    for peak in detect_pilots(link, samples):
        if len(found) == MOST_PILOTS:
            break
        seen = (
            peak.start + link.format.bodies[link.known_cells.anchor],
            peak.strength,
            peak.frequency,
            peak.score,
        )
        if not found or seen[0] - found[-1][0] > ONE_PILOT * link.subcarriers:
            found.append(seen)
        elif peak.strength > TWIN * found[-1][1]:
            found[-1] = seen
    if not found:
        return Sightings(np.empty(0, np.int64), 0.0, 0.0, 0.0)
    bodies, strengths, frequencies, scores = map(np.array, zip(*found, strict=True))
    strength = float(np.quantile(strengths, 0.9))
    peers = strengths >= PEER * strength
    return Sightings(bodies[peers], float(np.median(frequencies[peers])), float(scores.max()), strength)
