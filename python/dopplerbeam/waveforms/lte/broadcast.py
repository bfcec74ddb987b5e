"""The master information block and its channel (TS 36.331, 6.2.2; TS 36.212, 5.3.1; TS 36.211, 6.6)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...fec import tail_biting
from ...fec.crc import CRC16, to_bits
from .cell import DFT_SIZES, Cell
from .layout import Layout
from .matched import Matched
from .modulation import modulate, precode, signs, soft_qpsk
from .rate_matching import convolutional_map, convolutional_order
from .sequences import gold

FRAME_NUMBERS = 1024
_BITS = 24
_WORD = _BITS + CRC16.width
# A MIB is spread over four radio frames, each of which can be decoded alone.
_QUARTERS, _QUARTER_BITS = 4, 480
# The bits in the channel's first symbol, which has reference signals of its own.
_FIRST_SYMBOL_BITS = 96
_PORT_MASKS = {1: 0x0000, 2: 0xFFFF, 4: 0x5555}


@dataclass(frozen=True)
class Mib:
    """The cell that a MIB describes, the number of its radio frame, and its three bytes."""

    cell: Cell
    sfn: int
    data: bytes


def encode(cell: Cell, sfn: int) -> np.ndarray:
    """(ports, 240) the cells of radio frame `sfn`."""
    width = list(DFT_SIZES).index(cell.resource_blocks)
    value = width << 21 | cell.phich_extended << 20 | cell.phich_resource << 18 | sfn // _QUARTERS << 10
    word = tail_biting.encode(CRC16.attach(to_bits(value, _BITS), _PORT_MASKS[cell.ports]))
    total = _QUARTERS * _QUARTER_BITS
    bits = word.take(convolutional_map(_WORD, total)) ^ gold(cell.pci, total)
    return precode(modulate(bits.reshape(_QUARTERS, -1)[sfn % _QUARTERS], 2), cell.ports)


@lru_cache(32)
def _maps(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The channel's ranked cells, and (quarters, 480) signs that descramble its bits."""
    return layout.ranked(layout.pbch), signs(gold(layout.cell.pci, _QUARTERS * _QUARTER_BITS)).reshape(
        _QUARTERS, -1
    )


def decode(matched: Matched, row: int, layout: Layout, likeliest_sfn: int = 0) -> Mib | None:
    """The MIB in subframe `row`, which is a subframe 0, if the layout's ports sent one whose CRC holds."""
    places, descrambling = _maps(layout)
    soft, mask = soft_qpsk(matched, row, places), _PORT_MASKS[layout.cell.ports]
    order = convolutional_order(_WORD)
    # A channel too fast to be interpolated spoils all symbols but the first, and that one is enough.
    for used in (_QUARTER_BITS, _FIRST_SYMBOL_BITS):
        for quarter in ((likeliest_sfn + n) % _QUARTERS for n in range(_QUARTERS)):
            descrambled = soft[:used] * descrambling[quarter, :used]
            _, value = tail_biting.search(descrambled, np.array([[0, used]], np.int32), order, mask)
            if value is not None and value >> 21 < len(DFT_SIZES):
                cell = _described(layout.cell, value >> 18)
                return Mib(
                    cell, (value >> 10 & 0xFF) * _QUARTERS + quarter, value.to_bytes(_BITS // 8, "big")
                )
    return None


@lru_cache(32)
def _described(cell: Cell, fields: int) -> Cell:
    """With the first six bits of a MIB."""
    width = list(DFT_SIZES)[fields >> 3]
    return replace(
        cell, resource_blocks=width, phich_extended=bool(fields >> 2 & 1), phich_resource=fields & 3
    )
