"""The master information block and its channel (TS 36.331, 6.2.2; TS 36.212, 5.3.1; TS 36.211, 6.6)."""

from dataclasses import dataclass, replace

import numpy as np

from ...fec import tail_biting
from ...fec.crc import CRC16, to_bits
from .cell import DFT_SIZES, Cell
from .layout import Layout
from .matched import Matched
from .modulation import combine, demodulate, descramble, modulate, precode
from .rate_matching import convolutional_map, gather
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


def decode(matched: Matched, row: int, layout: Layout, ports: int) -> Mib | None:
    """The MIB in subframe `row`, which is a subframe 0, if so many `ports` sent one whose CRC holds."""
    soft = demodulate(*combine(matched, row, layout.pbch, ports), 2)
    soft = descramble(soft, gold(layout.cell.pci, _QUARTERS * _QUARTER_BITS).reshape(_QUARTERS, -1))
    places = convolutional_map(_WORD, _QUARTER_BITS) + 3 * _WORD * np.arange(_QUARTERS)[:, None]
    # A channel too fast to be interpolated spoils all symbols but the first, and that one is enough.
    for used in (_QUARTER_BITS, _FIRST_SYMBOL_BITS):
        sums = gather(soft[:, :used].ravel(), places[:, :used].ravel(), _QUARTERS * _WORD)
        words = tail_biting.decode(sums.reshape(_QUARTERS, _WORD, 3))
        # Silence decodes as zeros, whose CRC holds.
        sound = (CRC16.remainder(words) == _PORT_MASKS[ports]) & sums.any()
        for quarter in np.flatnonzero(sound).tolist():
            data = np.packbits(words[quarter, :_BITS]).tobytes()
            value = int.from_bytes(data, "big")
            if value >> 21 < len(DFT_SIZES):
                cell = replace(
                    layout.cell,
                    resource_blocks=list(DFT_SIZES)[value >> 21],
                    ports=ports,
                    phich_extended=bool(value >> 20 & 1),
                    phich_resource=value >> 18 & 3,
                )
                return Mib(cell, (value >> 10 & 0xFF) * _QUARTERS + quarter, data)
    return None
