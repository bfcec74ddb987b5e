"""The pilot as the search sees it: its filters, its blind spots, and a close look at one place."""

import math
from typing import NamedTuple

import numpy as np

from ..._native import sync as native
from ...model.grid import subcarrier_numbers
from ...model.link import Link
from .window import Window

# Scores: about -log of the chance that one look at noise or data does as well.
NOTHING = 7.0  # on few antennas: more will not help
SUGGESTIVE = 9.0  # worth a close look
CONFIRMING = 11.0  # enough where the last frame ends, at its frequency
EXPECTED = 14.0  # enough where a frame is due, at any frequency
CONVINCING = 22.0  # enough anywhere
PLAIN = 100.0  # on few antennas: more are not needed

MAX_OFFSET = 6.0  # subcarrier spacings: an oscillator 4 off, and the Doppler spectrum around that
SCAN_STEP = 2 / 3  # subcarrier spacings between the search's filters
# Of the pilot's mean power. Weaker cells are not inverted in full, which would lift their noise.
WEAK_CELL = 0.1
RESEMBLANCE = 0.5  # a correlation, in power, at which two waveforms can be mistaken for each other

# Antennas times subcarriers that a quick look and a thorough look use, and the fewest antennas.
QUICK_CELLS, THOROUGH_CELLS, FEWEST_ANTENNAS = 1 << 10, 1 << 14, 4
# Larger arrays work at lower SNR, so beyond this size a quick look grows with the array.
LARGE_ARRAY = 64

MAX_LOOKS = 4
SETTLED_FREQUENCY, LOOSE_FREQUENCY = 0.04, 0.3  # subcarrier spacings


class Place(NamedTuple):
    """Where a frame may begin, at what frequency, and the score that it must reach there."""

    position: int
    frequency: float
    threshold: float


class Pilot:
    """Looks for one link's pilot.

    Attributes:
        meter: the kernel that measures delay profiles.
        lead: samples from a frame's start to the window that is measured.
        reach: how many samples, either way, one look sees beyond the taps.
        max_offset: the largest frequency that the pilot can tell from a delay, in subcarrier spacings.
        few: antennas that a quick look uses.
        repeats: later symbols of the grid that resemble the pilot.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        cells = link.grid[0].astype(np.complex128)
        used = np.flatnonzero(cells)
        cells /= np.sqrt(np.mean(np.abs(cells[used]) ** 2))
        self._equaliser = cells.conj() / (np.abs(cells) ** 2 + WEAK_CELL)
        # A pilot on every second subcarrier repeats after half a symbol, and so does its profile.
        period = link.subcarriers // math.gcd(link.subcarriers, *np.diff(used).tolist())

        spare = (link.cyclic_prefix + 1 - link.taps) // 2
        self.lead = link.cyclic_prefix - spare
        self.reach = min(max(link.taps, link.subcarriers // 8), (period - link.taps) // 2)
        self.max_offset = self._unambiguous_offset(cells)
        later = np.nan_to_num(link.grid[1:])
        mostly_known = np.flatnonzero(np.count_nonzero(later, axis=1) >= RESEMBLANCE * len(used))
        self.repeats = (1 + mostly_known[self._resemblance(later[mostly_known]) > RESEMBLANCE]).tolist()

        quick_cells = QUICK_CELLS * max(1, link.antennas // LARGE_ARRAY)
        self.few = self._antennas_for(quick_cells)
        many = max(self.few, self._antennas_for(THOROUGH_CELLS))
        delay = (self.reach - spare) / link.subcarriers
        weights = self._equaliser * np.exp(-2j * np.pi * delay * subcarrier_numbers(link.subcarriers))
        self.meter = native.Pilot(
            weights.astype(np.complex64),
            taps=link.taps,
            reach=self.reach,
            period=period,
            max_offset=self.max_offset,
            antennas=link.antennas,
            few=self.few,
            many=many,
            frame=link.frame_samples,
        )

    @property
    def span(self) -> int:
        """Samples from a place's position to the last that `examine` may read."""
        return self.lead + self._link.subcarriers + self.wander

    @property
    def wander(self) -> int:
        """How many samples, either way, `examine` may move from a place."""
        return 2 * self.reach

    def filters(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        """The search's frequencies (F,), and the spectra (block, F) of their matched filters."""
        count, length = native.FREQUENCIES, self._link.subcarriers
        frequencies = (np.arange(count) - count // 2) * min(SCAN_STEP, 2 * self.max_offset / count)
        turns = np.outer(np.arange(length), frequencies) / length
        templates = np.fft.ifft(self._equaliser.conj())[:, None] * np.exp(2j * np.pi * turns)
        spectra = np.fft.fft(templates, block, axis=0).conj()
        return frequencies.astype(np.float32), np.ascontiguousarray(spectra, np.complex64)

    def survey(self, window: Window, position: int, frequency: float, *, thorough: bool) -> native.Sighting:
        """One look, at frequencies around `frequency`, for a frame that begins near `position`."""
        first = position + self.lead
        return self.meter.survey(window.read(first, first + self._link.subcarriers), frequency, thorough)

    def examine(self, window: Window, place: Place) -> tuple[int, native.Sighting, float]:
        """Home in on a pilot: the last look's position, what it showed, and the best score."""
        position, frequency = place.position, place.frequency
        score, thorough = 0.0, False
        for look in range(1, MAX_LOOKS + 1):
            sighting = self.survey(window, position, frequency, thorough=thorough)
            score = max(score, sighting.score)
            final = thorough or score >= PLAIN or self.few == self._link.antennas
            if score < (SUGGESTIVE if final else NOTHING) or look == MAX_LOOKS:
                break
            # What leaks from a frequency error matters only beside what else is unexplained.
            tolerance = SETTLED_FREQUENCY + LOOSE_FREQUENCY * (1 - sighting.strength)
            if final and abs(sighting.shift) <= 1 and abs(sighting.look_frequency - frequency) < tolerance:
                break
            moved = position + sighting.shift - place.position
            position = place.position + max(-self.wander, min(moved, self.wander))
            frequency, thorough = sighting.look_frequency, score < PLAIN
        return position, sighting, score

    def _antennas_for(self, cells: int) -> int:
        return min(self._link.antennas, max(FEWEST_ANTENNAS, cells // self._link.subcarriers))

    def _resemblance(self, rows: np.ndarray) -> np.ndarray:
        """(rows,) from 0 to 1: how much each row of cells is like the pilot, at the best delay."""
        matched = rows.astype(np.complex128) * self._equaliser
        peaks = np.max(np.abs(np.fft.fft(matched, 2 * matched.shape[1])) ** 2, axis=1)
        energies = np.sum(np.abs(matched) ** 2, axis=1) * np.count_nonzero(self._equaliser)
        return peaks / np.maximum(energies, np.finfo(float).tiny)

    def _unambiguous_offset(self, cells: np.ndarray) -> float:
        """A chirp moved by a subcarrier is the same chirp, delayed. Only half that move can be told."""
        moves = np.arange(1, 2 * int(MAX_OFFSET))
        alike = moves[self._resemblance(np.array([np.roll(cells, move) for move in moves])) > RESEMBLANCE]
        return alike[0] / 2 + 2 * SETTLED_FREQUENCY if len(alike) else MAX_OFFSET
