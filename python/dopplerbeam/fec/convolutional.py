"""The K = 7 convolutional code of 802.11, with its puncturing. Bits are uint8, each 0 or 1."""

import numpy as np

from .._native import packets as kernels

GENERATORS = (0o133, 0o171)
TAIL_BITS = 6
# Which of the encoder's outputs A0 B0 A1 B1 ... are sent, by rate.
PUNCTURING = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}


def convolve(bits: np.ndarray) -> np.ndarray:
    """(codewords, 2 * steps): the outputs for (codewords, steps), from state 0. No tail is added."""
    count, steps = bits.shape
    padded = np.zeros((count, TAIL_BITS + steps), np.uint8)
    padded[:, TAIL_BITS:] = bits
    outputs = np.empty((count, steps, 2), np.uint8)
    for index, generator in enumerate(GENERATORS):
        parity = np.zeros((count, steps), np.uint8)
        for tap in range(TAIL_BITS + 1):
            if generator >> tap & 1:
                parity ^= padded[:, tap : tap + steps]
        outputs[..., index] = parity
    return outputs.reshape(count, 2 * steps)


def sent_outputs(rate: str, steps: int) -> np.ndarray:
    """(2 * steps,) bool: the outputs that puncturing leaves."""
    pattern = np.array(PUNCTURING[rate], bool)
    return np.tile(pattern, 2 * steps // len(pattern) + 1)[: 2 * steps]


def steps_within(rate: str, coded_bits: int) -> int:
    """The most steps whose punctured outputs fit into `coded_bits`."""
    pattern = PUNCTURING[rate]
    periods, rest = divmod(coded_bits, sum(pattern))
    return (periods * len(pattern) + int(np.flatnonzero(pattern)[rest])) // 2


def puncture(outputs: np.ndarray, rate: str) -> np.ndarray:
    """(codewords, coded bits): what is sent of (codewords, 2 * steps)."""
    return outputs[:, sent_outputs(rate, outputs.shape[1] // 2)]


def depuncture(soft: np.ndarray, rate: str, steps: int) -> np.ndarray:
    """(codewords, 2 * steps) float32, with 0 where nothing was sent. Later soft bits are left out."""
    sent = np.flatnonzero(sent_outputs(rate, steps))
    outputs = np.zeros((len(soft), 2 * steps), np.float32)
    outputs[:, sent] = soft[:, : len(sent)]
    return outputs


def viterbi(soft: np.ndarray) -> np.ndarray:
    """(codewords, steps - TAIL_BITS): the most likely bits before a tail of zeros.

    Args:
        soft: (codewords, 2 * steps), finite: ln P(1)/P(0) of each output, on any scale.
    """
    bits = np.empty((len(soft), soft.shape[1] // 2 - TAIL_BITS), np.uint8)
    kernels.viterbi(np.ascontiguousarray(soft, np.float32), bits)
    return bits
