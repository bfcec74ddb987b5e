"""What a multichannel radio does to the array's signals."""

import numpy as np

from .._native import channel as kernels
from ..model.link import Link
from ..support.interpolation import ChannelDelays
from ..support.tags import RX_FREQ, RX_RATE, RX_TIME, Tag
from .scenario import Scenario, generator

_BURST_VALUES = (complex(np.nan, np.nan), complex(np.inf, 0), complex(1, -np.inf))


class Radio:
    """Skew, noise, gain steps, IQ imbalance, gain, DC, clipping, wrong wiring, bursts and overflows, in turn.

    Attributes:
        gains: (channels,) factor on each channel's signal and noise; zero for a dead one.
        signal_gains: (channels,) the same, but also zero for an unplugged one.
        skew: (channels,) delays in samples.
        dc: (channels,) complex, as it comes out.
        image: (channels,) complex: each channel gives y + image * conj(y).
    """

    def __init__(self, link: Link, scenario: Scenario, signal_power: float) -> None:
        self._link, self._scenario, self._signal_power = link, scenario, signal_power
        channels = link.antennas
        self.gains = scenario.scale * 10 ** (
            self._spread("gains", scenario.gain_spread_db, centred=True) / 20
        )
        self.gains[list(scenario.dead)] = 0
        self.signal_gains = self.gains.copy()
        self.signal_gains[list(scenario.unplugged)] = 0
        self.skew = self._spread("skew", scenario.skew)
        noise = 10 ** (self._spread("noise powers", scenario.noise_spread_db) / 10)
        self._noise_shares = noise / noise.mean()
        level = 0.0 if scenario.dc_db is None else np.sqrt(signal_power * 10 ** (scenario.dc_db / 10))
        self.dc = self.gains * level * np.exp(2j * np.pi * generator(scenario, "dc").random(channels))
        signs = generator(scenario, "iq").choice([-1, 1], (2, channels))
        q_arm = 10 ** (signs[0] * scenario.iq_gain_db / 20) * np.exp(
            1j * signs[1] * np.radians(scenario.iq_phase)
        )
        self.image = (1 - q_arm) / (1 + q_arm.conj())
        self._noise_key = int(generator(scenario, "noise").integers(1 << 63))
        self._delays = ChannelDelays(channels, scenario.skew)
        self._delays.set(self.skew)
        self._position = 0
        steps = np.array(scenario.gain_steps_db)[:, None] * np.ones(channels)
        if scenario.gain_steps_apart:
            steps *= generator(scenario, "gain steps").random(steps.shape)
        self._steps = 10 ** (np.vstack([np.zeros(channels), steps]) / 20)
        self._late = np.zeros((scenario.late_samples, len(scenario.late)), np.complex64)
        self._late_q = np.zeros((1, len(scenario.late_q)), np.float32)

    def stepped_gains(self, times: np.ndarray) -> np.ndarray:
        """(len(times), channels): the factor that the gain steps add to `gains`, at each of those samples."""
        return self._steps[np.searchsorted(self._scenario.gain_steps, times, side="right")]

    def noise_powers(self, snr_db: float) -> np.ndarray:
        """(channels,) noise power per sample, before `gains`."""
        return self._signal_power * 10 ** (-snr_db / 10) * self._noise_shares

    def process(self, samples: np.ndarray, snr_db: float, last: bool = False) -> tuple[np.ndarray, list[Tag]]:
        """The output for (samples, channels), which it overwrites. With skew it lags until `last`."""
        scenario = self._scenario
        samples = self._delays.process(samples)
        if last and self.skew.any():
            samples = np.concatenate([samples, self._delays.flush()])
        first = self._position
        self._position += len(samples)
        if scenario.unplugged:
            samples[:, list(scenario.unplugged)] = 0
        if snr_db < np.inf:
            deviations = np.sqrt(self.noise_powers(snr_db)).astype(np.float32)
            kernels.add_noise(self._noise_key, first, deviations, samples)
        if scenario.gain_steps:
            samples *= self.stepped_gains(first + np.arange(len(samples))).astype(np.float32)
        self._distort(samples)
        self._miswire(samples)
        for index, span in _events(scenario.burst_every, scenario.burst_samples, first, len(samples)):
            if scenario.burst_fill is not None:
                samples[span] = scenario.burst_fill * (1 + 1j)
                continue
            # In turn: one channel, then all of them.
            channels = slice(None) if index % 2 == 0 else index // 2 % self._link.antennas
            samples[span, channels] = _BURST_VALUES[(index - 1) % len(_BURST_VALUES)]
        return self._overflow(samples, first), self._tags(first, len(samples))

    def delivered(self, samples: np.ndarray) -> np.ndarray:
        """Where each of `samples` stands in the output, once overflows have taken their share."""
        return samples - _covered(self._scenario.overflow_every, self._scenario.overflow_samples, samples)

    def intact(self, starts: np.ndarray, length: int | np.ndarray) -> np.ndarray:
        """Whether `length` samples from each of `starts` escape every burst and overflow."""
        scenario = self._scenario
        spans = np.stack([starts, starts + length])
        hit = _covered(scenario.overflow_every, scenario.overflow_samples, spans)
        hit = hit + _covered(scenario.burst_every, scenario.burst_samples, spans)
        return hit[0] == hit[1]

    def _spread(self, purpose: str, span: float, centred: bool = False) -> np.ndarray:
        """(channels,) even steps from 0 to `span`, in a random order."""
        steps = generator(self._scenario, purpose).permutation(np.linspace(0, span, self._link.antennas))
        return steps - steps.mean() if centred else steps

    def _distort(self, samples: np.ndarray) -> None:
        scenario = self._scenario
        parts = samples.view(np.float32)
        if self.image.any():
            # In real arithmetic, which rounds alike however the stream is cut.
            re, im = self.image.real.astype(np.float32), self.image.imag.astype(np.float32)
            i, q = samples.real, samples.imag
            samples.real, samples.imag = i + re * i + im * q, q + im * i - re * q
        if (self.gains != 1).any():
            parts *= np.repeat(self.gains, 2).astype(np.float32)
        if self.dc.any():
            samples += self.dc.astype(np.complex64)
        if scenario.clip_db is not None:
            rms = np.sqrt((self._signal_power + self.noise_powers(scenario.snr_db).mean()) / 2)
            limit = np.float32(scenario.scale * rms * 10 ** (scenario.clip_db / 20))
            np.clip(parts, -limit, limit, out=parts)

    def _miswire(self, samples: np.ndarray) -> None:
        scenario = self._scenario
        if scenario.late:
            self._late = _lag(samples, scenario.late, self._late)
        if scenario.late_q:
            self._late_q = _lag(samples.imag, scenario.late_q, self._late_q)
        for channel in set(scenario.mirrored):
            samples.imag[:, channel] *= -1
        for channel in sorted(scenario.copied):
            samples[:, channel] = samples[:, channel - 1]

    def _overflow(self, samples: np.ndarray, first: int) -> np.ndarray:
        events = _events(self._scenario.overflow_every, self._scenario.overflow_samples, first, len(samples))
        return np.delete(samples, np.r_[tuple(span for _, span in events)], axis=0) if events else samples

    def _tags(self, first: int, count: int) -> list[Tag]:
        scenario, link = self._scenario, self._link
        if not scenario.time_tags:  # A standard's receiver needs the rate, if its link states none.
            return [Tag(0, RX_RATE, link.sample_rate)] if link.standard and first == 0 < count else []
        resumed = [0] if first == 0 < count else []
        events = _events(scenario.overflow_every, 1, first - scenario.overflow_samples, count)
        resumed += [first + span.start for _, span in events]
        tags = []
        for sample in resumed:
            seconds, rest = divmod(sample, link.sample_rate)
            time = (int(seconds), rest / link.sample_rate)
            at = int(self.delivered(np.array(sample)))
            tags += [
                Tag(at, RX_TIME, time),
                Tag(at, RX_RATE, link.sample_rate),
                Tag(at, RX_FREQ, link.carrier),
            ]
        return tags


def _lag(samples: np.ndarray, channels: tuple[int, ...], held: np.ndarray) -> np.ndarray:
    """Delay `channels` in place, by the length of `held`. Returns what is held next."""
    queue = np.concatenate([held, samples[:, list(channels)]])
    samples[:, list(channels)] = queue[: len(samples)]
    return queue[len(samples) :]


def _events(every: int, length: int, first: int, count: int) -> list[tuple[int, slice]]:
    """Event k = 1, 2, ... lasts `length` from sample k * every. Those within `count` from `first`."""
    if not every or not count:
        return []
    indices = range(max((first - length) // every + 1, 1), (first + count - 1) // every + 1)
    return [(k, slice(max(k * every - first, 0), min(k * every + length - first, count))) for k in indices]


def _covered(every: int, length: int, ends: np.ndarray) -> np.ndarray:
    """How many samples before each of `ends` lie in such events."""
    if not every:
        return np.zeros_like(ends)
    begun, since = np.divmod(ends, every)
    return np.where(begun > 0, (begun - 1) * length + np.minimum(since, length), 0)
