"""The control region: PCFICH and PDCCH (TS 36.211, 6.7 and 6.8; TS 36.212, 5.3; TS 36.213, 9.1.1)."""

from functools import lru_cache

import numpy as np

from ...fec import tail_biting
from ...fec.crc import CRC16
from . import dci
from .cell import SI_RNTI, Cell
from .layout import CCE_CELLS, Layout
from .matched import Matched
from .modulation import combine, demodulate, descramble, modulate, precode
from .rate_matching import convolutional_map, gather
from .sequences import gold

_CCE_BITS = 2 * CCE_CELLS
# Table 5.3.4-1: the codewords of CFI 1, 2 and 3.
_CFI_WORDS = (np.arange(32) % 3 != np.arange(3)[:, None]).astype(np.uint8)
# Table 9.1.1-1: the candidates at each aggregation level.
_COMMON = {8: 2, 4: 4}
_DEDICATED = {8: 2, 4: 2, 2: 6, 1: 6}


def _cfi_words(pci: int, subframe: int) -> np.ndarray:
    return _CFI_WORDS ^ gold(((subframe + 1) * (2 * pci + 1) << 9) + pci, _CFI_WORDS.shape[1])


def encode_cfi(cell: Cell, subframe: int, cfi: int) -> np.ndarray:
    """(ports, 16) the cells of the PCFICH."""
    return precode(modulate(_cfi_words(cell.pci, subframe)[cfi - 1], 2), cell.ports)


def decode_cfi(matched: Matched, row: int, layout: Layout, subframe: int) -> int:
    """The likeliest control format indicator."""
    soft = demodulate(*combine(matched, row, layout.pcfich, layout.cell.ports), 2)
    return int((_cfi_words(layout.cell.pci, subframe) @ soft).argmax()) + 1


def candidates(format: str, rnti: int, subframe: int, elements: int) -> list[range]:
    """The runs of control channel elements in which a message for `rnti` may lie, the longest first."""
    spaces = [] if format == "1" else [(0, _COMMON)]
    if rnti != SI_RNTI:
        spaces.append((rnti * pow(39827, subframe + 1, 65537) % 65537, _DEDICATED))
    runs = [
        range(first := level * ((start + n) % (elements // level)), first + level)
        for start, counts in spaces
        for level, count in counts.items()
        for n in range(min(count, elements // level))
    ]
    return sorted(dict.fromkeys(runs), key=len, reverse=True)


def encode_message(cell: Cell, subframe: int, rnti: int, message: np.ndarray, run: range) -> np.ndarray:
    """(ports, 36 · len(run)) the cells of a message in the control channel elements `run`."""
    word = tail_biting.encode(CRC16.attach(message, rnti))
    bits = word.take(convolutional_map(len(word), _CCE_BITS * len(run)))
    scrambling = gold((subframe << 9) + cell.pci, _CCE_BITS * run.stop)[_CCE_BITS * run.start :]
    return precode(modulate(bits ^ scrambling, 2), cell.ports)


def find_assignments(
    matched: Matched, row: int, layout: Layout, subframe: int, cfi: int, rnti: int
) -> list[dci.Assignment]:
    """The different assignments whose CRC holds with the mask `rnti`. No other mask is ever looked at."""
    cell, cells = layout.cell, layout.pdcch(cfi)
    if not len(cells):
        return []
    soft = demodulate(*combine(matched, row, cells, cell.ports), 2)
    soft = descramble(soft, gold((subframe << 9) + cell.pci, len(soft)))
    found = []
    for format in ("1A", "1C" if rnti == SI_RNTI else "1"):
        bits = dci.message_bits(format, cell.resource_blocks) + CRC16.width
        count, sources, places = _search_map(format, bits, rnti, subframe, len(cells) // CCE_CELLS)
        words = tail_biting.decode(gather(soft[sources], places, count * bits).reshape(count, bits, 3))
        for word in words[CRC16.remainder(words) == rnti]:
            found.append(dci.unpack(format, cell.resource_blocks, rnti, word[: -CRC16.width].tobytes()))
    return [assignment for assignment in dict.fromkeys(found) if assignment]


@lru_cache(128)
def _search_map(
    format: str, bits: int, rnti: int, subframe: int, elements: int
) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of candidates, all their soft values' indices, and the place of each among the codewords."""
    runs = candidates(format, rnti, subframe, elements)
    sources = [np.arange(_CCE_BITS * run.start, _CCE_BITS * run.stop) for run in runs]
    places = [convolutional_map(bits, len(source)) + 3 * bits * n for n, source in enumerate(sources)]
    none = np.empty(0, np.intp)
    return len(runs), np.concatenate([none, *sources]), np.concatenate([none, *places])
