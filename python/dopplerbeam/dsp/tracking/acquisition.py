"""Finding the frequencies and the calibration from nothing, or after they have jumped.

The pilots suggest a few hypotheses. Each is refined on its own decisions, and the one that leaves
the least noise wins.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from ..frames import Frames
from . import ridge
from .beams import RESTING_DOPPLER
from .fit import Total
from .frequencies import Frequencies
from .gains import Gains
from .pilot import GROUP, Scan
from .tracker import CLEAN, LEAST_NOISE, Setting, Tracker

MAX_ROUNDS, LEAST_ROUNDS = 12, 3
CONVERGED = 0.003  # change of the logarithm of the noise in a round
CLEAR_MARGIN = 0.05  # by which a hypothesis must win if it is costly or cannot be checked
TURNS_DEG: tuple[float, ...] = (4, 7, 12, 19, 28, 42, 60)
SHORT_ARRAY = 12
SECOND_THOUGHT_FRAMES = 4  # fewer cannot support a wider search
FADING_VARIANCE = 0.12  # of the logarithm of an antenna's power in a frame
LOCKED_SHARE = 0.2  # of the signal, the most that may stay unexplained


@dataclass(frozen=True)
class Acquired:
    """A refined hypothesis.

    Attributes:
        score: the logarithm of the noise that it leaves, with a penalty for its freedom.
        excess: the power that it leaves unexplained beyond the pilots' noise, relative to the signal.
        floor: that noise, relative to the signal.
    """

    tracker: Tracker
    score: float
    excess: float
    floor: float

    @property
    def locked(self) -> bool:
        return self.excess < LOCKED_SHARE

    @property
    def convincing(self) -> bool:
        """Whether no other hypothesis could do much better."""
        return self.excess < min(0.08 * self.floor + CLEAN + self.tracker.model.own_error, LOCKED_SHARE / 4)


class Acquisition:
    """One attempt on a batch of frames.

    Args:
        live: (antennas,) bool, not all False.
        stated: (antennas,) the gains that the array is said to have, up to one for each subarray.
    """

    def __init__(
        self,
        setting: Setting,
        frames: Frames,
        live: np.ndarray,
        stated: np.ndarray,
    ) -> None:
        pilot, symbols, coarse = setting.pilot, frames.data, frames.origin["coarse_offset"]
        self._setting, self._pilot, self._live, self._stated = setting, pilot, live, stated
        self._centre = float(np.median(coarse))
        pilots = pilot.extract(symbols, coarse - self._centre)
        noise, self._noise_values = pilot.noise(pilots)
        power = (abs(pilots) ** 2).mean(axis=2)
        present = self._present(power[:, live], noise[:, live])
        self.has_signal = bool(present.any())
        used = present if self.has_signal else np.ones_like(present)
        self._frames, self._pilots = frames[used], pilots[used]
        power = np.where(live, power[used].mean(axis=0), power[used].mean()) + np.finfo(float).tiny
        self._noise = np.maximum(noise[used].mean(axis=0), LEAST_NOISE * power)
        self._signal = np.maximum(power - self._noise, 0.03 * power) / pilot.power

    def guess(self) -> Tracker:
        """A tracker for an array at rest, for frames in which no signal can be seen."""
        return self._tracker(0.0, 0.0, self._scaled(self._stated, self._setting.subarray), False)

    def best(self, previous: Tracker | None) -> Acquired:
        """The best hypothesis. `previous` is tried first, and is not changed."""
        best = None
        for tracker, earlier in self._hypotheses(previous):
            found = self._refine(tracker, earlier)
            if best is None or found.score < best.score - CONVERGED:
                best = found
            if best.convincing:
                break
        assert best is not None
        if best.tracker.frames < SECOND_THOUGHT_FRAMES or self._live.sum() < GROUP:
            return best
        best = self._ramped(best)
        best = self._softened(best if best.convincing else self._beside_dominant_path(best))
        return best if best.convincing else self._turned(best)

    def _ramped(self, found: Acquired) -> Acquired:
        """`found`, unless another phase ramp along the array fits better."""
        tracker = found.tracker
        if tracker.frequencies.at_rest or not tracker.gains.free:
            return found
        ramped = ridge.along_ramp(tracker, self._frames)
        return found if ramped is tracker else min(found, self._refine(ramped, None), key=attrgetter("score"))

    def _beside_dominant_path(self, found: Acquired) -> Acquired:
        """`found`, unless the echoes beside a dominant path clearly fit another doppler."""
        path = ridge.dominant_path(self._pilots, self._noise * self._live)
        if path is None:
            return found
        other = self._ramped(self._refine(ridge.along_ridge(found.tracker, self._frames, path), None))
        return other if other.score < found.score - CLEAR_MARGIN else found

    def _softened(self, found: Acquired) -> Acquired:
        """`found`, unless allowing for a wrong spacing fits clearly better."""
        if found.tracker.frequencies.at_rest or not found.tracker.sharp:
            return found
        tracker = found.tracker.copy()
        tracker.sharp = False
        tracker.refresh()
        other = self._refine(tracker, None)
        return other if other.score < found.score - CLEAR_MARGIN else found

    def _turned(self, straight: Acquired) -> Acquired:
        """`straight`, unless an array at an angle to the direction of travel fits clearly better."""

        def attempt(start: Acquired, degrees: float, rounds: int = LEAST_ROUNDS) -> Acquired:
            tracker = start.tracker.copy()
            tracker.turn = np.radians(degrees)
            tracker.refresh()
            return self._refine(tracker, None, rounds)

        if straight.tracker.frequencies.at_rest:
            return straight
        best, angle = attempt(straight, TURNS_DEG[0]), TURNS_DEG[0]
        for degrees in TURNS_DEG[1:]:
            if best.score - self._turn_penalty > straight.score - CONVERGED:
                break
            if (found := attempt(best, degrees)).score > best.score - CONVERGED:
                break
            best, angle = found, degrees
        if best.score > straight.score:
            return straight
        for ratio in (1.25, 1.12, 1.06):
            for degrees in (angle * ratio, angle / ratio):
                if (found := attempt(best, degrees)).score < best.score:
                    best, angle = found, degrees
                    break
        # The gain may have come from the further rounds, and not from the turn.
        return min((attempt(best, degrees, MAX_ROUNDS) for degrees in (0, angle)), key=attrgetter("score"))

    @property
    def _turn_penalty(self) -> float:
        """A turn's further beams fit any fault of the model, the more so on a short array."""
        return CLEAR_MARGIN * (1 + SHORT_ARRAY / self._live.sum())

    def _present(self, power: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """(frames,) bool: those that hold the pilot, or all if together they do."""
        typical = np.maximum(noise.mean(axis=0), np.finfo(float).tiny)
        power, noise = (power / typical).mean(axis=1), (noise / typical).mean(axis=1)
        margin = 4 / np.sqrt(self._noise_values * self._live.sum())
        present = power > noise * (1 + margin)
        together = power.sum() > noise.sum() * (1 + margin / np.sqrt(len(power)))
        return present if present.any() else np.full(len(power), together) & (power > 0)

    def _hypotheses(self, previous: Tracker | None) -> Iterator[tuple[Tracker, Tracker | None]]:
        """Trackers to start from, likeliest first, each with the one whose calibration it trusts."""
        subarray, antennas = self._setting.subarray, np.arange(len(self._live))
        if previous is not None:
            tracker = previous.copy()
            tracker.live = self._live
            tracker.gains.value = self._scaled(previous.gains.value, 0 * antennas)
            tracker.widen_delays()
            tracker.refresh()
            yield tracker, previous
            for tracker in self._scanned(previous.gains.value, 0 * antennas, previous.gains.free):
                yield tracker, previous
        starts = [(subarray, False)] if len(np.unique(subarray)) < len(antennas) else []
        for labels, free in [*starts, (antennas, True)]:
            for tracker in self._scanned(self._stated, labels, free):
                yield tracker, None

    def _scanned(self, shape: np.ndarray, labels: np.ndarray, free: bool) -> Iterator[Tracker]:
        """Trackers at the pilots' peaks, whose gains are `shape` but for one factor for each label."""
        gains = self._scaled(shape, labels)
        noise = float(np.median((self._noise / abs(gains) ** 2)[self._live]))
        for peak in Scan(self._pilot, self._pilots / gains[:, None], noise, self._live, labels).peaks():
            phases = peak.phases * (abs(peak.doppler) >= RESTING_DOPPLER)  # at rest they mean nothing
            yield self._tracker(peak.doppler, peak.offset, gains * np.exp(1j * phases), free)

    def _scaled(self, shape: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """`shape` times the amplitude that the pilots show for each label."""
        counts = np.maximum(np.bincount(labels, self._live), 1)
        powers = (np.bincount(labels, self._live * self._signal / abs(shape) ** 2) / counts)[labels]
        noisiness = np.median((self._noise / self._signal)[self._live]) ** 2 / self._noise_values
        variance = (FADING_VARIANCE + noisiness) / (len(self._pilots) * counts.mean())
        return shape * np.sqrt(_shrunk(powers, self._live, variance))

    def _tracker(self, doppler: float, offset: float, gains: np.ndarray, free: bool) -> Tracker:
        power = abs(gains) ** 2
        variance = (1 / self._noise_values + FADING_VARIANCE) / len(self._pilots)
        noise = _shrunk(self._noise / power, self._live, variance) * power
        frequencies = Frequencies(doppler, self._centre + offset)
        return Tracker(self._setting, frequencies, Gains(gains, free), noise, self._live)

    def _refine(self, tracker: Tracker, earlier: Tracker | None, most_rounds: int = MAX_ROUNDS) -> Acquired:
        everything = np.ones(len(self._frames), bool)
        score = np.inf
        tracker.frequencies.erratic = tracker.offsets_vary(self._frames)
        for rounds in range(1, most_rounds + 1):
            fit = tracker.track(self._frames, everything)
            fit = fit[_typical(fit.totals)]
            if not len(fit):
                return Acquired(tracker, np.inf, np.inf, 0.0)
            tracker.restart(earlier)
            tracker.learn(fit.totals, fit)
            score, last = float(np.log(tracker.noise[self._live]).mean()), score
            if rounds >= LEAST_ROUNDS and score > last - CONVERGED:
                break
        link = self._setting.link
        penalty = tracker.gains.free * (CONVERGED + 3 / (len(self._frames) * link.symbols * link.subcarriers))
        penalty += tracker.gains.free * np.log1p(tracker.model.own_error / tracker.model.noise)
        penalty += tracker.gains.free * tracker.frequencies.at_rest * CLEAR_MARGIN
        penalty += bool(tracker.turn) * self._turn_penalty
        return Acquired(tracker, score + penalty, *self._unexplained(tracker))

    def _unexplained(self, tracker: Tracker) -> tuple[float, float]:
        """The noise that `tracker` sees beyond the pilots' own, and the latter, relative to the signal."""
        doppler, offset = tracker.frequencies.value
        floor = self._pilot.noise(self._pilots, offset - self._centre, 1.1 * abs(doppler) + 0.02)[0].mean(
            axis=0
        )
        weights = tracker.model.geometry.weights / abs(tracker.gains.value) ** 2
        signal = weights @ self._signal
        return float(weights @ (tracker.noise - floor) / signal), float(weights @ floor / signal)


def _typical(totals: np.ndarray) -> np.ndarray:
    """(frames,) bool: those that were tracked at all, less any that fit far worse than most."""
    energy, misfit = totals[:, Total.ENERGY], totals[:, Total.MISFIT]
    valid = np.isfinite(totals).all(axis=1) & (misfit > 0) & (energy > misfit)
    return valid & (misfit <= 3 * np.median(misfit[valid])) if valid.any() else valid


def _shrunk(powers: np.ndarray, live: np.ndarray, variance: float) -> np.ndarray:
    """`powers` drawn to their mean, as far as errors of this `variance` in their logarithms explain them."""
    mean = powers[live].mean()
    deviations = np.log(np.where(live, powers, mean) / mean)
    seen = np.mean(deviations[live] ** 2)
    return mean * np.exp(deviations * max(0.0, 1 - 2 * variance / max(seen, 1e-12)))
