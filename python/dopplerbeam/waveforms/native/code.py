"""The convolutional code, punctured and interleaved over one frame."""

import itertools
import math

import numpy as np

from ..._native import packets as kernels
from ...model.link import Link
from ...support.errors import InputError

GENERATORS = (0o133, 0o171)
TAIL_BITS = 6
# Which of the encoder's outputs A0 B0 A1 B1 ... are sent, as in 802.11.
PUNCTURING = {"conv-1/2": (1, 1), "conv-2/3": (1, 1, 1, 0), "conv-3/4": (1, 1, 1, 0, 0, 1)}
GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


class FrameCode:
    """Maps a block of bytes onto a frame's data cells, and back.

    Attributes:
        block_bytes: how many bytes a frame holds.
    """

    def __init__(self, link: Link) -> None:
        if link.code not in PUNCTURING:
            raise InputError(
                f"packets need a code, but the link's code is '{link.code}'. "
                f"Choose from: {', '.join(PUNCTURING)}."
            )
        self._constellation = link.constellation
        pattern = np.array(PUNCTURING[link.code], bool)
        places = interleaver(link)
        periods, rest = divmod(len(places), int(pattern.sum()))
        steps = (periods * len(pattern) + int(np.flatnonzero(pattern)[rest])) // 2
        self.block_bytes = max(steps - TAIL_BITS, 0) // 8

        is_sent = np.resize(pattern, 2 * (8 * self.block_bytes + TAIL_BITS))
        sent = np.flatnonzero(is_sent)
        self._punctured = np.flatnonzero(~is_sent)
        self._output_at_place = np.empty(len(places), np.intp)
        self._output_at_place[places] = np.resize(sent, len(places))
        self._place_of_output = np.zeros(len(is_sent), np.intp)
        self._place_of_output[sent] = np.resize(places, len(sent))

    def encode(self, blocks: np.ndarray) -> np.ndarray:
        """(frames, data cells) complex64, from (frames, block bytes) uint8."""
        bits = convolve(blocks).take(self._output_at_place, axis=1)
        labels, *lower_bits = np.split(bits, self._constellation.bits, axis=1)
        for bit in lower_bits:
            labels = labels << 1 | bit
        return self._constellation.points.take(labels)

    def decode(self, soft: np.ndarray) -> np.ndarray:
        """(frames, block bytes) uint8, from the frames' `soft_bits`."""
        outputs = soft.reshape(len(soft), -1).take(self._place_of_output, axis=1)
        outputs[:, self._punctured] = 0
        blocks = np.empty((len(soft), self.block_bytes), np.uint8)
        kernels.viterbi(outputs, blocks)
        return blocks


def convolve(blocks: np.ndarray) -> np.ndarray:
    """(frames, 2 * (8 * bytes + tail)) uint8: the encoder's output bits for (frames, bytes)."""
    steps = 8 * blocks.shape[1] + TAIL_BITS
    bits = np.zeros((len(blocks), TAIL_BITS + steps), np.uint8)
    bits[:, TAIL_BITS:-TAIL_BITS] = np.unpackbits(blocks, axis=1)
    outputs = np.empty((len(blocks), steps, 2), np.uint8)
    for index, generator in enumerate(GENERATORS):
        parity = np.zeros((len(blocks), steps), np.uint8)
        for tap in range(TAIL_BITS + 1):
            if generator >> tap & 1:
                parity ^= bits[:, tap : tap + steps]
        outputs[..., index] = parity
    return outputs.reshape(len(blocks), 2 * steps)


def interleaver(link: Link) -> np.ndarray:
    """(data cells * bits,): for each coded bit in turn, its place in a flat (bits, data cells).

    Neighbours go to distant subcarriers, to other symbols, and to bits of other strength.
    """
    cells, depth = link.data_cells, link.constellation.bits
    by_subcarrier = np.argsort(np.nonzero(link.data_mask)[1], kind="stable")
    stride = next(s for s in itertools.count(int(cells * GOLDEN_SECTION)) if math.gcd(s, cells) == 1)
    lap, turn = np.divmod(np.arange(cells * depth), cells)
    return (lap + turn) % depth * cells + by_subcarrier[turn * stride % cells]
