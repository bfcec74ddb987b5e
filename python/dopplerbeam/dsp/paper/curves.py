"""Each branch's cost as a polynomial in its frequency.

The cost g(φ) is the pilot's energy that no channel explains once φ is removed. It is smooth, so
a few fits at fixed frequencies give all of it, and no search needs the samples again.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

# The curves hold for frequencies within ±SPAN subcarrier spacings.
SPAN = 2.0
# Chebyshev coefficients of a curve.
TERMS = 24
# The fits are half a subcarrier apart, so that two transforms of the pilot serve them all.
NODES = np.arange(-5, 6) / 2


@cache
def mixing(subcarriers: int) -> np.ndarray:
    """(terms, pairs) float32: a curve's coefficients from the real inner products of the nodes' fits.

    The pairs of nodes are the lower triangle, row by row.
    """
    times = (np.arange(subcarriers) - (subcarriers - 1) / 2) / subcarriers
    points = chebyshev.chebpts1(TERMS)

    def tones(frequencies: np.ndarray) -> np.ndarray:
        phases = 2 * np.pi * np.outer(times, frequencies)
        return np.concatenate([np.cos(phases), np.sin(phases)])

    # About the symbol's centre, a tone between the nodes is a real mix of the nodes' tones.
    shares = np.linalg.lstsq(tones(NODES), tones(SPAN * points), rcond=1e-9)[0]
    rows, columns = np.tril_indices(len(NODES))
    products = shares[rows] * shares[columns] * np.where(rows == columns, 1, 2)[:, None]
    return np.ascontiguousarray(chebyshev.chebfit(points, products.T, TERMS - 1), np.float32)


def probing_beams(antennas: int) -> np.ndarray:
    """(antennas, antennas²) weights: each antenna alone, and each pair in phase and in quadrature.

    A beam's cost is a Hermitian form in its weights, so the curves of these give those of any other.
    """
    one, other = np.divmod(np.arange(antennas**2), antennas)
    alone = np.eye(antennas)
    return alone[:, one] * np.where(one > other, 1j, 1) + alone[:, other] * (one != other)
