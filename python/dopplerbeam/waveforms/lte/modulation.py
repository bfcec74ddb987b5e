"""Between bits and the ports' cells: scrambling, QAM and transmit diversity (TS 36.211, 6.3 and 7.1)."""

from functools import cache

import numpy as np

from ...fec.soft_bits import soft_bits
from ...model.constellation import constellation
from .matched import Matched

_NAMES = {2: "qpsk", 4: "16qam", 6: "64qam"}
_HALF = np.float32(np.sqrt(0.5))
_TINY = np.float32(1e-30)


@cache
def _label_order(depth: int) -> np.ndarray:
    """LTE's bits alternate between I and Q. So ordered and inverted, they are the shared labels."""
    return np.arange(depth).reshape(2, -1).T.ravel()


def modulate(bits: np.ndarray, depth: int) -> np.ndarray:
    """(bits / depth,) complex64 of unit mean power."""
    labels = (1 - bits.reshape(-1, depth)) @ (1 << depth - 1 - _label_order(depth))
    return constellation(_NAMES[depth]).points[labels]


def demodulate(outputs: np.ndarray, gains: np.ndarray, depth: int) -> np.ndarray:
    """(cells · depth,) float32, positive for a 1, from `combine`'s results.

    They are log-likelihood ratios by the max-log rule.
    """
    if depth == 2:
        return outputs.view(np.float32) * (-4 * _HALF)
    inverse = 1 / np.maximum(gains, _TINY)
    ratios = soft_bits(constellation(_NAMES[depth]), (outputs * inverse)[None], inverse[None])[0]
    return -ratios[_label_order(depth)].T.ravel()


def descramble(soft: np.ndarray, sequence: np.ndarray) -> np.ndarray:
    return soft * (1 - 2 * sequence.view(np.int8))


def _turns(ports: int) -> list[tuple[int, int, slice, slice]]:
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
    for p, q, first, second in _turns(ports):
        cells[p, first], cells[p, second] = symbols[first], symbols[second]
        cells[q, first], cells[q, second] = -symbols[second].conj(), symbols[first].conj()
    return cells * _HALF


def combine(matched: Matched, row: int, cells: np.ndarray, ports: int) -> tuple[np.ndarray, np.ndarray]:
    """Undoes `precode` at `cells` of subframe `row`.

    Returns:
        outputs and gains, both (cells,) and in units of the noise power: output = gain · symbol + noise of
        variance gain. Where the channel differs within a pair, the partner's leakage is forced to zero.
    """
    z, products = matched.outputs[row], matched.products[row]
    scale = np.float32(1 / max(float(matched.noise[row]), float(_TINY)))
    if ports == 1:
        return z.take(cells) * scale, products.take(cells).real * scale
    outputs, gains = np.empty(len(cells), np.complex64), np.empty(len(cells), np.float32)
    for p, q, first, second in _turns(ports):
        pairs = np.array([cells[first], cells[second]])
        mirrored = z[q].take(pairs)[::-1].conj()
        mirrored[1] *= -1
        output = (z[p].take(pairs) + mirrored) * (scale * _HALF)
        gain = (products[p, p].take(pairs) + products[q, q].take(pairs)[::-1]).real * (scale / 2)
        cross = products[p, q].take(pairs)
        leakage = (cross[1] - cross[0]) * (scale / 2)
        share = leakage * (1 / np.maximum(gain[::-1], _TINY))
        outputs[first], outputs[second] = output - share * output[::-1].conj()
        gains[first], gains[second] = np.maximum(gain - (share * leakage.conj()).real, 0)
    return outputs, gains
