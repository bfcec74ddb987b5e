"""The convolutional code, punctured and interleaved over one frame."""

import itertools
import math

import numpy as np

from ...fec import convolutional
from ...fec.convolutional import TAIL_BITS
from ...fec.soft_bits import FrameBits
from ...model.link import Link
from ...support.errors import InputError

RATES = {f"conv-{rate}": rate for rate in convolutional.PUNCTURING}
GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


class FrameCode:
    """Maps a block of bytes onto a frame's data cells, and back.

    Attributes:
        block_bytes: how many bytes a frame holds.
    """

    def __init__(self, link: Link) -> None:
        if link.code not in RATES:
            raise InputError(
                f"packets need a code, but the link's code is '{link.code}'. Choose from: {', '.join(RATES)}."
            )
        self._bits, rate = FrameBits(link.format.mapping), RATES[link.code]
        places = interleaver(link.data_mask, self._bits)
        self.block_bytes = max(convolutional.steps_within(rate, len(places)) - TAIL_BITS, 0) // 8

        is_sent = convolutional.sent_outputs(rate, 8 * self.block_bytes + TAIL_BITS)
        sent = np.flatnonzero(is_sent)
        self._punctured = np.flatnonzero(~is_sent)
        self._output_at_place = np.empty(len(places), np.intp)
        self._output_at_place[places] = np.resize(sent, len(places))
        self._place_of_output = np.zeros(len(is_sent), np.intp)
        self._place_of_output[sent] = np.resize(places, len(sent))

    def encode(self, blocks: np.ndarray) -> np.ndarray:
        """(frames, data cells) complex64, from (frames, block bytes) uint8."""
        bits = np.unpackbits(blocks, axis=1, count=8 * self.block_bytes + TAIL_BITS)
        return self._bits.cells(convolutional.convolve(bits).take(self._output_at_place, axis=1))

    def decode(self, cells: np.ndarray, variances: np.ndarray | None) -> np.ndarray:
        """(frames, block bytes) uint8, from (frames, data cells) and the power of their errors."""
        outputs = self._bits.soft(cells, variances).take(self._place_of_output, axis=1)
        outputs[:, self._punctured] = 0
        return np.packbits(convolutional.viterbi(outputs), axis=1)


def interleaver(data_mask: np.ndarray, bits: FrameBits) -> np.ndarray:
    """(bits in a frame,): for each coded bit in turn, its place among `bits`.

    Neighbours go to distant subcarriers, to other symbols, and to bits of other strength.
    """
    depth, cells = bits.places.shape
    by_subcarrier = np.argsort(np.nonzero(data_mask)[1], kind="stable")
    stride = next(s for s in itertools.count(int(cells * GOLDEN_SECTION)) if math.gcd(s, cells) == 1)
    lap, turn = np.divmod(np.arange(cells * depth), cells)
    places = bits.places[(lap + turn) % depth, by_subcarrier[turn * stride % cells]]
    return places[places >= 0]
