"""The control region: PCFICH and PDCCH (TS 36.211, 6.7 and 6.8; TS 36.212, 5.3; TS 36.213, 9.1.1)."""

from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from ..._native import lte as kernels
from ...fec import tail_biting
from ...fec.crc import CRC16, to_bits
from . import dci
from .cell import SI_RNTI, Cell
from .layout import CCE_CELLS, Layout
from .matched import Matched
from .modulation import modulate, precode, signs
from .rate_matching import convolutional_map, convolutional_order
from .sequences import gold

_CCE_BITS = 2 * CCE_CELLS
# Table 5.3.4-1: the codewords of CFI 1, 2 and 3.
_CFI_WORDS = (np.arange(32) % 3 != np.arange(3)[:, None]).astype(np.uint8)
# Table 9.1.1-1: the candidates at each aggregation level.
_COMMON = {8: 2, 4: 4}
_DEDICATED = {8: 2, 4: 2, 2: 6, 1: 6}


def _cfi_words(pci: int, subframe: int) -> np.ndarray:
    return _CFI_WORDS ^ gold(((subframe + 1) * (2 * pci + 1) << 9) + pci, _CFI_WORDS.shape[1])


@lru_cache(64)
def encode_cfi(cell: Cell, subframe: int, cfi: int) -> np.ndarray:
    """(ports, 16) the cells of the PCFICH."""
    return precode(modulate(_cfi_words(cell.pci, subframe)[cfi - 1], 2), cell.ports)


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


@lru_cache(64)
def encode_message(cell: Cell, subframe: int, rnti: int, format: str, message: int, run: range) -> np.ndarray:
    """(ports, 36 · len(run)) the cells of a message in the control channel elements `run`."""
    word = tail_biting.encode(
        CRC16.attach(to_bits(message, dci.message_bits(format, cell.resource_blocks)), rnti)
    )
    bits = word.take(convolutional_map(len(word), _CCE_BITS * len(run)))
    scrambling = gold((subframe << 9) + cell.pci, _CCE_BITS * run.stop)[_CCE_BITS * run.start :]
    return precode(modulate(bits ^ scrambling, 2), cell.ports)


class ControlRegion:
    """Reads one cell's control region for one identifier. No other mask is ever looked at."""

    def __init__(self, layout: Layout, rnti: int) -> None:
        self._layout, self._rnti = layout, rnti
        pci = layout.cell.pci
        self._pcfich = layout.ranked(layout.pcfich)
        self._cfi_signs = np.array([-signs(_cfi_words(pci, subframe)) for subframe in range(10)])
        self._formats = ("1A", "1C") if rnti == SI_RNTI else ("1", "1A")
        self._space = cache(self._search_space)

    def cfis(self, matched: Matched, subframes: list[int]) -> list[int]:
        """The likeliest control format indicator in each row, whose numbers are `subframes`."""
        return [
            word + 1 for word in kernels.likeliest_words(*matched, self._pcfich, self._cfi_signs, subframes)
        ]

    def assignments(
        self, matched: Matched, subframes: list[int], cfis: list[int]
    ) -> list[Iterator[dci.Assignment]]:
        """In each row, the different ones whose CRC holds. The search goes on only as they are asked for."""
        jobs = list(enumerate(map(self._space, subframes, cfis)))
        firsts = kernels.find_messages(*matched, jobs, 0)
        return [self._resume(matched, job, first) for job, first in zip(jobs, firsts, strict=True)]

    def _resume(
        self, matched: Matched, job: tuple[int, kernels.SearchSpace], found: tuple[int, int, int] | None
    ) -> Iterator[dci.Assignment]:
        width, seen = self._layout.cell.resource_blocks, []
        while found:
            tried, format, message = found
            if found[1:] not in seen and (
                each := dci.unpack(self._formats[format], width, self._rnti, message)
            ):
                yield each
            seen.append(found[1:])
            (found,) = kernels.find_messages(*matched, [job], tried)

    def _search_space(self, subframe: int, cfi: int) -> kernels.SearchSpace:
        layout, formats = self._layout, []
        places = layout.ranked(layout.pdcch(cfi))
        for format in self._formats:
            elements = candidates(format, self._rnti, subframe, len(places) // CCE_CELLS)
            runs = _CCE_BITS * np.array([(run.start, run.stop) for run in elements], np.int32).reshape(-1, 2)
            bits = dci.message_bits(format, layout.cell.resource_blocks) + CRC16.width
            formats.append((runs, convolutional_order(bits)))
        descrambling = signs(gold((subframe << 9) + layout.cell.pci, 2 * len(places)))
        return kernels.SearchSpace(places, layout.formats[0].data_cells, descrambling, self._rnti, formats)
