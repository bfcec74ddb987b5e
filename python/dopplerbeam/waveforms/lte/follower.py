"""Follows one cell's timing and carrier, and cuts its subframes, half a radio frame at a time.

Timing and presence come from the reference signals' correlation across subcarriers, and the carrier from the
prefixes. Neither compares one symbol with another, so both hold however little of the channel outlasts one.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..._native import lte as kernels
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
# Once its average is full, the profile takes so many subframes from one in so many epochs.
_PROFILE_STRIDE = 4
# (ticks, subcarriers) from the channel at the SSS to its echoes, the first of which comes a tick early.
_SSS_ECHOES = np.exp(
    2j * np.pi / BASE_SIZE * np.outer(np.arange(BASE_SIZE) - 1, frequencies(SYNC_SUBCARRIERS))
).astype(np.complex64)


@dataclass(frozen=True)
class Cut:
    """The downlink subframes of one epoch that the stream holds whole.

    Attributes:
        index: (subframes,) their numbers, whose remainder by 10 is that within the radio frame.
        starts: (subframes,) where the earliest echo begins, in ticks.
        samples: (subframes, symbols, size, antennas) complex64 time samples of the band that was cut.
        offset_hz, clock: what was removed from them. `clock` is the share by which the receiver's is fast.
        evidence: (subframes,) for the cell's presence; standard normal in its absence.
        level: the power of the reference signals, as a share of a sample's.
        slipped: whether the SSS came at a time that no echo explains, as after a small overflow.
    """

    index: list[int]
    starts: np.ndarray
    samples: np.ndarray
    offset_hz: float
    clock: float
    evidence: list[float]
    level: float
    slipped: bool

    def middle(self) -> np.ndarray:
        """(1, symbols, 128, antennas) the first subframe at 1.92 MS/s."""
        cells = fft.fft(self.samples[:1], axis=2, norm="ortho")
        return fft.ifft(cells[:, :, np.r_[: BASE_SIZE // 2, -BASE_SIZE // 2 : 0]], axis=2, norm="ortho")


class _Probes:
    """The cells that show a cell's timing: the first two ports' reference signals, and then the SSS.

    Attributes:
        places: (probes,) int32, in the grid of a DFT of `size`.
        inverse: (10 subframes, probes, antennas) complex64: from those cells to the channel.
        middles: (symbols,) of the bodies, in ticks, as they are cut.
    """

    def __init__(self, cell: Cell, size: int, antennas: int) -> None:
        layout, ports = layout_of(cell, size), range(min(cell.ports, 2))
        references = np.concatenate([layout.references(port) for port in ports])
        secondary = cell.sync_symbols[0] * size + frequencies(SYNC_SUBCARRIERS) % size
        self.places, self.shape = np.append(references, secondary).astype(np.int32), references.shape
        values = np.tile(reference_values(cell, 0), (1, len(ports), 1)).reshape(10, -1)
        values = np.hstack([values, sss(cell.pci % 3)[cell.pci // 3].repeat(EPOCH, axis=0)])
        self.inverse = values.conj()[..., None].repeat(antennas, axis=2)
        self.middles = cell.bodies() - LEAD + BASE_SIZE / 2
        self.first_prefix, self.prefix = cell.prefixes()[:2].tolist()


_probes = lru_cache(32)(_Probes)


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
        self._dc = np.zeros(history.antennas, np.complex64)
        self._prefix_correlation = 0j
        self._profile = np.zeros(_PROFILE_BINS)
        self._spread = 0.0  # From the earliest echo to the mean delay.
        self.seek(0)

    def seek(self, first: int) -> None:
        """Goes to the epoch that begins with subframe `first`, at the best timing known."""
        self.first = first
        self.start = self._timeline.at(first) - self._spread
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
        probes = _probes(self.cell, self.size, self._history.antennas)
        # Each DFT's window, centred as the stretched symbol is.
        windows = probes.middles * ratio - BASE_SIZE / 2
        earliest, latest = since - float(windows[0]), until + LEAD - BASE_SIZE - float(windows[-1])
        index = [
            n
            for n in range(self.first, self.first + EPOCH)
            if self.cell.is_downlink(n) and earliest <= self._start_of(n) <= latest
        ]
        cut = self._cut(index, windows, probes) if index else None

        self._phase = (self._phase + offset_hz / BASE_RATE * (self.stop - self.start)) % 1
        self.first, self.start = self.first + EPOCH, self.stop
        late = self._timeline.at(self.first) - self._spread - self.start
        self._period = self._timeline.period + late / _SLEW
        return cut

    def _start_of(self, index: int) -> float:
        return self.start + (index - self.first) * self._period

    def _cut(self, index: list[int], windows: np.ndarray, probes: _Probes) -> Cut:
        oversampling, clock = self.oversampling, self._period / SUBFRAME_TICKS - 1
        length, starts = BASE_SIZE * oversampling, np.array([self._start_of(n) for n in index])
        windows = np.add.outer(starts, windows) * oversampling
        origin = round(windows[0, 0]) - probes.first_prefix * oversampling
        block = self._history.read(origin, round(windows[-1, -1]) + length + 2 * oversampling)
        windows -= origin
        dc = self._dc if self._epochs else block.T.copy().mean(axis=1)
        cycles = self.offset_hz / BASE_RATE
        phase = self._phase + cycles * (origin / oversampling - self.start)
        # A wrong clock also stretches each symbol. That is undone where it leaks over -40 dB.
        stretch = clock * (abs(clock) * self.cell.subcarriers > 0.01)
        samples, channel, mean, power = kernels.cut(
            block, dc, windows, length, self.size, phase, cycles / oversampling, stretch, probes.places
        )
        weights = (power > 1e-30) / (np.maximum(power, 1e-30) * len(power))
        channel *= probes.inverse[index[0] % 10 :][: len(index)]
        pilots = channel[:, :-SYNC_SUBCARRIERS].reshape(len(index), *probes.shape, -1)

        # Where the timeline expects the mean delay, within the window.
        expected = [self._timeline.at(n) - self._start_of(n) + LEAD for n in index]
        products = pilots[:, :, 1:] * pilots[:, :, :-1].conj()
        terms = (products.reshape(-1, len(weights)) @ weights.astype(np.complex64)).reshape(len(index), -1)
        sums = [
            total * cmath.exp(1j * delay / _TICKS_A_RADIAN)
            for total, delay in zip(terms.sum(axis=1).tolist(), expected, strict=True)
        ]
        # Without the cell each term has a random phase, however the antennas' noises are related.
        variances = [float(np.vdot(row, row).real) / 2 + 1e-300 for row in terms]
        evidence = [each.real / math.sqrt(variance) for each, variance in zip(sums, variances, strict=True)]
        slipped = index[0] % EPOCH == 0 and _has_slipped(channel[0, -SYNC_SUBCARRIERS:], weights, probes)
        total = sum(sums)
        cut = Cut(index, starts, samples, self.offset_hz, clock, evidence, abs(total) / terms.size, slipped)

        strength = abs(total) / math.sqrt(sum(variances))
        if strength > _LEAST_EVIDENCE and not slipped:
            self._epochs += 1
            self._dc = dc + mean * np.float32(max(1 / self._epochs, _SLOW) * (self._epochs > 1))
            error = -cmath.phase(total) * _TICKS_A_RADIAN
            centre = sum(n * abs(each) for n, each in zip(index, sums, strict=True)) / sum(map(abs, sums))
            self._timeline.correct(centre, error, (_TICKS_A_RADIAN / strength) ** 2 + _WANDER**2)
            stride = _PROFILE_STRIDE if self._epochs * _SLOW > 1 else 1
            if self._epochs % stride == 0:
                levelled = pilots[:stride] * np.sqrt(weights)
                self._learn_echoes(levelled, sum(expected) / len(expected) + error, stride)
            self._learn_carrier(block, dc, windows, weights, probes.prefix * oversampling)
        return cut

    def _learn_echoes(self, pilots: np.ndarray, mean_delay: float, epochs: int) -> None:
        """Averages the delay profile about its mean, and finds its first peak.

        `pilots` are (subframes, rows, pilots, antennas): a subframe for each of so many `epochs`.
        """
        count = pilots.shape[2]
        taper = np.hanning(count + 2)[1:-1] * np.exp(1j * np.arange(count) * mean_delay / _TICKS_A_RADIAN)
        rows = pilots.swapaxes(2, 3).reshape(-1, count) * taper.astype(np.complex64)
        parts = fft.ifft(rows, _PROFILE_BINS).view(np.float32)
        squares = np.einsum("ij,ij->j", parts, parts)
        profile = squares[::2] + squares[1::2]
        weight = max(1 / self._epochs, _SLOW * epochs)
        self._profile += (profile / max(float(profile.max()), 1e-30) - self._profile) * weight
        # A third of the profile's period is 7 ticks: any earlier, and the mean would lie beyond the prefix.
        early = np.arange(-_PROFILE_BINS // 3, 1)
        floor = np.partition(self._profile, _PROFILE_BINS // 2)[_PROFILE_BINS // 2]
        # Noise ripples by its own level over the root of the number of spectra in the average.
        ripple = floor * np.sqrt(weight / len(pilots) / pilots.shape[1])
        least = floor + max(_WEAKEST_ECHO * (self._profile.max() - floor), _LEAST_EVIDENCE * ripple)
        peaks = early[(self._profile[early] > least) & (self._profile[early] >= self._profile[early + 1])]
        spread = -peaks.min(initial=0) * 2 * np.pi / _PROFILE_BINS * _TICKS_A_RADIAN
        self._spread += float(spread - self._spread) * max(weight, 1 - (1 - _QUICK) ** epochs)

    def _learn_carrier(
        self, block: np.ndarray, dc: np.ndarray, windows: np.ndarray, weights: np.ndarray, prefix: int
    ) -> None:
        """A prefix and its original differ by the carrier's turn in one symbol."""
        length, inside = BASE_SIZE * self.oversampling, windows.size * prefix
        firsts = np.rint(windows.ravel()).astype(np.int64) + (round(LEAD * self.oversampling) - prefix)
        within = kernels.correlate(block, dc, weights, firsts, prefix, length)
        # A tone correlates as much outside the prefixes, and so can be taken out.
        others = kernels.correlate(block, dc, weights, firsts[:1] * 0, len(block) - length, length) - within
        total = within / inside - others / (len(block) - length - inside)
        # A Kalman filter's steady gain is the drift over the measurement's error, which follows from the
        # correlation coefficient so far.
        drift = 2 * math.pi * _DRIFT_HZ / SPACING_HZ
        gain = drift * abs(self._prefix_correlation) * math.sqrt(2 * inside * len(weights))
        share = max(1 / self._epochs, min(gain, _QUICK), _SLOW)
        self._prefix_correlation += (total - self._prefix_correlation) * share
        turns = cmath.phase(self._prefix_correlation) / (2 * math.pi)
        self.offset_hz = (turns + round(self.offset_hz / SPACING_HZ - turns)) * SPACING_HZ


def _has_slipped(channel: np.ndarray, weights: np.ndarray, probes: _Probes) -> bool:
    """The reference signals cannot tell delays 11 µs apart, but the SSS's (62, antennas) `channel` can."""
    profile = np.square(np.abs(_SSS_ECHOES @ channel)) @ weights
    inside, outside = profile[: probes.first_prefix + 3].max(), profile[probes.first_prefix + 3 :].max()
    # A clean echo has 62 / 128 of the profile in its peak. Noise has a quarter of that once in 10⁵ times.
    return bool(outside > 4 * inside and outside > profile.sum() * SYNC_SUBCARRIERS / BASE_SIZE / 4)
