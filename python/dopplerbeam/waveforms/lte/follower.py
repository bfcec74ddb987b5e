"""Follows one cell's timing and carrier, and cuts its subframes, half a radio frame at a time.

Timing and presence come from the reference signals' correlation across subcarriers, and the carrier from the
prefixes. Neither compares one symbol with another, so both hold however little of the channel outlasts one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .cell import BASE_RATE, BASE_SIZE, SPACING_HZ, SUBFRAME_TICKS, Cell, frequencies
from .layout import layout_of
from .sequences import SYNC_SUBCARRIERS, reference_values, sss
from .stream import History
from .timeline import Timeline

EPOCH = 5
# The earliest echo is put this many ticks into the symbol, since its place is known only about so well.
LEAD = 1.0
# Reference signals lie 6 subcarriers apart, so a radian between neighbours is a delay of so many ticks.
_TICKS_A_RADIAN = BASE_SIZE / 6 / (2 * np.pi)
# How far fading moves the mean delay about, in ticks: a third of the spread of a vehicular channel.
_WANDER = 0.3
# An epoch teaches nothing unless its reference signals stand this many standard deviations above noise.
_LEAST_EVIDENCE = 4.0
# The weights of a new epoch in averages over 25 ms and over 200 ms.
_QUICK, _SLOW = 0.2, 0.025
# How far the carrier moves in an epoch as a train passes a mast 50 m from the track: v² / (λ · 50 m).
_DRIFT_HZ = 15.0
# Timing errors are worked off over so many subframes, so that the channel that is handed on never jumps.
_SLEW = 40
_PROFILE_BINS = 256
# An echo counts if it has this share of the strongest one's power.
_WEAKEST_ECHO = 0.1


@dataclass(frozen=True)
class Cut:
    """The downlink subframes of one epoch that the stream holds whole.

    Attributes:
        index: (subframes,) their numbers, whose remainder by 10 is that within the radio frame.
        starts: (subframes,) where the earliest echo begins, in ticks.
        cells: (antennas, subframes, symbols, size) complex64 in FFT order.
        offset_hz, clock: what was removed from them. `clock` is the share by which the receiver's is fast.
        evidence: (subframes,) for the cell's presence; standard normal in its absence.
        level: the power of the reference signals, as a share of a sample's.
        slipped: whether the SSS came at a time that no echo explains, as after a small overflow.
    """

    index: np.ndarray
    starts: np.ndarray
    cells: np.ndarray
    offset_hz: float
    clock: float
    evidence: np.ndarray
    level: float
    slipped: bool

    def samples(self, rows: np.ndarray | slice, size: int, subcarriers: int) -> np.ndarray:
        """(rows, symbols, size, antennas) complex64 time samples of the band that a DFT of `size` spans."""
        signed = _signed(size)
        cells = self.cells[:, rows] if size == self.cells.shape[-1] else self.cells[:, rows][..., signed]
        samples = fft.ifft(cells, norm="ortho")
        # A wrong clock also stretches each symbol. Where that leaks over -40 dB, its slope undoes it.
        if abs(self.clock) * subcarriers > 0.01:
            slopes = fft.ifft(cells * (2j * np.pi * signed / size).astype(np.complex64), norm="ortho")
            samples += slopes * (self.clock * (np.arange(size) - size / 2)).astype(np.float32)
        return np.ascontiguousarray(np.moveaxis(samples, 0, 3))


def _signed(size: int) -> np.ndarray:
    return (np.arange(size) + size // 2) % size - size // 2


def _turns(cycles: np.ndarray) -> np.ndarray:
    """exp(2πj · cycles) in single precision, which is several times quicker."""
    angles = (2 * np.pi * cycles).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


class Follower:
    """Cuts by a timeline that is continuous from one `seek` to the next, as is the carrier's phase.

    Args:
        start: about when subframe 0 begins, in ticks.

    Attributes:
        cell, size: the part of the cell that is cut, and the DFT that holds it. They may be changed.
        first: the first subframe of the epoch that is cut next.
    """

    def __init__(self, history: History, cell: Cell, start: float, offset_hz: float) -> None:
        self.cell, self.size, self.offset_hz = cell, BASE_SIZE, offset_hz
        self._history, self.oversampling = history, history.oversampling
        self._timeline = Timeline(0, start)
        self._epochs = 0
        self._dc: np.ndarray | float = 0.0
        self._prefix_correlation = 0j
        self._profile = np.zeros(_PROFILE_BINS)
        self._spread = 0.0  # From the earliest echo to the mean delay.
        self.seek(0)

    def seek(self, first: int) -> None:
        """Goes to the epoch that begins with subframe `first`, at the best timing known."""
        self.first = first
        self.start = float(self._timeline.at(first)) - self._spread
        self._period, self._phase = self._timeline.period, 0.0

    def epoch_at(self, time: float) -> int:
        """The first subframe of the epoch that holds the tick `time`."""
        return self.first + EPOCH * int((time - self.start) // (EPOCH * self._period))

    @property
    def stop(self) -> float:
        """The tick at which the next epoch ends."""
        return self.start + EPOCH * self._period

    def cut(self, since: float, until: float) -> Cut | None:
        """Cuts what the next epoch has between these ticks, learns from it, and moves on."""
        offset_hz, ratio = self.offset_hz, self._period / SUBFRAME_TICKS
        index = np.array([n for n in range(self.first, self.first + EPOCH) if self.cell.is_downlink(n)])
        starts = self.start + (index - self.first) * self._period
        # Each DFT's window, centred as the stretched symbol is.
        windows = starts[:, None] + (self.cell.bodies() - LEAD + BASE_SIZE / 2) * ratio - BASE_SIZE / 2
        whole = (windows[:, 0] >= since) & (windows[:, -1] + BASE_SIZE <= until + LEAD)
        cut = self._cut(index[whole], starts[whole], windows[whole]) if whole.any() else None

        self._phase = (self._phase + offset_hz / BASE_RATE * (self.stop - self.start)) % 1
        self.first, self.start = self.first + EPOCH, self.stop
        late = float(self._timeline.at(self.first)) - self._spread - self.start
        self._period = self._timeline.period + late / _SLEW
        return cut

    def _cut(self, index: np.ndarray, starts: np.ndarray, windows: np.ndarray) -> Cut:
        oversampling = self.oversampling
        length = BASE_SIZE * oversampling
        firsts = np.rint(windows * oversampling).astype(np.int64)
        origin = firsts[0, 0] - self.cell.prefixes(length)[0]
        block = self._history.read(origin, firsts[-1, -1] + length + 2 * oversampling)
        mean = block.mean(axis=1, keepdims=True)
        block -= self._dc if self._epochs else mean
        power = np.array([np.vdot(row, row).real for row in block], float) / block.shape[1]
        weights = np.divide(1, power * len(power), out=np.zeros_like(power), where=power > 1e-30)

        cycles = self.offset_hz / BASE_RATE
        bodies = sliding_window_view(block, length, axis=1)[:, firsts - origin]
        bodies *= _turns(-cycles / oversampling * np.arange(length))
        cells = fft.fft(bodies, norm="ortho", overwrite_x=True)
        signed = _signed(self.size)
        if self.size < length:
            cells = cells[..., signed]
        phases = (self._phase + cycles * (firsts / oversampling - self.start)) % 1
        fractions = (windows * oversampling - firsts) / length
        cells *= _turns(fractions[..., None] * signed - phases[..., None])

        # Where the timeline expects the mean delay, within the window.
        expected = self._timeline.at(index) - starts + LEAD
        pilots = self._pilots(cells, index) * np.sqrt(weights).astype(np.float32)[:, None, None, None]
        terms = (pilots[..., 1:] * pilots[..., :-1].conj()).sum(axis=0)
        sums = terms.sum(axis=(1, 2), dtype=complex) * np.exp(1j * expected / _TICKS_A_RADIAN)
        # Without the cell each term has a random phase, however the antennas' noises are related.
        variances = np.maximum(np.square(np.abs(terms), dtype=float).sum(axis=(1, 2)) / 2, 1e-300)
        slipped = index[0] % EPOCH == 0 and self._has_slipped(cells[:, 0], int(index[0]), weights)
        clock = self._period / SUBFRAME_TICKS - 1
        level = abs(sums.sum()) / terms.size
        cut = Cut(index, starts, cells, self.offset_hz, clock, sums.real / np.sqrt(variances), level, slipped)

        strength = abs(sums.sum()) / np.sqrt(variances.sum())
        if strength > _LEAST_EVIDENCE and not slipped:
            self._epochs += 1
            self._dc += (mean - self._dc) * max(1 / self._epochs, _SLOW)
            error = -np.angle(sums.sum()) * _TICKS_A_RADIAN
            centre = np.average(index, weights=np.abs(sums))
            self._timeline.correct(centre, error, (_TICKS_A_RADIAN / strength) ** 2 + _WANDER**2)
            self._learn_echoes(pilots, expected.mean() + error)
            self._learn_carrier(block, firsts - origin, weights)
        return cut

    def _pilots(self, cells: np.ndarray, index: np.ndarray) -> np.ndarray:
        """(antennas, subframes, rows, pilots) the channel at the first two ports' reference signals."""
        layout, ports = layout_of(self.cell, self.size), range(min(self.cell.ports, 2))
        places = np.concatenate([layout.references(port) for port in ports])
        values = np.tile(reference_values(self.cell, 0)[index % 10], (1, len(ports), 1))
        return cells.reshape(*cells.shape[:2], -1).take(places, axis=2) * values.conj()

    def _has_slipped(self, cells: np.ndarray, index: int, weights: np.ndarray) -> bool:
        """The reference signals cannot tell delays 11 µs apart, but the SSS can."""
        bins, pci = frequencies(SYNC_SUBCARRIERS), self.cell.pci
        channel = np.zeros((len(cells), BASE_SIZE), np.complex64)
        channel[:, bins] = (
            cells[:, self.cell.sync_symbols[0], bins] * sss(pci % 3)[pci // 3, index // EPOCH % 2]
        )
        profile = np.roll(weights @ np.abs(fft.ifft(channel)) ** 2, 1)
        inside, outside = np.split(profile, [self.cell.prefixes()[0] + 3])
        # A clean echo has 62 / 128 of the profile in its peak. Noise has a quarter of that once in 10⁵ times.
        return bool(outside.max() > max(4 * inside.max(), profile.sum() * SYNC_SUBCARRIERS / BASE_SIZE / 4))

    def _learn_echoes(self, pilots: np.ndarray, mean_delay: float) -> None:
        """Averages the delay profile about its mean, and finds its first peak."""
        count = pilots.shape[-1]
        taper = np.hanning(count + 2)[1:-1] * np.exp(1j * np.arange(count) * mean_delay / _TICKS_A_RADIAN)
        # One subframe's are enough, as the average is long.
        profile = (np.abs(fft.ifft(pilots[:, 0] * taper.astype(np.complex64), _PROFILE_BINS)) ** 2).sum(
            axis=(0, 1)
        )
        weight = max(1 / self._epochs, _SLOW)
        self._profile += (profile / max(float(profile.max()), 1e-30) - self._profile) * weight
        # A third of the profile's period is 7 ticks: any earlier, and the mean would lie beyond the prefix.
        early = np.arange(-_PROFILE_BINS // 3, 1)
        floor = np.median(self._profile)
        # Noise ripples by its own level over the root of the number of spectra in the average.
        ripple = floor * np.sqrt(weight / pilots.shape[2])
        least = floor + max(_WEAKEST_ECHO * (self._profile.max() - floor), _LEAST_EVIDENCE * ripple)
        peaks = early[(self._profile[early] > least) & (self._profile[early] >= self._profile[early + 1])]
        spread = -peaks.min(initial=0) * 2 * np.pi / _PROFILE_BINS * _TICKS_A_RADIAN
        self._spread += (spread - self._spread) * max(weight, _QUICK)

    def _learn_carrier(self, block: np.ndarray, firsts: np.ndarray, weights: np.ndarray) -> None:
        """A prefix and its original differ by the carrier's turn in one symbol."""
        oversampling = self.oversampling
        length, prefix = BASE_SIZE * oversampling, self.cell.prefixes()[1] * oversampling
        places = (firsts.reshape(-1, 1) + np.arange(-prefix, 0) + round(LEAD * oversampling)).ravel()
        others = block.shape[1] - length - len(places)
        total = 0j
        for row, weight in zip(block, weights, strict=True):
            within = np.vdot(row[places], row[places + length])
            # A tone correlates as much outside the prefixes, and so can be taken out.
            total += weight * (
                within - (np.vdot(row[:-length], row[length:]) - within) * len(places) / others
            )
        # A Kalman filter's steady gain is the drift over the measurement's error, which follows from the
        # correlation coefficient so far.
        pairs = len(places) * len(block)
        drift = 2 * np.pi * _DRIFT_HZ / SPACING_HZ
        gain = np.clip(drift * abs(self._prefix_correlation) * np.sqrt(2 * pairs), _SLOW, _QUICK)
        self._prefix_correlation += (total / len(places) - self._prefix_correlation) * max(
            1 / self._epochs, gain
        )
        turns = np.angle(self._prefix_correlation) / (2 * np.pi)
        self.offset_hz = float(turns + round(self.offset_hz / SPACING_HZ - turns)) * SPACING_HZ
