"""Follows one cell's timing and carrier, and cuts its subframes. It learns once in half a radio frame.

Timing and presence come from the reference signals' correlation across subcarriers, and the carrier from the
prefixes. Neither compares one symbol with another, so both hold however little of the channel outlasts one.
"""

import cmath
import math
from bisect import bisect_right

import numpy as np
from scipy import fft

from ..._native import lte as kernels
from .cell import BASE_RATE, BASE_SIZE, SPACING_HZ, SUBFRAME_TICKS, Cell
from .epoch import EPOCH, LEAD, TICKS_A_RADIAN, Cut, Epoch, probes_of, strength_of
from .evening import evener
from .stream import History
from .timeline import Timeline

# How far fading moves the mean delay about, in ticks: a third of the spread of a vehicular channel.
_WANDER = 0.3
# An epoch teaches nothing unless its reference signals stand this many standard deviations above noise.
_LEAST_EVIDENCE = 4.0
# Below twice that it is also heard behind an evener, which wins if the evidence grows by this factor.
_EVENED_GAIN = 1.3
# The weights of a new epoch in averages over 25 ms and over 200 ms.
_QUICK, _SLOW = 0.2, 0.025
# How far the carrier moves in an epoch as a train passes a mast 50 m from the track: v² / (λ · 50 m).
_DRIFT_HZ = 15.0
# Timing errors are worked off over so many subframes, so that the channel that is handed on never jumps.
_SLEW = 40
_PROFILE_BINS = 256
# An echo counts if it has this share of the strongest one's power.
_WEAKEST_ECHO = 0.1
# Once its average is full, the profile is measured in one of so many epochs.
_STRIDE = 8
# The subframes that the stream holds are cut into one store, up to this size, and so make one batch.
_STORE_BYTES = 1 << 23


