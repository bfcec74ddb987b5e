"""Two ways to pick candidates from blocks of a stream, and the choice between them."""

import math

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from .correlator import CONVINCING, EXPECTED, NOTHING, SUGGESTIVE, Candidate, Correlator

BLOCK_SYMBOLS = 3  # an overlap-save block is at least this many symbols long
CELL_SYMBOLS = 0.6  # one peak is kept from each stretch this long, so a repeated pilot gives two
# Subcarrier spacings between filters: 16 of them cover ±5, and lose at most 1.7 dB.
SCAN_STEP = 2 / 3
MAX_STRIDE_BYTES = 1 << 21  # about a processor's second cache
MOST_BANKS = 4  # of matched filters, each of which costs as much as a whole search of the prefixes
# Deviations of its floor by which a filter's peak must stand out from the data between the known cells,
# which antennas do not average: 5 to be the highest of its cell, and twice that to be so at 0 dB.
CLEAR_PEAK = 10.0
# Samples of prefix that reach a score of NOTHING at 0 dB on one antenna, where a product's SNR is 1/4,
# with half as many again for echoes and Doppler.
ENOUGH_PREFIX = 6 * NOTHING
PREFIX_BLOCK = 1 << 13  # samples: enough that NumPy's calls cost less than their work


class FilterScanner:
    """Matched filters for the anchor symbol, at each frequency and for each of its values in the cycle.

    Attributes:
        hop: positions in a block. Block 0 begins at `origin`.
        margin, extent: a block reads from `margin` before its first position to `extent` after it.
        strides: the fewest and the most blocks a call.
    """

    def __init__(self, link: Link, correlator: Correlator) -> None:
        self._kernel, pattern = correlator.kernel, correlator.pattern
        count, frequencies = link.subcarriers, native.FREQUENCIES
        block = 1 << (BLOCK_SYMBOLS * (count + link.taps) - 1).bit_length()
        starts = block - count - link.taps + 2
        cells = math.ceil(starts / (CELL_SYMBOLS * count))
        self.hop, self.origin = starts // cells * cells, -int(link.format.bodies[pattern.anchor])
        self.margin, self.extent = 0, max(block - self.origin, self.hop + self._kernel.span)
        # Enough blocks to fill the lanes of one measurement, and more while nothing turns up.
        least = max(1, frequencies // cells)
        self.strides = least, max(least, MAX_STRIDE_BYTES // (8 * link.antennas * self.hop))

        step = min(SCAN_STEP, 2 * pattern.max_offset / frequencies)
        self._frequencies = ((np.arange(frequencies) - frequencies // 2) * step).astype(np.float32)
        turns = np.exp(2j * np.pi * np.outer(np.arange(count), self._frequencies) / count)
        templates = np.fft.ifft(pattern.equaliser(np.array([pattern.anchor]))[:, 0].conj())
        sizes = {"cell": starts // cells, "cells": cells, "taps": link.taps, "antennas": link.antennas}
        self._banks = {}
        for index in pattern.distinct:
            filters = np.fft.fft(templates[index, :, None] * turns, block, axis=0).conj()
            filters = np.ascontiguousarray(filters, np.complex64)
            self._banks[index] = native.Scanner(filters, used=correlator.few, **sizes)

    def scan(self, samples: np.ndarray, blocks: int, first: int) -> list[Candidate]:
        """The candidates, in order, of blocks that begin at position `first`."""
        found = []
        for index, bank in self._banks.items():
            starts, filters = bank.scan(samples[-self.origin :], blocks)
            frequencies = self._frequencies[filters]
            scores = self._kernel.measure(samples, starts, frequencies, index)[0]
            for at in np.flatnonzero(scores >= SUGGESTIVE):
                found.append(Candidate(first + int(starts[at]), float(frequencies[at]), CONVINCING, index))
        return sorted(found)


class PrefixScanner:
    """Peaks of the prefixes' correlation, at a cost that neither the cycle nor the offset's range raises.

    Its attributes are those of `FilterScanner`.
    """

    def __init__(self, link: Link, correlator: Correlator) -> None:
        self._prefixes = correlator.prefixes
        # A peak is the highest of three cells, which end short of the next symbol's.
        self._cell = max(link.subcarriers // 3, 1)
        self.hop = -(-max(PREFIX_BLOCK, self._prefixes.extent) // self._cell) * self._cell
        # The peak lies amid the echoes, most of which come early.
        self.origin, self.margin = 0, self._cell - link.taps // 3
        self.extent = self.hop + 2 * self._cell - self.margin + self._prefixes.extent - 1
        self.strides = 1, 1
        # Where symbols are known to lie, a frame is due at one of them, with one of the cycle's values.
        self._threshold = EXPECTED + math.log(link.symbols * len(correlator.pattern.distinct))

    def scan(self, samples: np.ndarray, blocks: int, first: int) -> list[Candidate]:
        """The candidates, in order, of a block that begins at position `first`."""
        sums, scores = self._prefixes.correlate(samples)
        heights = scores.reshape(-1, self._cell)
        tops = heights.max(axis=1)
        # Two blocks see a peak at their border a little differently: neither may leave it to the other.
        tops[[0, -1]] /= 2
        cells = 1 + np.flatnonzero((tops[1:-1] > tops[:-2]) & (tops[1:-1] >= tops[2:]))
        peaks = cells * self._cell + heights[cells].argmax(axis=1)
        return [
            Candidate(first + at - self._cell, float(np.angle(sums[at])) / (2 * np.pi), self._threshold, None)
            for at in peaks[scores[peaks] >= NOTHING].tolist()
        ]


def choose_scanner(link: Link, correlator: Correlator) -> FilterScanner | PrefixScanner:
    """Filters, which bear any Doppler, unless they are many or one symbol is too little for them."""
    known = link.known_cells
    peak = known.mask[known.anchor].sum() / math.sqrt(link.taps)
    clear = known.is_preamble or (len(known.reference) == 1 and peak >= CLEAR_PEAK)
    suited = clear and len(correlator.pattern.distinct) <= MOST_BANKS
    if suited or correlator.prefixes.count * len(correlator.antennas) < ENOUGH_PREFIX:
        return FilterScanner(link, correlator)
    return PrefixScanner(link, correlator)
