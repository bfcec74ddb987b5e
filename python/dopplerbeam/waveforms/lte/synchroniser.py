"""From the array stream to the numbered subframes of one cell."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.stepwise import Steps, finish
from .acquisition import Heard, listen, neighbours, rewind
from .cell import BASE_SIZE, SUBFRAME_TICKS, Cell, check_choice, dft_size
from .epoch import EPOCH
from .lock import Lock, Subframes
from .search import WINDOW
from .stream import History

# So many windows are searched in a row, and so long may a stronger cell take to give its MIB. Then only
# every third is searched, which loses nothing of a cell that stays: it is followed back in time.
_EAGER_SEARCHES, _IDLE_STRIDE = 4, 3
# How far back that goes: over all of the eager searches, and one idle stride.
_MEMORY = (_EAGER_SEARCHES + _IDLE_STRIDE) * WINDOW
# After the eager searches, the followed cell's neighbours are listed after a second. The pause then doubles,
# up to four seconds, for as long as no new one is heard.
_SURVEY_STRIDE, _LONGEST_SURVEY_STRIDE = 50, 200
# A listing then takes a step with one of so many epochs, which spreads its work over a second or so.
_SURVEY_PACE = 4
# A cut reads a few ticks beyond its subframes, and never as much as a symbol.
_MARGIN = BASE_SIZE


@dataclass
class Station:
    """A cell that was heard. Its width and ports mean nothing until `described`.

    Attributes:
        mibs: those read while it was not followed.
    """

    cell: Cell
    offset_hz: float
    described: bool = False
    mibs: int = 0

    def summary(self) -> dict[str, Any]:
        return {
            "pci": self.cell.pci,
            "duplex": self.cell.duplex,
            "prefix": "extended" if self.cell.extended_prefix else "normal",
            "resource_blocks": self.cell.resource_blocks if self.described else None,
            "ports": self.cell.ports if self.described else None,
            "offset_hz": self.offset_hz,
            "mibs": self.mibs,
        }


class Synchroniser:
    """Searches while it has no lock, and follows while it has one. The stream's cuts change nothing.

    Args:
        sample_rate: a multiple of 1.92 MS/s.
        pci: the cell to follow. By default the strongest, and after a loss the same if it is still heard.

    Attributes:
        stations: the cells heard so far, by PCI.
        followed: the one followed last.
        losses: how often it was lost.
    """

    def __init__(self, antennas: int, sample_rate: float, pci: int | None = None) -> None:
        if pci is not None:
            check_choice("pci", pci, range(504))
        self._antennas, self._size = antennas, dft_size(sample_rate)
        self._pci = pci
        self._history = History(antennas, self._size // BASE_SIZE)
        self.stations: dict[int, Station] = {}
        self.followed: Station | None = None
        self.losses = 0
        self._lock: Lock | None = None
        # In ticks: the start of the next window to be searched, and of what may still be delivered.
        self._window = self._locked_window = 0
        self._since = 0.0
        self._searches = 0  # Since the lock was last made or lost.
        self._survey: Steps[None] | None = None  # in hand
        self._survey_stride = _SURVEY_STRIDE

    @property
    def locked(self) -> bool:
        return self._lock is not None

    def process(self, samples: np.ndarray) -> Iterator[Subframes]:
        """The subframes that the next finite (samples, antennas) complete. They are cut when asked for."""
        if samples.ndim != 2 or samples.shape[1] != self._antennas:
            raise InputError(
                f"The samples must have the shape (samples, {self._antennas}), not {samples.shape}."
            )
        self._history.append(samples)
        return self._run(False)

    def flush(self) -> Iterator[Subframes]:
        """Those still held at the stream's end."""
        return self._run(True)

    def _run(self, ended: bool) -> Iterator[Subframes]:
        try:
            yield from self._advance(ended)
        finally:
            self._history.keep()

    def _advance(self, ended: bool) -> Iterator[Subframes]:
        end = self._history.end / self._history.oversampling
        whole = end if ended else end - _MARGIN
        while True:
            lock = self._lock
            if lock is None:
                if self._window + (SUBFRAME_TICKS if ended else WINDOW + _MARGIN) > end:
                    return
                self._search(end)
            elif lock.lost or (ended and lock.follower.start >= end):
                self._end_survey()
                yield from self._delivered(lock.close())
                if not (lock.lost or lock.held):
                    return
                self._lock, self._searches = None, 0
                self.losses += lock.lost
                # Never the same window again, or a lock that fails at once would be made for ever.
                self._window = max(math.ceil(self._since), self._locked_window + WINDOW // 4)
            elif ended or lock.follower.stop <= whole:
                batches = self._delivered(lock.step(self._since, whole))
                self._look_around(lock, end)
                yield from batches
            else:
                yield from self._delivered(lock.hasten(self._since, whole))
                return

    def _delivered(self, batches: list[Subframes]) -> list[Subframes]:
        if batches and self.followed:
            self.followed.offset_hz = batches[-1].offset_hz[-1]
            # After an overflow, the next whole subframe may begin before this one's time is up.
            self._since = batches[-1].sample[-1] / self._history.oversampling + BASE_SIZE
        return batches

    def _look_around(self, lock: Lock, end: float) -> None:
        """Lists the neighbours, when that is due."""
        if self._window + WINDOW <= self._since:
            self._end_survey()
            ticks = self._window - _MARGIN, self._window + WINDOW + _MARGIN
            window = self._history.excerpt(*(each * self._history.oversampling for each in ticks))
            carrier = lock.cell, lock.follower.offset_hz, lock.follower.interfered
            self._survey = self._list_later(neighbours(window, self._window, end, *carrier))
            self._next_window(self._survey_stride)
            if self._searches >= _EAGER_SEARCHES:
                self._survey_stride = min(2 * self._survey_stride, _LONGEST_SURVEY_STRIDE)
        elif self._survey and lock.follower.first // EPOCH % _SURVEY_PACE == 0 and next(self._survey, True):
            self._survey = None
        self._forget(min(self._since, self._window))

    def _list_later(self, listening: Steps[list[Heard]]) -> Steps[None]:
        heard = yield from listening
        if any(each.follower.cell.pci not in self.stations for each in heard):
            self._survey_stride = _SURVEY_STRIDE
        self._list(heard)

    def _end_survey(self) -> None:
        if self._survey:
            finish(self._survey)
        self._survey = None

    def _search(self, end: float) -> None:
        heard = finish(listen(self._history, self._window, end))
        chosen = self._choose(heard)
        self._list([replace(each, mibs={}) if each is chosen else each for each in heard])
        if chosen:
            self._lock = Lock(chosen, self._size)
            self.followed = self.stations[self._lock.cell.pci]
            self.followed.cell, self.followed.described = self._lock.cell, True
            rewind(chosen.follower, self._window, self._since, min(end, self._window + WINDOW))
            self._locked_window, self._searches, self._survey_stride = self._window, 0, _SURVEY_STRIDE
            self._next_window(_SURVEY_STRIDE)
        else:
            self._next_window(_IDLE_STRIDE)
            self._since = max(self._since, self._window - _MEMORY)
            self._forget(self._since)

    def _choose(self, heard: list[Heard]) -> Heard | None:
        usable = [each for each in heard if not each.follower.cell.extended_prefix]
        wanted = self.followed.cell.pci if self._pci is None and self.followed else self._pci
        named = [each for each in usable if each.follower.cell.pci == wanted]
        if self._pci is not None:
            usable = named
        elif self._searches + 1 < _EAGER_SEARCHES:
            usable = (named or usable)[:1]
        return next((each for each in named + usable if each.mibs), None)

    def _list(self, heard: list[Heard]) -> None:
        for each in heard:
            cell, offset_hz = each.follower.cell, each.follower.offset_hz
            station = self.stations.setdefault(cell.pci, Station(cell, offset_hz))
            station.offset_hz = offset_hz
            for mib in each.mibs.values():
                station.cell, station.described = mib.cell, True
                station.mibs += 1

    def _next_window(self, stride: int) -> None:
        self._searches += 1
        self._window += WINDOW * (1 if self._searches < _EAGER_SEARCHES else stride)

    def _forget(self, before: float) -> None:
        self._history.forget(int(before - _MARGIN) * self._history.oversampling)
