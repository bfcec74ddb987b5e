"""LTE's turbo code (3GPP TS 36.212, 5.1.3.2).

A codeword is (K + 4, 3): the streams d(0), d(1) and d(2) side by side. Its last four rows then hold the
two encoders' tails in the order in which they are made.
"""

from functools import cache
from pathlib import Path

import numpy as np

from .._native import turbo as kernels
from .crc import Crc

# Eight iterations, after which a block hardly ever comes right.
PASSES = 16
# A window learns of its neighbours only once an iteration, so it must span many constraint lengths
# even when nine parity bits in ten are punctured.
_SHORTEST_WINDOW = 96


@cache
def coefficients() -> dict[int, tuple[int, int]]:
    """The interleaver's f1 and f2 for each block size K (Table 5.1.3-3)."""
    rows = np.loadtxt(Path(__file__).with_name("turbo_interleaver.csv"), int, delimiter=",", skiprows=1)
    return {size: (f1, f2) for size, f1, f2 in rows.tolist()}


@cache
def interleaver(size: int) -> np.ndarray:
    """(size,) the bit that the second encoder takes at each step."""
    f1, f2 = coefficients()[size]
    step = np.arange(size)
    return (f1 * step + f2 * step**2) % size


@cache
def windows(size: int) -> int:
    """The equal parts of a block that are decoded side by side."""
    return max(
        n for n in range(1, kernels.WINDOWS + 1) if size % n == 0 and (n == 1 or size >= n * _SHORTEST_WINDOW)
    )


def encode(bits: np.ndarray) -> np.ndarray:
    """(K + 4, 3) uint8 from (K,) bits."""
    return kernels.encode(np.ascontiguousarray(bits, np.uint8), *coefficients()[len(bits)])


def quantise(soft: np.ndarray) -> np.ndarray:
    """Finite soft values of any scale as int16. The max-log rule needs no noise level."""
    return kernels.quantise(np.ascontiguousarray(soft, np.float32))


def parity(data: bytes, crc: Crc) -> int:
    """The 24 bits that `crc` adds to `data`: 0 if it ends in its own."""
    return kernels.crc24(data, crc.generator)


def decode(soft: np.ndarray, crc: Crc, passes: int = PASSES) -> tuple[np.ndarray, int]:
    """Decodes (K + 4, 3) int16 soft values, positive for a 1, until the 24-bit `crc` at their end holds.

    Returns:
        (K / 8,) bytes, and the passes through a constituent code that were needed: 0 if the CRC never held.
    """
    size = len(soft) - 4
    f1, f2 = coefficients()[size]
    data = np.empty(size // 8, np.uint8)
    return data, kernels.turbo(soft, f1, f2, windows(size), crc.generator, passes, data)
