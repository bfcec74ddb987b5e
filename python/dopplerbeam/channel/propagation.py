"""From the transmitter's antenna to the array's: the time-varying taps and the oscillator.

Summing every path at every sample would be slow. Time is cut into segments instead, the paths
are summed at a few knots in each, and a polynomial through the knots gives the samples between.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._native import channel as kernels
from ..model.array import horizontal
from ..model.link import Link
from .masts import Masts
from .mismatch import Mismatch, true_array
from .mixing import KNOTS, MAX_SEGMENT, Delayed, Mixer, shares
from .motion import Integral, doppler_at, line_of_sight_angle, way_between
from .scatterers import Paths, Scatterers, line_of_sight_power, tap_delays
from .scenario import Scenario, generator

# The array moves at most this far in a segment, which keeps the polynomial's error below -70 dB.
SEGMENT_WAVELENGTHS = 0.5
# Transforms pay only on long segments. At half the distance, their error is below -100 dB.
LONG_SEGMENT_WAVELENGTHS, MAX_LONG_SEGMENT = 0.25, 1 << 15
# A stretch holds whole frames, about this many values, and is short enough for sliders to feel live.
STRETCH_VALUES = 1 << 19
MAX_STRETCH_FRAMES = 64
# Masts' delays hold for a stretch. Over this many frames they move by a few thousandths of a sample.
MAX_STRETCH_FRAMES_WITH_MASTS = 4
MAX_KNOT_VALUES = 1 << 22  # with a segment a symbol
MAX_STRETCH_KNOT_VALUES = 1 << 24


class Oscillation:
    """The oscillator over a run of samples. Phases are in turns.

    Args:
        edges, phases: (n,) samples from 0 to the run's end, and its phase at each. It is straight between.
        wander: (samples + 1,) what phase noise adds.

    Attributes:
        turns: (samples,) complex64: its phasor at each sample.
    """

    def __init__(self, edges: np.ndarray, phases: np.ndarray, wander: np.ndarray | None = None) -> None:
        self._edges, self._phases, self._wander = edges, phases, wander
        self.turns = np.empty(edges[-1], np.complex64)
        kernels.oscillate(edges, phases, self.turns)
        if wander is not None:
            self.turns *= _phasor(wander[:-1])

    def phase_at(self, times: np.ndarray) -> np.ndarray:
        steady = np.interp(times, self._edges, self._phases)
        return steady if self._wander is None else steady + _between(self._wander, times)


@dataclass(frozen=True)
class Stretch:
    """The channel over a run of samples, which are counted from the run's start.

    Attributes:
        edges: (segments + 1,) int64 samples that bound the segments.
        knots: (segments, knots, taps, antennas) complex64.
        gains: (segments, antennas) complex64: alpha_r.
        offsets: (segments,) in subcarrier spacings.
        oscillation: what the oscillator does meanwhile.
    """

    edges: np.ndarray
    knots: np.ndarray
    gains: np.ndarray
    offsets: np.ndarray
    oscillation: Oscillation

    def apply(
        self, mixer: Mixer, delayed: Delayed, first: int, count: int, onto: np.ndarray | None = None
    ) -> np.ndarray:
        """(count, antennas) complex64: what arrives of a waveform, from sample `first`. See `Mixer.mix`."""
        turns = self.oscillation.turns[first : first + count]
        return mixer.mix(self.knots, self.gains, self.edges - first, delayed, turns, onto)

    def segment_of(self, times: np.ndarray) -> np.ndarray:
        """The segment that holds each of `times`."""
        return np.searchsorted(self.edges, times, side="right") - 1

    def taps_at(self, times: np.ndarray) -> np.ndarray:
        """(len(times), taps, antennas) complex64: the whole gain of each tap at each of `times`."""
        segments = self.segment_of(times)
        weights = shares((times - self.edges[segments]) / np.diff(self.edges)[segments])
        taps = np.empty((len(times), *self.knots.shape[2:]), np.complex64)
        knots = self.knots.view(np.float32).reshape(*self.knots.shape[:2], -1)
        for tap, share, segment in zip(taps.view(np.float32), weights, segments.tolist(), strict=True):
            np.dot(share, knots[segment], out=tap.reshape(-1))
        taps *= (self.gains[segments] * _phasor(self.oscillation.phase_at(times))[:, None])[:, None]
        return taps


class Propagation:
    """Makes the channel, one stretch after another.

    Args:
        port: the transmit antenna. Each has paths of its own, and all else in common.

    Attributes:
        delays: (taps,) in samples, in the latest stretch. Several masts come first, and move.
        longest_delay: that any tap ever has.
        mixer: for taps of those delays.
        stretch_samples: the length of every stretch.
        position: the sample at which the next stretch begins.
    """

    def __init__(self, link: Link, scenario: Scenario, port: int = 0) -> None:
        self._link, own = link, f" of port {port}" if port else ""
        self._array = true_array(link, scenario)
        self.delays = tap_delays(link, scenario)
        self._scatterers = Scatterers(link, scenario, self.delays, own)
        self._masts = Masts(link, scenario, self._array, f"masts{own}") if scenario.masts > 1 else None
        if self._masts and line_of_sight_power(scenario) == 1:
            self.delays = self.delays[:0]
        self._scattered_taps = len(self.delays)
        self.longest_delay = max([*self.delays, self._masts.longest_delay if self._masts else 0])
        if self._masts:
            self.delays = np.append(self._masts.delays(0), self.delays)
        most_frames = MAX_STRETCH_FRAMES_WITH_MASTS if self._masts else MAX_STRETCH_FRAMES
        self.stretch_samples = _stretch_samples(link, len(self.delays), most_frames)
        self.mixer = Mixer(self.delays)
        self.position = 0
        self._mismatch = Mismatch(link, scenario)
        self._offset_rng = generator(scenario, "offsets")
        self._phase_rng = generator(scenario, "phase noise")
        self._last_offset = np.zeros(1)
        self._travelled = 0.0
        self._oscillator, self._wander = Integral(), Integral()
        self._direct_phase = Integral(generator(scenario, f"line of sight{own}").random())
        self._sender_travelled = 0.0

    def advance(self, scenario: Scenario, frame_starts: np.ndarray) -> Stretch:
        """The next stretch, in which new frames begin at `frame_starts`, counted from its start."""
        link, count = self._link, self.stretch_samples
        speeds = doppler_at(link, scenario, self.position + np.array([0.5, count - 0.5])) / link.dft_samples
        slots = np.concatenate([[0], frame_starts, [count]]).astype(np.int64)
        sender_speed = scenario.sender_doppler / link.dft_samples
        own_speed = max(map(abs, scenario.tap_dopplers_hz), default=0) / link.sample_rate
        fastest = float(np.abs(speeds).max()) + abs(sender_speed) + own_speed
        edges, first_segments = _cut(slots, self._longest_segment(fastest))
        times = edges[:-1, None] + np.diff(edges)[:, None] * KNOTS
        sender_travelled = self._sender_travelled + sender_speed * times
        self._sender_travelled += sender_speed * count

        travelled = self._way(scenario, times)
        knots = self._scatter(scenario, first_segments, times, travelled, sender_travelled)
        direct = _phasor(sender_travelled)[..., None] if sender_travelled.any() else 1
        if self._masts:
            middle = float(self._way(scenario, np.array(count // 2)))
            self.delays = np.append(self._masts.delays(middle), self.delays[scenario.masts :])
            self.mixer = Mixer(self.delays)
            masts = self._masts.taps(travelled, middle) * np.expand_dims(direct, -1)
            masts *= line_of_sight_power(scenario) ** 0.5
            knots = np.concatenate([masts.astype(np.complex64), knots], axis=2)
        elif scenario.rice_db is not None:
            knots[:, :, 0] += self._line_of_sight(scenario, travelled, times) * direct
        gains = self._mismatch.advance(self.position + slots[:-1], scenario.mismatch)
        offsets = self._offsets(scenario, len(frame_starts))
        oscillation = self._oscillate(scenario, slots, offsets)
        self._travelled = float(self._way(scenario, np.array(count)))
        self.position += count
        repeats = np.diff(first_segments)
        return Stretch(
            edges, knots, np.repeat(gains, repeats, axis=0), np.repeat(offsets, repeats), oscillation
        )

    def _way(self, scenario: Scenario, times: np.ndarray) -> np.ndarray:
        """The wavelengths travelled in all, by each of `times` in the next stretch."""
        return self._travelled + way_between(self._link, scenario, self.position, times)

    def _longest_segment(self, speed: float) -> int:
        """In samples, at `speed` wavelengths a sample."""
        limits = [(SEGMENT_WAVELENGTHS, MAX_SEGMENT)]
        if self.mixer.uses_fft:
            limits.append((LONG_SEGMENT_WAVELENGTHS, MAX_LONG_SEGMENT))
        return max(1, *(int(way / max(speed, way / most) + 1e-6) for way, most in limits))

    def _scatter(
        self,
        scenario: Scenario,
        first_segments: np.ndarray,
        times: np.ndarray,
        travelled: np.ndarray,
        sender_travelled: np.ndarray,
    ) -> np.ndarray:
        shape = (*travelled.shape, self._scattered_taps, self._link.antennas)
        if line_of_sight_power(scenario) == 1:
            return np.zeros(shape, np.complex64)
        if scenario.fading == "continuous":
            first_segments = first_segments[[0, -1]]
        paths = self._scatterers.renew(len(first_segments) - 2)
        knots = np.empty(shape, np.complex64)
        positions = np.ascontiguousarray(self._array.positions[:, :2].T, np.float32)
        if not (scenario.tap_dopplers_hz or sender_travelled.any()):
            kernels.sum_paths(
                paths.gains, paths.along, paths.across, first_segments, positions, travelled, knots
            )
            return knots
        # A tap's own Doppler is that of an array which travels so much further, for that tap alone.
        seconds = (self.position + times)[..., None] / self._link.sample_rate
        ways = travelled[..., None] + seconds * np.abs(scenario.tap_dopplers_hz or [0])
        for draw, (first, end) in enumerate(pairwise(first_segments)):
            drawn = Paths(*(part[draw] for part in paths))
            knots[first:end] = _sum_paths(drawn, positions, ways[first:end], sender_travelled[first:end])
        return knots

    def _line_of_sight(self, scenario: Scenario, travelled: np.ndarray, times: np.ndarray) -> np.ndarray:
        ways = self._way(scenario, np.arange(self.stretch_samples + 1.0))
        steps = np.diff(ways)
        midway = line_of_sight_angle(self._link, scenario, ways[:-1] + steps / 2)
        phase = _between(self._direct_phase.advance(steps * np.cos(midway)), times)
        angle = line_of_sight_angle(self._link, scenario, travelled)
        steering = self._array.steering(horizontal(angle.ravel())).T.reshape(*times.shape, -1)
        return line_of_sight_power(scenario) ** 0.5 * _phasor(phase)[..., None] * steering

    def _offsets(self, scenario: Scenario, new_frames: int) -> np.ndarray:
        draws = np.concatenate([self._last_offset, self._offset_rng.uniform(-1, 1, new_frames)])
        self._last_offset = draws[-1:]
        return scenario.offset + scenario.offset_spread * draws

    def _oscillate(self, scenario: Scenario, slots: np.ndarray, offsets: np.ndarray) -> Oscillation:
        phases = self._oscillator.advance(offsets * np.diff(slots) / self._link.dft_samples)
        if not scenario.phase_noise_hz:
            return Oscillation(slots, phases)
        # A random walk of variance 2 pi linewidth t, in radians, has a Lorentzian line.
        deviation = np.sqrt(scenario.phase_noise_hz / self._link.sample_rate / (2 * np.pi))
        return Oscillation(
            slots, phases, self._wander.advance(deviation * self._phase_rng.standard_normal(slots[-1]))
        )


def _sum_paths(
    paths: Paths, positions: np.ndarray, ways: np.ndarray, sender_travelled: np.ndarray
) -> np.ndarray:
    """(segments, knots, taps, antennas) of one draw, as the kernel gives it, with each path's further turns.

    Args:
        positions: (2, antennas) in wavelengths.
        ways, sender_travelled: (segments, knots, taps) of the array and (segments, knots) of the sender.
    """
    steering = _phasor(paths.along[..., None] * positions[0] + paths.across[..., None] * positions[1])
    turns = ways[..., None] * paths.along + sender_travelled[..., None, None] * paths.leaving
    return ((paths.gains * _phasor(turns)).swapaxes(1, 2) @ steering).swapaxes(1, 2)


def _stretch_samples(link: Link, taps: int, most_frames: int) -> int:
    frames = min(STRETCH_VALUES // (link.frame_samples * max(link.antennas, taps)), most_frames)
    # Whole symbols of the mean length, where one frame is already too much.
    symbols = min(
        STRETCH_VALUES * link.symbols // (link.frame_samples * max(link.antennas, taps))
        if not frames
        else frames * link.symbols,
        MAX_KNOT_VALUES // (kernels.KNOTS * taps * link.antennas),
    )
    samples = max(symbols, 1) * link.frame_samples // link.symbols
    # Part of one, where the knots of its segments are too many.
    segments = max(MAX_STRETCH_KNOT_VALUES // (kernels.KNOTS * taps * link.antennas), 1)
    return min(samples, segments * MAX_SEGMENT)


def _cut(slots: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut each slot into even segments: their edges, and each slot's first segment (and the end)."""
    lengths = np.diff(slots)
    pieces = -(-lengths // longest)
    first_segments = np.append(0, np.cumsum(pieces))
    slot = np.repeat(np.arange(len(pieces)), pieces)
    rank = np.arange(len(slot)) - first_segments[slot]
    return np.append(slots[slot] + lengths[slot] * rank // pieces[slot], slots[-1]), first_segments


def _between(per_sample: np.ndarray, times: np.ndarray) -> np.ndarray:
    whole = times.astype(np.intp)
    return per_sample[whole] + (times - whole) * (per_sample[whole + 1] - per_sample[whole])


def _phasor(turns: np.ndarray) -> np.ndarray:
    """exp(2 pi j turns) as complex64. Single-precision sines are many times faster than exp."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]
