"""Every pilot in some samples, whatever the frames around them are like."""

from typing import NamedTuple

import numpy as np

from ...dsp.sync.pilot import Pilot
from ...dsp.sync.search import Search
from ...dsp.sync.window import Window
from ...model.link import Link

MOST_PILOTS = 64
ONE_PILOT = 1.5  # symbols: sightings this near are sidelobes, or a training symbol sent twice
PEER = 0.5  # of the strongest pilots' strength: weaker sightings are left out
TWIN = 0.85  # of a sighting's strength: a later one this strong is the second training symbol


class Pilots(NamedTuple):
    """Sightings of a pilot, in order.

    Attributes:
        bodies: (pilots,) the sample at which each begins, after its prefix.
        frequency: their median, in subcarrier spacings.
        score: the best one's; 0 if there is none.
        strength: the share of the power that the best ones explain.
    """

    bodies: np.ndarray
    frequency: float
    score: float
    strength: float


def find_pilots(link: Link, samples: np.ndarray) -> Pilots:
    """Search (samples, antennas) for the link's row 0."""
    pilot, window = Pilot(link), Window(link.antennas)
    search = Search(link, pilot)
    window.push(np.ascontiguousarray(samples, np.complex64))
    window.ended = True
    found: list[tuple[int, float, float, float]] = []
    while len(found) < MOST_PILOTS and (search.has_place or search.scan(window)):
        if not search.has_place:
            continue
        place = search.take()
        position, sighting, score = pilot.examine(window, place)
        if score < place.threshold:
            continue
        seen = (position + sighting.shift + link.cyclic_prefix, sighting.strength, sighting.frequency, score)
        if not found or seen[0] - found[-1][0] > ONE_PILOT * link.subcarriers:
            found.append(seen)
        elif sighting.strength > TWIN * found[-1][1]:
            found[-1] = seen
    if not found:
        return Pilots(np.empty(0, np.int64), 0.0, 0.0, 0.0)
    bodies, strengths, frequencies, scores = map(np.array, zip(*found, strict=True))
    strength = float(np.quantile(strengths, 0.9))
    peers = strengths >= PEER * strength
    return Pilots(bodies[peers], float(np.median(frequencies[peers])), float(scores.max()), strength)
