"""The ICI between the beams as a few terms: equation (8) of docs/tracking-equations.md.

As a line slides along itself, only what its ends see changes within a symbol. So its ICI has a low rank.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from .beams import BEAM_MULTIPLE
from .geometry import Geometry

# Of the noise: the ICI that may stay in the messages. Nearly all of it lies in modes that few samples see.
NEGLIGIBLE = 0.15
_TIMES, _SHARES = (part / 2 for part in legendre.leggauss(7))


@dataclass(frozen=True, eq=False)
class Ripples:
    """The beams b at sample t interfere by (b @ inputs * courses[t]) @ outputs, but for a negligible rest.

    Attributes:
        inputs: (beams, terms) complex.
        courses: (samples, terms) real, over a symbol's body.
        outputs: (terms, beams) complex.
    """

    inputs: np.ndarray
    courses: np.ndarray
    outputs: np.ndarray

    @staticmethod
    def none(beams: int, samples: int) -> "Ripples":
        return Ripples(np.empty((beams, 0), complex), np.empty((samples, 0)), np.empty((0, beams), complex))


def ripples_of(geometry: Geometry, samples: int, noise: float, stiffness: float) -> Ripples | None:
    """The fewest terms that will do, or None if they would outnumber the beams.

    Args:
        stiffness: the strength below which a mode does not count, since no estimate follows it.
    """
    # The terms hardly depend on these two, so whole octaves share a decomposition.
    terms, rests = _strongest(geometry, samples, *np.exp2(np.floor(np.log2([noise, stiffness]))))
    enough = np.flatnonzero(rests[BEAM_MULTIPLE - 1 :: BEAM_MULTIPLE] <= NEGLIGIBLE * noise)
    if not len(enough):
        return None
    count = BEAM_MULTIPLE * (enough[0] + 1)
    return Ripples(terms.inputs[:, :count], terms.courses[:, :count], terms.outputs[:count])


@lru_cache(maxsize=2)
def _strongest(
    geometry: Geometry, samples: int, noise: float, stiffness: float
) -> tuple[Ripples, np.ndarray]:
    """As many terms as beams, and the (terms,) power on an antenna that is left after each."""
    window, beams, antennas = geometry.symbol_modes, len(geometry.gram), np.count_nonzero(geometry.weights)
    # Each mode of the messages is weighed against its own noise.
    amplitudes = np.sqrt(window.strengths + stiffness)
    whitened = (window.folded_modes / amplitudes).conj().T @ geometry.ripples_at(_TIMES)
    orders = np.tensordot(_polynomials(_TIMES).T * _SHARES, whitened, 1)
    tails = np.cumsum((abs(orders[::-1]) ** 2).sum(axis=(1, 2))) / antennas
    orders = orders[: max(1, np.count_nonzero(tails > NEGLIGIBLE * noise / 4))]
    powers, vectors = np.linalg.eigh(orders @ orders.conj().swapaxes(1, 2))
    order, place = np.divmod(np.argsort(-powers, axis=None)[:beams], beams)
    seen = vectors[order, :, place]
    inputs = geometry.unfold((seen @ orders.conj())[order, np.arange(beams)].T).conj()
    courses = _polynomials((np.arange(samples) - (samples - 1) / 2) / samples)[:, order]
    rests = tails[-1] - np.cumsum(powers[order, place]) / antennas
    return Ripples(inputs, courses, seen @ (window.modes * amplitudes).T), rests


def _polynomials(times: np.ndarray) -> np.ndarray:
    """(times, orders) Legendre's from the first order on, of unit power between the times -1/2 and 1/2."""
    orders = np.arange(len(_TIMES))
    return (legendre.legvander(2 * times, orders[-1]) * np.sqrt(2 * orders + 1))[:, 1:]
