"""The tail-biting convolutional code of rate 1/3 (3GPP TS 36.212, 5.1.3.1)."""

import numpy as np

from .._native import turbo as kernels
from .crc import to_bits

# (3, 7): each generator's tap on the newest bit, and on the six before it.
_TAPS = to_bits(np.array([0o133, 0o171, 0o165]), 7)


def encode(bits: np.ndarray) -> np.ndarray:
    """(..., bits, 3) uint8 from (..., bits). The register starts with the last six bits."""
    count = bits.shape[-1]
    return bits[..., (np.arange(count)[:, None] - np.arange(7)) % count] @ _TAPS.T & 1


def search(soft: np.ndarray, runs: np.ndarray, order: np.ndarray, mask: int) -> tuple[int, int | None]:
    """Decodes candidates in turn, until one ends in a CRC of 16 bits with `mask` added.

    Args:
        soft: (values,) float32 and finite, positive for a 1.
        runs: (candidates, 2) int32: where each one's values begin and end.
        order: (3 · bits,) int32: the place of each value in the flattened codeword. It repeats as needed.

    Returns:
        how many were tried, and the last one's message, its first bit highest; None if no CRC held.
    """
    return kernels.tail_biting(soft, runs, order, mask)


def decode_plainly(soft: np.ndarray) -> np.ndarray:
    """The kernel's reference, for one codeword: Viterbi's algorithm around the circle, and then some."""
    registers = np.arange(128).reshape(64, 2)  # The newest bit is highest, so a row leads to one state.
    signs = 2.0 * (to_bits(registers, 7) @ _TAPS.T & 1) - 1
    metrics, paths = np.zeros(64), np.empty((64, 0), np.uint8)
    for step in range(-kernels.WRAP_STEPS, len(soft) + kernels.WRAP_STEPS):
        sums = metrics[registers % 64] + signs @ soft[step % len(soft)]
        best = registers[np.arange(64), sums.argmax(axis=1)]
        metrics, paths = sums.max(axis=1), np.column_stack([paths[best % 64], best >> 6])
    return paths[metrics.argmax(), kernels.WRAP_STEPS : -kernels.WRAP_STEPS]
