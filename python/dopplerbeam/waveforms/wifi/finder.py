"""From the array stream to its preambles: the search, and a look at the long training field of each onset."""

import heapq
from typing import NamedTuple

import numpy as np

from .acquisition import CLEAR, Arrival, acquire
from .balance import MEASURED, Balance
from .ppdu import SHORT_FIELD_SAMPLES
from .rates import SYMBOL_SAMPLES
from .search import PERIOD, SPAN, Onset, TrainingSearch
from .window import StreamWindow

# Silence before the stream, for a packet that begins with it or has lost its short training field.
_SILENCE = 2 * SHORT_FIELD_SAMPLES
# A preamble is found within this many samples of its first.
LATEST = max(SPAN + _SILENCE + SYMBOL_SAMPLES, MEASURED)


class Preamble(NamedTuple):
    """An arrival, the `Balance.view` that showed it best, and the sample by which it was `found`."""

    arrival: Arrival
    view: np.ndarray | None
    found: int


def after_silence(antennas: int, first: int) -> StreamWindow:
    """The window on a stream that begins at sample `first`. A preamble may seem to begin before that."""
    window = StreamWindow(antennas, first - LATEST)
    window.append(np.zeros((LATEST, antennas), np.complex64))
    window.keep(first - LATEST)
    return window


class PreambleFinder:
    """Follows a stream from its sample `first`. It reads the samples in place, and keeps the last few."""

    def __init__(self, antennas: int, first: int) -> None:
        self._search, self._balance = TrainingSearch(antennas, first - _SILENCE), Balance(antennas, first)
        self._search.process(np.zeros((_SILENCE, antennas), np.complex64), None)
        self._onsets: list[tuple[int, Onset]] = []  # a heap, by when they are due
        self._last_arrival = first - LATEST
        self._window = after_silence(antennas, first)

    def process(self, samples: np.ndarray) -> list[Preamble]:
        """Those that the next contiguous (samples, antennas) complex64 show, in order."""
        balance, window, end, preambles = self._balance, self._window, self._window.end, []
        window.append(samples)
        while end < window.end:
            first, end = end, min(window.end, balance.due)
            for onset in self._search.process(window.between(first, end), balance.view):
                # The long field's onset waits for the short field's, which leaves fewer CFOs to try.
                heapq.heappush(self._onsets, (onset.sample + SPAN + onset.period - PERIOD, onset))
            while self._onsets and self._onsets[0][0] <= end:
                due, onset = heapq.heappop(self._onsets)
                # A preamble gives an onset for each field, and noise may add more.
                if onset.sample >= self._last_arrival + SHORT_FIELD_SAMPLES:
                    preambles += self._acquire(window.between(onset.sample, onset.sample + SPAN), onset, due)
            if end == balance.due:
                balance.update(window.between(end - MEASURED, end))
        window.keep(end - LATEST)
        return preambles

    def _acquire(self, samples: np.ndarray, onset: Onset, due: int) -> list[Preamble]:
        arrival, view = acquire(samples, None, onset), None
        if self._balance.view is not None and not (arrival and arrival.contrast > CLEAR):
            other = acquire(samples, self._balance.view, onset)
            if other and (not arrival or other.contrast > arrival.contrast):
                arrival, view = other, self._balance.view
        if not arrival:
            return []
        self._last_arrival = arrival.sample
        return [Preamble(arrival, view, due)]
