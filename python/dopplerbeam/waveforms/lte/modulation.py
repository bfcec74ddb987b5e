"""Between bits and the ports' cells: scrambling, QAM and transmit diversity (TS 36.211, 6.3 and 7.1)."""

from functools import cache

import numpy as np

from ..._native import lte as kernels
from ...fec.crc import to_bits
from ...model.constellation import constellation
from .matched import Matched

_NAMES = {2: "qpsk", 4: "16qam", 6: "64qam"}
_HALF = np.float32(np.sqrt(0.5))


@cache
def _points(depth: int) -> np.ndarray:
    """By their bits, the first highest. Those alternate between I and Q, and invert the shared labels."""
    order = np.arange(depth).reshape(2, -1).T.ravel()
    labels = (1 - to_bits(np.arange(1 << depth), depth)) @ (1 << depth - 1 - order)
    return constellation(_NAMES[depth]).points[labels]


def modulate(bits: np.ndarray, depth: int) -> np.ndarray:
    """(bits / depth,) complex64 of unit mean power, from uint8."""
    labels, *lower = bits.reshape(-1, depth).T
    for bit in lower:
        labels = labels + labels + bit
    return _points(depth).take(labels)


def port_turns(ports: int) -> list[tuple[int, int, slice, slice]]:
    """The two ports that send together, and the first and second cells of their pairs.

    Four ports take turns, as (0, 2) and (1, 3).
    """
    half = ports // 2
    return [(p, p + half, slice(2 * p, None, ports), slice(2 * p + 1, None, ports)) for p in range(half)]


def precode(symbols: np.ndarray, ports: int) -> np.ndarray:
    """(ports, cells) complex64: Alamouti's code over pairs of cells (6.3.3.3 and 6.3.4.3)."""
    if ports == 1:
        return symbols[None]
    cells = np.zeros((ports, len(symbols)), np.complex64)
    for p, q, first, second in port_turns(ports):
        cells[p, first], cells[p, second] = symbols[first], symbols[second]
        cells[q, first], cells[q, second] = -symbols[second].conj(), symbols[first].conj()
    return cells * _HALF


def combine(matched: Matched, row: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Undoes `precode` at the `Layout.ranked` `places` of subframe `row`.

    Returns:
        outputs and gains, both (places,): output = gain · symbol + noise of variance gain.
    """
    return kernels.combine(*matched, row, places)


def soft_qpsk(matched: Matched, row: int, places: np.ndarray) -> np.ndarray:
    """(2 · places,) float32, in proportion to the bits' log-likelihood ratios, and positive for a 0."""
    return combine(matched, row, places)[0].view(np.float32)


def signs(scrambling: np.ndarray) -> np.ndarray:
    """float32: what takes `scrambling` off `soft_qpsk`, and makes it positive for a 1."""
    return 2 * scrambling.astype(np.float32) - 1
