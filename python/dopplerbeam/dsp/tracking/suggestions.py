"""The trackers that a batch's known cells suggest, before any frame is decided."""

from collections.abc import Iterator

import numpy as np

from ..frames import Frames
from .beams import RESTING_DOPPLER
from .frequencies import Frequencies
from .gains import Gains
from .interferers import Interferers
from .scan import MAX_DOPPLER_AMID_DATA, Scan, groups_of
from .spill import Spill
from .tracker import LEAST_NOISE, Setting, Tracker
from .training import Training

FADING_VARIANCE = 0.12  # of the logarithm of an antenna's power in a frame, with the paper's 8 taps
PRESENCE_SIGMAS = 4.0  # noise alone passes for a frame once in 30,000
ASSUMED_NOISE = 0.1  # of the power, where known cells are too scattered to show it


class Suggestions:
    """What the training symbols of a batch show.

    Args:
        live: (antennas,) bool, not all False.

    Attributes:
        has_signal: whether any frame stands out from the noise.
        frames: those that do; all, if none does.
        interferers: they are suppressed in all that follows.
        signal: (antennas,) the channel's power.
    """

    def __init__(self, setting: Setting, training: Training, frames: Frames, live: np.ndarray) -> None:
        self._setting, self._training, self._live = setting, training, live
        coarse = frames.origin["coarse_offset"]
        self._centre = float(np.median(coarse))
        self._spill = Spill.seen_in(frames, self._centre, MAX_DOPPLER_AMID_DATA)
        clean = self._spill.removed(frames, self._centre)
        self.interferers = Interferers.seen_in(training, clean, self._centre, MAX_DOPPLER_AMID_DATA)
        samples = training.extract(
            self.interferers.whitener(clean.data[:, training.symbols]), coarse - self._centre
        )
        residuals, leak = training.residuals(samples, frames.origin["index"])
        power, noise = ((abs(part) ** 2).mean(axis=2) for part in (samples, residuals))
        noise = ASSUMED_NOISE * power if leak > ASSUMED_NOISE and training.data_share else noise
        self._noise_values = residuals.shape[2]
        present = self._present(power[:, live], noise[:, live])
        self.has_signal = bool(present.any())
        used = present | (not self.has_signal)
        self.frames, self._samples = frames[used], samples[used]
        power = np.where(live, power[used].mean(axis=0), power[used].mean()) + np.finfo(float).tiny
        self._noise = np.maximum(noise[used].mean(axis=0), LEAST_NOISE * power)
        self.signal = np.maximum(power - self._noise, 0.03 * power) / training.power
        self.signal /= 1 - len(self.interferers) / live.sum()

    def at_rest(self, shape: np.ndarray, offset: float | None = None) -> Tracker:
        """A tracker for an array at rest, whose gains are `shape` but for a factor for each subarray."""
        gains = self.scaled(shape, self._setting.array.subarray)
        return self._tracker(0.0, self._centre if offset is None else offset, gains, False)

    def scanned(self, shape: np.ndarray, labels: np.ndarray, free: bool) -> Iterator[Tracker]:
        """Trackers at the likelihood's peaks, whose gains are `shape` but for a factor for each label."""
        gains, groups = self.scaled(shape, labels), groups_of(self._setting.array, 0.0, tuple(self._live))
        noise = float(np.median((self._noise / abs(gains) ** 2)[self._live]))
        noise += len(self.interferers) / self._live.sum()  # the scan knows nothing of what the nulls take
        samples, indices = self._samples / gains[:, None], self.frames.origin["index"]
        for peak in Scan(self._training, groups, samples, indices, noise, labels).peaks():
            phases = peak.phases * (abs(peak.doppler) >= RESTING_DOPPLER)  # at rest they mean nothing
            yield self._tracker(peak.doppler, self._centre + peak.offset, gains * np.exp(1j * phases), free)

    def scaled(self, shape: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """(antennas,) `shape` times the amplitude that is seen for each label."""
        counts = np.maximum(np.bincount(labels, self._live), 1)
        powers = (np.bincount(labels, self._live * self.signal / abs(shape) ** 2) / counts)[labels]
        noisiness = np.median((self._noise / self.signal)[self._live]) ** 2 / self._noise_values
        variance = (FADING_VARIANCE + noisiness) / (len(self.frames) * counts.mean())
        return shape * np.sqrt(_shrunk(powers, self._live, variance))

    def noise_floor(self, doppler: float, offset: float) -> np.ndarray:
        """(antennas,) the noise that each shows on its own, whatever the geometry and the calibration."""
        indices, spread = self.frames.origin["index"], 1.1 * abs(doppler) + 0.02
        residuals, _ = self._training.residuals(self._samples, indices, offset - self._centre, spread)
        return (abs(residuals) ** 2).mean(axis=(0, 2))

    def _present(self, power: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """(frames,) bool: those that hold signal, or all if together they do."""
        typical = np.maximum(noise.mean(axis=0), np.finfo(float).tiny)
        power, noise = (power / typical).mean(axis=1), (noise / typical).mean(axis=1)
        margin = PRESENCE_SIGMAS / np.sqrt(self._noise_values * self._live.sum())
        present = power > noise * (1 + margin)
        together = power.sum() > noise.sum() * (1 + margin / np.sqrt(len(power)))
        return present if present.any() else np.full(len(power), together) & (power > 0)

    def _tracker(self, doppler: float, offset: float, gains: np.ndarray, free: bool) -> Tracker:
        power = abs(gains) ** 2
        variance = (1 / self._noise_values + FADING_VARIANCE) / len(self.frames)
        noise = _shrunk(self._noise / power, self._live, variance) * power
        frequencies = Frequencies(doppler, offset)
        tracker = Tracker(self._setting, frequencies, Gains(gains, free), noise, self._live, self.interferers)
        tracker.spill = self._spill
        return tracker


def _shrunk(powers: np.ndarray, live: np.ndarray, variance: float) -> np.ndarray:
    """`powers` drawn to their mean, as far as errors of this `variance` in their logarithms explain them."""
    mean = powers[live].mean()
    deviations = np.log(np.where(live, powers, mean) / mean)
    seen = np.mean(deviations[live] ** 2)
    return mean * np.exp(deviations * max(0.0, 1 - 2 * variance / max(seen, 1e-12)))
