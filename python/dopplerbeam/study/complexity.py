"""The paper's counts of complex multiplications in a frame (tables I and II)."""

import math

from ..link import Link
from .bem import ORDER

STAGES = ("frequency_estimation", "channel_estimation", "detection")
NEWTON_STEPS = 3

# Table II as printed: the three stages and their sum.
PRINTED = {
    "no-cobp": (2.59e6, 3.69e4, 1.19e5, 2.74e6),
    "optimal-cobp": (5.89e6, 5.32e4, 1.68e5, 6.11e6),
    "bem": (2.27e8, 5.08e5, 1.02e8, 3.29e8),
}


def multiplications(link: Link) -> dict[str, tuple[float, float, float]]:
    """Table I's formulas for each method and stage, with as many beams as antennas."""
    n, m, taps, symbols, k = link.subcarriers, link.antennas, link.taps, link.symbols, link.subarrays
    q, log_n, unknowns = m, math.log2(n), taps * ORDER
    projector = taps * (n + taps) ** 2
    return {
        "no-cobp": (
            projector + NEWTON_STEPS * q * n * (log_n + 3 * n + 9),
            q * n * (taps + 1),
            q * n * (symbols * log_n + symbols + 1),
        ),
        "optimal-cobp": (
            projector + q * n * (k * (m + 4 * n + 4 * k + 5) + m) + k * (2 * q * k + 2 * q + k**2),
            q * n * (k + taps + 1),
            q * n * (symbols * log_n + (symbols - 1) * k + symbols + 1),
        ),
        "bem": (
            unknowns * (2 * n + unknowns) ** 2 + unknowns * 2 * n + NEWTON_STEPS * 2 * n * (m + 6 * n + 8),
            m * unknowns * (2 * n + n * (symbols - 1)) + 4 * n * m,
            (symbols - 1) * (m * n * (2 * n**2 + n + 1) + n**3) + n * log_n,
        ),
    }
