"""From the array stream to its preambles: the search, and a look at the long training field of each onset."""

import heapq
from typing import NamedTuple

import numpy as np

from .acquisition import CLEAR, Arrival, acquire
from .balance import MEASURED, Balance
from .ppdu import SHORT_FIELD_SAMPLES
from .rates import SYMBOL_SAMPLES
from .search import PERIOD, SPAN, Onset, TrainingSearch

# Silence before the stream, for a packet that begins with it or has lost its short training field.
_SILENCE = 2 * SHORT_FIELD_SAMPLES
# A preamble is found within this many samples of its first.
LATEST = max(SPAN + _SILENCE + SYMBOL_SAMPLES, MEASURED)


class Preamble(NamedTuple):
    """An arrival, the `Balance.view` that showed it best, and the sample by which it was `found`."""

    arrival: Arrival
    view: np.ndarray | None
    found: int


class PreambleFinder:
    """Follows a stream from its sample `first`. It reads the samples in place, and keeps the last few."""

    def __init__(self, antennas: int, first: int) -> None:
        self._search, self._balance = TrainingSearch(first - _SILENCE), Balance(antennas, first)
        self._onsets: list[tuple[int, Onset]] = []  # a heap, by when they are due
        self._last_arrival = first - LATEST
        self._first, self._earlier = first, np.zeros((LATEST, antennas), np.complex64)

    def process(self, samples: np.ndarray) -> list[Preamble]:
        """Those that the next contiguous (samples, antennas) complex64 show, in order."""
        balance, last, preambles = self._balance, self._first + len(samples), []
        while True:
            end = min(last, balance.due)
            for onset in self._search.process(self._between(samples, self._search.sample, end), balance.view):
                # The long field's onset waits for the short field's, which leaves fewer CFOs to try.
                heapq.heappush(self._onsets, (onset.sample + SPAN + onset.period - PERIOD, onset))
            while self._onsets and self._onsets[0][0] <= end:
                due, onset = heapq.heappop(self._onsets)
                # A preamble gives an onset for each field, and noise may add more.
                if onset.sample >= self._last_arrival + SHORT_FIELD_SAMPLES:
                    preambles += self._acquire(
                        self._between(samples, onset.sample, onset.sample + SPAN), onset, due
                    )
            if end < balance.due:
                break
            balance.update(self._between(samples, end - MEASURED, end))
        self._first, self._earlier = last, self._between(samples, last - LATEST, last).copy()
        return preambles

    def _between(self, samples: np.ndarray, first: int, end: int) -> np.ndarray:
        first, end = first - self._first, end - self._first
        if first >= 0:
            return samples[first:end]
        return np.concatenate([self._earlier[LATEST + first : LATEST + end], samples[: max(end, 0)]])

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
