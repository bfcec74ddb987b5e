"""Packets of 802.11n, ac and ax, which begin as a packet of the lowest rate so that older stations wait."""

import numpy as np

from ...dsp.frames import Frames
from . import preamble_detector
from .coding import decode_field
from .rates import DATA_SUBCARRIERS

# The symbols after SIGNAL that tell them apart.
FOLLOWING = 2
# In standard deviations, of the 6.9 that 48 clean cells give. Noise passes a test about once in 1e5.
THRESHOLD = 4.0
# x^8 + x^2 + x + 1, which closes both HT-SIG and VHT-SIG-A (19.3.9.4.4).
_CRC_POLYNOMIAL, _CRC_BITS = 0x07, 8


def is_later(beginning: Frames) -> bool:
    """Whether one frame of `header_format(FOLLOWING)` goes on as a later standard's packet does.

    802.11n turns both symbols' BPSK by a right angle (19.3.9.4.3), 802.11ac only the second's (21.3.8.3.3),
    and 802.11ax repeats SIGNAL in the first. Interference on a pilot tone also turns a symbol, so the first
    two must pass their CRC as well.
    """
    found = preamble_detector.detect(beginning)
    cells, variances = (each.reshape(-1, DATA_SUBCARRIERS) for each in (found.cells, found.variances))
    scaled = cells.astype(complex) / np.sqrt(variances)
    # Compressed, so that a few strong subcarriers do not decide alone.
    signal, first, second = scaled / np.maximum(np.sqrt(np.abs(scaled)), 1)
    if _is_positive(-(second**2).real):
        turns = ([[-1j], [-1j]], [[1], [-1j]])
        return any(_crc_holds(decode_field(cells[1:] * turn, variances[1:])) for turn in turns)
    return _is_positive((first * signal.conj()).real)


def _is_positive(values: np.ndarray) -> bool:
    return bool(values.sum() > THRESHOLD * np.linalg.norm(values))


def _crc_holds(bits: list[int]) -> bool:
    """The register begins as ones, and is sent inverted with its highest bit first."""
    register = ones = (1 << _CRC_BITS) - 1
    for bit in bits[:-_CRC_BITS] + [1 - bit for bit in bits[-_CRC_BITS:]]:
        register = register << 1 ^ (_CRC_POLYNOMIAL if (register >> (_CRC_BITS - 1)) ^ bit else 0)
        register &= ones
    return register == 0
