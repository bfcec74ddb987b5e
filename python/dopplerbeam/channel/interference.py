"""What reaches the antennas from other senders: wideband noise, and steady tones."""

import numpy as np

from .._native import channel as kernels
from ..model.array import horizontal
from ..model.link import Link
from .mismatch import true_array
from .scenario import Scenario, generator


class Interferer:
    """White noise that arrives as one plane wave, or by echoes from all around within the link's taps."""

    def __init__(self, link: Link, scenario: Scenario, number: int, signal_power: float) -> None:
        def own(entries: tuple[float, ...], default: float) -> float:
            return entries[number] if entries else default

        rng = generator(scenario, f"interferer {number}")
        self._key = int(rng.integers(1 << 63))
        self._array = true_array(link, scenario)
        self._span = own(scenario.interferer_starts, 0), own(scenario.interferer_stops, np.inf)
        paths = scenario.interferer_echoes + 1
        self._angles = rng.uniform(0, 2 * np.pi, paths)
        self._angles[0] = np.radians(own(scenario.interferer_angles, np.degrees(self._angles[0])))
        self._turn = np.radians(scenario.interferer_turn) / link.sample_rate
        self._shifts = scenario.doppler * np.cos(self._angles) / link.dft_samples
        self._delays = np.arange(paths) % link.taps
        power = signal_power * 10 ** (scenario.interferers_db[number] / 10)
        self._gains = np.sqrt(power / paths) * np.exp(2j * np.pi * rng.random(paths))

    def samples(self, first: int, count: int) -> np.ndarray:
        """(count, antennas) from sample `first`."""
        longest = int(self._delays.max())
        sent = np.zeros((count + longest, 1), np.complex64)
        kernels.add_noise(self._key, first, np.ones(1, np.float32), sent)
        times = first + np.arange(count)
        return sum(self._tap(delay, times) * sent[longest - delay :][:count] for delay in range(longest + 1))

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """(len(times), antennas, antennas): the mean of y yᴴ at each of `times`, in samples."""
        taps = np.stack([self._tap(delay, times) for delay in np.unique(self._delays)], axis=-1)
        return taps @ taps.conj().swapaxes(1, 2)

    def _tap(self, delay: int, times: np.ndarray) -> np.ndarray:
        """(len(times), antennas): the sum of the paths of one delay."""
        tap = np.zeros((len(times), self._array.antennas), complex)
        turned = self._turn * times if self._turn else np.zeros(1)
        on = (self._span[0] <= times) & (times < self._span[1])
        for path in np.flatnonzero(self._delays == delay):
            gains = on * self._gains[path] * np.exp(2j * np.pi * self._shifts[path] * times)
            tap += gains[:, None] * self._array.steering(horizontal(self._angles[path] + turned)).T
        return tap


class Interference:
    """All of a scenario's interferers and tones, as they reach the antennas: before any gain."""

    def __init__(self, link: Link, scenario: Scenario, signal_power: float) -> None:
        self._antennas = link.antennas
        numbers = range(len(scenario.interferers_db))
        self._interferers = [Interferer(link, scenario, number, signal_power) for number in numbers]
        self._frequencies = np.array(scenario.tones_hz) / link.sample_rate
        phases = generator(scenario, "tones").random((len(self._frequencies), link.antennas))
        levels = np.sqrt(signal_power * 10 ** (np.array(scenario.tones_db) / 10))
        self._tones = levels[:, None] * np.exp(2j * np.pi * phases)

    def __bool__(self) -> bool:
        return bool(self._interferers or len(self._tones))

    def samples(self, first: int, count: int) -> np.ndarray:
        """(count, antennas) complex128 from sample `first`."""
        total = np.zeros((count, self._antennas), complex)
        for interferer in self._interferers:
            total += interferer.samples(first, count)
        for frequency, gains in zip(self._frequencies, self._tones, strict=True):
            total += np.exp(2j * np.pi * frequency * (first + np.arange(count)))[:, None] * gains
        return total

    def covariance(self, times: np.ndarray) -> np.ndarray:
        """(len(times), antennas, antennas) of the wideband interferers, at each of `times` in samples."""
        none = np.zeros((len(times), self._antennas, self._antennas), complex)
        return sum((interferer.covariance(times) for interferer in self._interferers), none)