class Follower:
    """Cuts by a timeline that is continuous from one `seek` to the next, as is the carrier's phase.

    Args:
        start: about when subframe 0 begins, in ticks.

    Attributes:
        cell, size: the part of the cell that is cut, and the DFT that holds it, as `widen` set them.
        wary: whether an evener is tried on epochs whose evidence is weak.
        interfered: whether the last epoch needed an evener.
        first: the first subframe of the epoch that is cut next.
    """

    def __init__(self, history: History, cell: Cell, start: float, offset_hz: float, wary: bool) -> None:
        self.wary = wary
        self.offset_hz, self.interfered = offset_hz, False
        self._history, self.oversampling = history, history.oversampling
        self.widen(cell, BASE_SIZE)
        self._timeline = Timeline(0, start)
        self._epochs = 0
        self._dc = np.zeros(history.antennas, np.complex64)
        self._prefix_correlation = self._tones = 0j
        self._profile = np.zeros(_PROFILE_BINS)
        self._spread = 0.0  # From the earliest echo to the mean delay.
        self.seek(0)

    def widen(self, cell: Cell, size: int) -> None:
        self.cell, self.size, self._probes = cell, size, probes_of(cell, size)
        self._store, self._stored = np.empty(0, np.complex64), 0

    def seek(self, first: int) -> None:
        """Goes to the epoch that begins with subframe `first`, at the best timing known."""
        self.first = first
        self.start = self._timeline.at(first) - self._spread
        self._period, self._phase = self._timeline.period, 0.0
        self._open: Epoch | None = None

    def epoch_at(self, time: float) -> int:
        """The first subframe of the epoch that holds the tick `time`."""
        return self.first + EPOCH * int((time - self.start) // (EPOCH * self._period))

    @property
    def stop(self) -> float:
        """The tick at which the next epoch ends."""
        return self.start + EPOCH * self._period

    def glimpse(self, since: float, until: float) -> Cut | None:
        """Cuts what the next epoch has between these ticks so far. The first call's `since` holds for it."""
        latest = (
            until + LEAD - (self._probes.middles.item(-1) * self._period / SUBFRAME_TICKS + BASE_SIZE / 2)
        )
        if self.start > latest or not (epoch := self._open or self._begin(since, latest)):
            return None
        self._open, cut, probes = epoch, epoch.cut, self._probes
        rows = slice(len(cut.evidence), bisect_right(cut.starts, latest))
        if rows.start < rows.stop:
            channel, powers = epoch.channel[rows], epoch.powers[rows]
            kernels.cut(
                self._block(epoch.origin, epoch.windows[: rows.stop]),
                epoch.dc,
                epoch.windows[rows],
                BASE_SIZE * self.oversampling,
                epoch.phase,
                cut.offset_hz / BASE_RATE / self.oversampling,
                # A wrong clock also stretches each symbol. That is undone where it leaks over -40 dB.
                cut.clock * (abs(cut.clock) * self.cell.subcarriers > 0.01),
                probes.places,
                self._room(cut, len(channel), latest),
                channel,
                epoch.means[rows],
                powers,
            )
            number = cut.numbers[rows.start] % 10
            epoch.add(probes.hear(channel, probes.inverse[number : number + len(channel)], powers))
        return cut

    @property
    def taught(self) -> bool:
        """Whether an epoch has taught it. Until then the DC comes from all that the first `glimpse` sees."""
        return self._epochs > 0

    def cut(self, since: float, until: float) -> Cut | None:
        """Cuts what the next epoch has between these ticks, learns from it, and moves on."""
        self.glimpse(since, until)
        return self.conclude()

    def conclude(self) -> Cut | None:
        """Learns from the subframes that were glimpsed, and moves on. An evener may change their evidence."""
        epoch, self._open, offset_hz = self._open, None, self.offset_hz
        if epoch:
            self._learn(epoch)
        self._phase = (self._phase + offset_hz / BASE_RATE * (self.stop - self.start)) % 1
        self.first, self.start = self.first + EPOCH, self.stop
        late = self._timeline.at(self.first) - self._spread - self.start
        self._period = self._timeline.period + late / _SLEW
        return epoch.cut if epoch else None

    def _begin(self, since: float, latest: float) -> Epoch | None:
        """The next epoch, unless none of its subframes begins after `since` and by `latest`."""
        oversampling, probes, ratio = self.oversampling, self._probes, self._period / SUBFRAME_TICKS
        earliest = since - (probes.middles.item(0) * ratio - BASE_SIZE / 2)
        starts = {
            self.first + n: start
            for n in range(EPOCH)
            if earliest <= (start := self.start + n * self._period) and self.cell.is_downlink(n)
        }
        if not starts or (start := min(starts.values())) > latest:
            return None
        count, antennas, origin = len(starts), len(self._dc), math.floor((start - LEAD - 1) * oversampling)
        cut = Cut(list(starts), list(starts.values()), self.offset_hz, ratio - 1)
        # Each DFT's window, centred as the stretched symbol is.
        windows = np.add.outer(
            [(start - BASE_SIZE / 2) * oversampling - origin for start in cut.starts],
            probes.middles * (ratio * oversampling),
        )
        dc = self._dc
        if not self.taught:
            dc = self._block(origin, windows[: bisect_right(cut.starts, latest)]).T.copy().mean(axis=1)
        return Epoch(
            cut,
            origin,
            self._phase + self.offset_hz / BASE_RATE * (origin / oversampling - self.start),
            dc,
            windows,
            [self._timeline.at(n) - start + LEAD for n, start in starts.items()],
            np.empty((count, len(probes.places), antennas), np.complex64),
            np.empty((count, antennas), np.complex64),
            np.empty((count, antennas), np.float32),
        )

    def _room(self, cut: Cut, count: int, latest: float) -> np.ndarray:
        """For the next `count` subframes of `cut`. A new store also has room for those up to `latest`."""
        if self._stored + count > len(self._store):
            shape = self.cell.symbols, self.size, len(self._dc)
            coming = int((latest - cut.starts[len(cut.rows)]) // self._period) + 1
            rows = max(min(coming, _STORE_BYTES // (8 * math.prod(shape))), count)
            self._store, self._stored = np.empty((rows, *shape), np.complex64), 0
        first, self._stored = self._stored, self._stored + count
        cut.rows += [(self._store, row) for row in range(first, self._stored)]
        return self._store[first : self._stored]

    def _block(self, origin: int, windows: np.ndarray) -> np.ndarray:
        """(samples, antennas) from `origin` to just beyond the last of the `windows`."""
        stop = origin + round(windows.item(-1)) + (BASE_SIZE + 2) * self.oversampling
        return self._history.read(origin, stop)

    def _learn(self, epoch: Epoch) -> None:
        cut, count, (rows, comb) = epoch.cut, len(epoch.sums), self._probes.shape
        channel, powers = epoch.channel[:count], epoch.powers[:count]
        if self.wary and strength_of(epoch.sums, epoch.squares) < 2 * _LEAST_EVIDENCE:
            channel, powers = self._even(epoch, channel, powers)
        self.interfered, sums, total = cut.evener is not None, epoch.sums, sum(epoch.sums)
        cut.level = abs(total) / (count * rows * (comb - 1))
        if (strength := strength_of(sums, epoch.squares)) <= _LEAST_EVIDENCE or cut.slipped:
            return
        self._epochs += 1
        error, sizes = -cmath.phase(total) * TICKS_A_RADIAN, list(map(abs, sums))
        centre = cut.numbers[0] + sum([n * size for n, size in enumerate(sizes)]) / sum(sizes)
        self._timeline.correct(centre, error, (TICKS_A_RADIAN / strength) ** 2 + _WANDER**2)
        self._dc = dc = epoch.dc
        if self._epochs > 1:
            self._dc = dc + epoch.means[:count].sum(axis=0) * (max(1 / self._epochs, _SLOW) / count)
        stride, power = _STRIDE if self._epochs * _SLOW > 1 else 1, powers.sum(axis=0) / count
        if self._epochs % stride == 0:
            pilots = channel[:stride, : rows * comb].reshape(-1, rows, comb, len(dc))
            mean_delay = sum(epoch.expected[:count]) / count + error
            self._learn_echoes(pilots * np.maximum(power, 1e-30) ** -0.5, mean_delay, stride)
        windows = epoch.windows[:count]
        block = self._block(epoch.origin, windows)
        if cut.evener:
            block, dc = cut.evener(block), cut.evener(dc)
        self._learn_carrier(block, dc, windows, power, min(stride, self.oversampling))

    def _even(self, epoch: Epoch, channel: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The channel and the powers behind an evener, if that wins. The epoch is then heard anew."""
        rows, comb = self._probes.shape
        if not (tried := evener(channel[:, : rows * comb].reshape(-1, channel.shape[2]))):
            return channel, powers
        # The evener leaves this share of each antenna's power.
        clean = tried(channel)
        after, before = (np.square(np.abs(each)).sum(axis=(0, 1)) + 1e-30 for each in (clean, channel))
        left = powers * (after / before)
        again = self._probes.hear(clean, np.ones(clean.shape[:2], np.complex64), left)
        if strength_of(again.sums, again.powers) <= _EVENED_GAIN * strength_of(epoch.sums, epoch.squares):
            return channel, powers
        epoch.sums, epoch.squares, epoch.cut.evidence, epoch.cut.evener = [], [], [], tried
        epoch.add(again)
        return clean, left

    def _learn_echoes(self, pilots: np.ndarray, mean_delay: float, epochs: int) -> None:
        """Averages the delay profile about its mean, and finds its first peak.

        `pilots` are (subframes, rows, pilots, antennas): which stand for so many `epochs`.
        """
        count = pilots.shape[2]
        taper = np.hanning(count + 2)[1:-1] * np.exp(1j * np.arange(count) * mean_delay / TICKS_A_RADIAN)
        rows = pilots.swapaxes(2, 3).reshape(-1, count) * taper.astype(np.complex64)
        # The sum of their spectra's powers, by way of their autocorrelation.
        parts = fft.fft(rows, fft.next_fast_len(2 * count)).view(np.float32)
        squares = np.einsum("ij,ij->j", parts, parts)
        lags = fft.ifft(squares[::2] + squares[1::2])[:count]
        profile = 2 * _PROFILE_BINS * fft.ifft(lags, _PROFILE_BINS).real - lags[0].real
        weight = max(1 / self._epochs, _SLOW * epochs)
        self._profile += (profile / max(float(profile.max()), 1e-30) - self._profile) * weight
        # A third of the profile's period is 7 ticks: any earlier, and the mean would lie beyond the prefix.
        early = np.arange(-_PROFILE_BINS // 3, 1)
        floor = np.partition(self._profile, _PROFILE_BINS // 2)[_PROFILE_BINS // 2]
        # Noise ripples by its own level over the root of the number of spectra in the average.
        ripple = floor * np.sqrt(weight / len(pilots) / pilots.shape[1])
        least = floor + max(_WEAKEST_ECHO * (self._profile.max() - floor), _LEAST_EVIDENCE * ripple)
        peaks = early[(self._profile[early] > least) & (self._profile[early] >= self._profile[early + 1])]
        spread = -peaks.min(initial=0) * 2 * np.pi / _PROFILE_BINS * TICKS_A_RADIAN
        self._spread += float(spread - self._spread) * max(weight, 1 - (1 - _QUICK) ** epochs)

    def _learn_carrier(
        self, block: np.ndarray, dc: np.ndarray, windows: np.ndarray, powers: np.ndarray, stride: int
    ) -> None:
        """A prefix and its original differ by the carrier's turn in one symbol.

        The other samples are looked at in one of `stride` epochs.
        """
        length, prefix = BASE_SIZE * self.oversampling, self._probes.prefix * self.oversampling
        inside, span = windows.size * prefix, len(block) - length
        shift = round(LEAD * self.oversampling) - prefix
        within = kernels.correlate(block, dc, powers, windows, shift, prefix, length)
        # A tone correlates as much outside the prefixes, and so can be taken out.
        if self._epochs % stride == 0:
            everywhere = kernels.correlate(block, dc, powers, np.zeros((1, 1)), 0, span, length)
            self._tones = (everywhere - within) / (span - inside)
        total = within / inside - self._tones
        # A Kalman filter's steady gain is the drift over the measurement's error, which follows from the
        # correlation coefficient so far.
        drift = 2 * math.pi * _DRIFT_HZ / SPACING_HZ
        gain = drift * abs(self._prefix_correlation) * math.sqrt(2 * inside * len(powers))
        share = max(1 / self._epochs, min(gain, _QUICK), _SLOW)
        self._prefix_correlation += (total - self._prefix_correlation) * share
        turns = cmath.phase(self._prefix_correlation) / (2 * math.pi)
        self.offset_hz = (turns + round(self.offset_hz / SPACING_HZ - turns)) * SPACING_HZ
