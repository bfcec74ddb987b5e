"""The kernels of lib/sync in plain NumPy, for tests and for reading. The receiver does not use them.

Samples are (samples, antennas), and none of the antennas is silent. Frequencies are in subcarrier
spacings. The reasons for the numbers stand beside the kernels' constants.
"""

from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...model.grid import subcarrier_numbers

FREQUENCIES, STEP = 16, 0.5
JUMP = 2  # samples
CLUSTER, SWEEPS, LOADING = 8, 3, 0.1


def rotate(frames: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """(frames, samples, antennas), each turned by its `turns` a sample."""
    return frames * np.exp(2j * np.pi * np.outer(turns, np.arange(frames.shape[1])))[..., None]


def scan(
    filters: np.ndarray, samples: np.ndarray, blocks: int, *, cell: int, cells: int, taps: int
) -> np.ndarray:
    """(2, blocks * cells): each cell's best start, and its filter among the spectra (block, filters)."""
    found = []
    for first in cell * cells * np.arange(blocks):
        part = samples[first : first + len(filters)]
        spectra = np.fft.fft(part / np.linalg.norm(part, axis=0), axis=0)
        powers = np.sum(np.abs(np.fft.ifft(spectra[:, None] * filters[..., None], axis=0)) ** 2, axis=2)
        sums = np.sum([powers[tap : tap + cell * cells] for tap in range(taps)], axis=0)
        lags, best = np.divmod(sums.reshape(cells, -1).argmax(axis=1), filters.shape[1])
        found.append((first + cell * np.arange(cells) + lags, best))
    return np.concatenate(found, axis=1)


def diagonalise(matrix: np.ndarray) -> np.ndarray:
    """The unitary B of Jacobi's rotations, which make B @ matrix @ B^H as nearly diagonal as they can."""
    basis = np.eye(len(matrix), dtype=complex)
    for plane in SWEEPS * list(map(list, combinations(range(len(matrix)), 2))):
        (a, b), (c, d) = basis[plane] @ matrix @ basis[plane].conj().T
        terms = np.array([a - d, b + c, 1j * (c - b)])
        axis = np.linalg.eigh(np.outer(terms, terms.conj()).real)[1][:, -1]
        x, y, z = axis * np.copysign(1, axis[0])
        basis[plane] = (
            np.array([[1 + x, y + 1j * z], [1j * z - y, 1 + x]]) @ basis[plane] / np.sqrt(2 + 2 * x)
        )
    return basis


class Detection(NamedTuple):
    """What a survey shows, as in sync.h."""

    score: float
    strength: float
    shift: int
    frequency: float
    tuning: float
    place: int
    profile: np.ndarray


@dataclass
class PlainCorrelator:
    """beams.cc, measure.cc and survey.cc. Takes the arguments of the kernel's `Correlator`."""

    groups: list[tuple[np.ndarray, np.ndarray]]
    subcarriers: int
    cycle: int
    prefixes: np.ndarray
    steered: bool
    taps: int
    reach: int
    period: int
    sparsity: int
    max_offset: float
    pull_in: float
    aliased: bool
    antennas: int
    few: int
    many: int
    frame: int

    def measure(
        self, samples: np.ndarray, frequency: float, index: int, used: int
    ) -> tuple[np.ndarray, float]:
        """The delay profile (period,) of a frame at sample 0, and its number of independent values."""
        count, profiles, trials, energies = self.subcarriers, [], 0.0, np.ones(used)
        if self.steered:
            steering, repeats = self.beams(samples, used)
            fractions, energies = np.angle(repeats) / (2 * np.pi), np.abs(repeats)
            signals, frequencies = samples @ steering.T, fractions + np.round(frequency - fractions)
        else:
            signals, frequencies = (
                samples[:, np.arange(used) * self.antennas // used],
                np.full(used, frequency),
            )
        for weights, windows in self.groups:
            places = windows[:, None] + np.arange(count)
            turns = np.exp(-2j * np.pi / count * places[..., None] * frequencies)
            cells = np.sum(np.fft.fft(signals[places] * turns, axis=1) * weights[index][..., None], axis=0)
            cells *= np.sqrt(energies) / np.linalg.norm(cells, axis=0)

            carriers = np.sort(subcarrier_numbers(count)[weights[0].any(axis=0)])
            power = np.sum(np.abs(cells[carriers]) ** 2, axis=1)
            cells[carriers] *= np.sqrt(np.minimum(16 * power[power <= power.mean()].mean() / power, 1))[
                :, None
            ]
            known = cells[carriers] / np.linalg.norm(cells)
            lag = min(max(1, int(0.4 * self.period / (self.taps * self.sparsity) + 0.5)), len(known) // 2)
            likeness = np.sum(np.abs(np.sum(known * np.roll(known, -lag, axis=0).conj(), axis=1)) ** 2)
            trials += self.sparsity * min(1 / likeness, known.size)
            profile = np.sum(np.abs(np.fft.ifft(cells, axis=0)[: self.period]) ** 2, axis=1)
            profiles.append(profile / profile.sum())
        return np.mean(profiles, axis=0), trials

    def beams(self, samples: np.ndarray, used: int) -> tuple[np.ndarray, np.ndarray]:
        """Weights (beams, antennas), and the covariance of each beam's prefixes with their symbols' ends."""
        clusters = max(1, (used + CLUSTER // 2) // CLUSTER)
        width, count = min(CLUSTER, self.antennas // clusters), len(self.prefixes)
        places = np.append(
            self.groups[0][1][0] + np.arange(self.subcarriers), self.prefixes + self.subcarriers
        )
        around = samples[places].T.astype(complex)
        weights, matrices, chance = [], [], 0.0
        for first in np.arange(clusters) * self.antennas // clusters:
            cluster = np.eye(self.antennas)[first : first + width]
            power = cluster @ around @ around.conj().T @ cluster.T
            chosen = np.linalg.solve(np.linalg.cholesky(power * (1 + LOADING * np.eye(width))), cluster)
            early, late = (chosen @ samples[self.prefixes + lag].T for lag in (0, self.subcarriers))
            matrix = (late - late.mean(axis=1, keepdims=True)) @ early.conj().T
            basis = diagonalise(matrix)
            weights.append(basis @ chosen)
            matrices.append(basis @ matrix @ basis.conj().T)
            chance += count * (np.sum(np.abs(chosen @ around) ** 2) / len(places)) ** 2
        diagonal = np.concatenate([matrix.diagonal() for matrix in matrices])
        mean = diagonal.mean()
        spread = np.sum(np.abs(matrices - mean * np.eye(width)) ** 2)
        return np.concatenate(weights), mean + (1 - chance / max(spread, chance)) * (diagonal - mean)

    def gathered(self, profile: np.ndarray, width: int) -> np.ndarray:
        """The power in `width` neighbouring delays, by shift from -reach."""
        return np.convolve(profile[: 2 * self.reach + self.taps], np.ones(width), "valid")

    def strength(self, share: np.ndarray) -> np.ndarray:
        """What chance does not explain, of a share of the power that lies in the taps."""
        return (share - self.taps / self.period) / (1 - self.taps / self.period)

    def score(self, profile: np.ndarray, trials: float) -> float:
        """Chernoff's exponent for the Beta distributed share in the taps, or in a quarter of them."""
        scores = [0.0]
        for width in (self.taps, min(self.taps, max(3, self.taps // 4))):
            chance, share = width / self.period, min(self.gathered(profile, width).max(), 0.9999)
            divergence = chance * np.log(chance / share) + (1 - chance) * np.log((1 - chance) / (1 - share))
            scores.append(trials * divergence * (share > chance))
        return max(scores)

    def survey(self, samples: np.ndarray, frequency: float, index: int, used: int) -> Detection:
        """Correlations at frequencies around `frequency`."""
        moves = (np.arange(FREQUENCIES) - FREQUENCIES // 2) * STEP
        tried = np.clip(frequency, -self.max_offset, self.max_offset) + moves
        allowed = (np.abs(tried) <= self.max_offset) & (np.abs(moves) <= self.pull_in)
        profiles, trials = map(
            np.array, zip(*(self.measure(samples, f, index, used) for f in tried), strict=True)
        )
        lengths = (1,) if self.period < self.subcarriers else (1, 2, 3)
        runs = [np.flatnonzero(allowed)[first::2][:n] for first in range(allowed.sum()) for n in lengths]
        score = max(self.score(profiles[run].mean(axis=0), len(run) * trials[run].min()) for run in runs)

        shares = np.array([self.gathered(profile, self.taps) for profile in profiles]) * allowed[:, None]
        peak, shift = np.unravel_index(shares.argmax(), shares.shape)
        spectrum = self.strength(shares[:, shift]) * allowed
        chance = np.sqrt(self.taps / np.maximum((self.period - self.taps) * trials[peak], 1))
        floor = max(0.15 * spectrum[peak], min(2.5 * chance, 0.5 * spectrum[peak]))
        above = np.maximum(spectrum - floor, 0) * (np.abs(tried - tried[peak]) <= 2.25)
        centre = np.average(tried, weights=above) if above.any() else tried[peak]
        hollow = spectrum[np.abs(tried - centre).argmin()] < 0.5 * spectrum[peak]
        tuning = tried[peak] if hollow else centre
        if self.steered:
            repeats = self.beams(samples, used)[1] * np.exp(-2j * np.pi * tried[peak])
            error = np.average(np.angle(repeats), weights=np.abs(repeats)) / (2 * np.pi)
            centre = tuning = np.clip(tried[peak] + error, tried[0], tried[-1])

        steps = np.arange(FREQUENCIES) - np.abs(tried - tuning).argmin()
        counts = (np.abs(steps) * STEP <= 2.25) & (spectrum > floor) & (steps % 2 == 0)
        blend = np.average(profiles, axis=0, weights=np.where(counts, spectrum, steps == 0))
        return Detection(score, spectrum[peak], Echoes(self, blend).placement(), centre, tuning, index, blend)


class Echoes:
    """echoes.cc: the power that stands out from a profile's floor. Shifts count from `reach`."""

    def __init__(self, correlator: PlainCorrelator, profile: np.ndarray) -> None:
        self.profile, self.taps, self.reach = profile, correlator.taps, correlator.reach
        self.width = correlator.period / np.count_nonzero(correlator.groups[0][0][0].any(axis=0))
        self.strongest = int(correlator.gathered(profile, self.taps).argmax())
        skirt = min(2, (len(profile) - self.taps) // 4)
        outside = np.roll(profile, -self.strongest)[self.taps + skirt : len(profile) - skirt]
        self.floor, self.deviation = outside.mean(), outside.std()
        self.power = np.maximum(profile[: 2 * self.reach + self.taps] - self.floor - 1.5 * self.deviation, 0)
        self.held = correlator.gathered(self.power, self.taps)
        self.best = int(self.held.round(12).argmax())
        ghosts = max(3.5 * self.deviation, 1.5 * (outside.max() - self.floor))
        self.sure = max(ghosts - 1.5 * self.deviation, 0.002 * self.held.max())

    def plateau(self, deviations: float, share: float) -> tuple[int, int]:
        """The lowest and highest shift at which the taps lose no more than this."""
        worse = np.flatnonzero(self.held < self.held.max() * (1 - share) - deviations * self.deviation)
        low, high = (
            worse[worse < self.best].max(initial=-1),
            worse[worse > self.best].min(initial=len(self.held)),
        )
        return int(low) + 1 - self.reach, int(high) - 1 - self.reach

    def placement(self) -> int:
        """Where the taps are best put."""
        sure = np.flatnonzero(self.power[self.best : self.best + self.taps] > self.sure)
        if not len(sure):
            return self.strongest - self.reach
        wished = self.best + sure[0] - (self.taps - 1 - np.ptp(sure)) // 3
        price = 0.6 * self.deviation + 1e-4 * self.held.max()
        return int(np.argmax(self.held - price * np.abs(np.arange(len(self.held)) - wished))) - self.reach

    def earliest(self, shift: int) -> int:
        """The first echo from `shift` on that is not a later one's precursor."""
        power = self.power[shift + self.reach :][: self.taps]
        leaks = np.minimum(1, 0.2 * (self.width / np.arange(1, self.taps)) ** 2)
        precursors = [power[delay + 1 :] @ leaks[: self.taps - 1 - delay] for delay in range(self.taps)]
        return shift + int(
            np.argmax((power > min(self.sure, 0.25 * power.max())) & (power * self.width > precursors))
        )

    def has_long_tail(self, shift: int) -> bool:
        """Whether one echo dominates, and weak ones fill the taps from `shift` to their end."""
        around, count = np.roll(self.profile, -shift - self.reach - self.taps), max(1, self.taps // 4)
        dominant = np.max(self.power[:-1] + self.power[1:], initial=0) > 0.7 * self.held.max()
        return bool(dominant and around[-count:].sum() > 2.5 * around[1 : 1 + count].sum())

    def likeness(self, usual: "Echoes", shift: int) -> float:
        """From 0 to 1: how alike the echoes are to the usual ones, moved by `shift`."""
        norms = np.linalg.norm(self.power) * np.linalg.norm(usual.power)
        common = np.correlate(self.power, usual.power, "full")[len(self.power) - 1 + shift]
        return float(common / norms) if norms else 1.0

    def alignment(self, usual: "Echoes", steady: bool) -> int:
        """How much later than the usual echoes these lie. With `steady`, 0 unless there is no doubt."""
        delays = usual.best + np.arange(self.taps)
        weights = usual.power[delays] / (usual.power[delays] + usual.floor + 0.003 * usual.held.max())
        fits = (
            self.profile.take(delays + np.arange(-self.reach, self.reach + 1)[:, None], mode="wrap") @ weights
        )
        doubt = (3 * self.deviation + 0.08 * self.held.max()) * steady
        return int(fits.argmax()) - self.reach if fits.max() > fits[self.reach] + doubt else 0


class _Verdict(NamedTuple):
    low: int
    high: int
    moved: int
    fresh: bool
    slipped: bool


@dataclass
class PlainTrack:
    """track.cc: the timing and frequency of successive frames, one frame at a time."""

    correlator: PlainCorrelator
    profile: np.ndarray = field(default_factory=lambda: np.zeros(1))
    anchor: int = 0
    index: int = 0
    age: int = 0
    steady: int = 0
    run: int = 0
    surveys: int = 0
    strength: float = 0
    frequency: float = 0
    tuning: float = 0
    slipped: bool = False
    start: int = 0
    sample: int = 0
    offset: float = 0

    def acquire(self, seen: Detection, position: int) -> None:
        """Take in a frame that a survey at `position` detected."""
        shift = position - self.anchor - self.correlator.frame
        adjoining = self.age > 0 and abs(shift) <= self.correlator.reach
        self.profile, self.steady = np.roll(self.profile, -shift * adjoining), self.steady * adjoining
        self.anchor, self.index, self.run = position, seen.place, 0
        self.strength = self._strength(seen.profile)
        self._update_timing(seen.profile, self._judge(seen.profile, adjoining))
        self._update_frequency(seen)

    def follow(self, stream: np.ndarray, threshold: float) -> bool:
        """Take in the frame that adjoins the latest, if it is as expected."""
        correlator = self.correlator
        given = stream[self.anchor + correlator.frame :], self.tuning, (self.index + 1) % correlator.cycle
        profile, trials = correlator.measure(*given, correlator.few)
        if correlator.score(profile, trials) >= threshold and self._accept(profile):
            if self.run in (1, 2, 4, 8, 16) or self.run % 32 == 0:
                self._update_frequency(correlator.survey(*given, correlator.few))
            return True
        seen = correlator.survey(*given, correlator.many)
        if seen.score < threshold + 3 or not self._accept(seen.profile):
            return False
        self._update_frequency(seen)
        return True

    def _strength(self, profile: np.ndarray) -> float:
        return float(self.correlator.strength(self.correlator.gathered(profile, self.correlator.taps).max()))

    def _accept(self, profile: np.ndarray) -> bool:
        correlator, own, verdict = self.correlator, self._strength(profile), self._judge(profile, True)
        spoilt = correlator.aliased and (1 - own > 2 * (1 - self.strength) + 0.03 or self.run >= 128)
        jumped = verdict.fresh or abs(verdict.moved) >= JUMP
        first, last = (verdict.low, verdict.high) if jumped else (verdict.high, verdict.low)
        escaping = correlator.reach > 0 and correlator.reach in (-first, last)
        if own < 0.5 * self.strength or spoilt or verdict.slipped or escaping:
            return False
        self.anchor, self.run = self.anchor + correlator.frame, self.run + 1
        self.index = (self.index + 1) % correlator.cycle
        self.strength += (own - self.strength) / 8
        self._update_timing(profile, verdict)
        return True

    def _judge(self, profile: np.ndarray, adjoining: bool) -> _Verdict:
        own = Echoes(self.correlator, profile)
        low, high = own.plateau(3, 0.005)
        if not self.age:
            return _Verdict(low, high, 0, True, False)
        usual = Echoes(self.correlator, self.profile)
        first, last = usual.plateau(3, 0.005)
        moved = own.alignment(usual, adjoining)
        apart, apart_unmoved = (max(low - shift - last, first + shift - high) >= JUMP for shift in (moved, 0))
        slipped = adjoining and abs(moved) >= JUMP and self.steady >= (3 if apart_unmoved else 8)
        return _Verdict(low, high, moved, apart or own.likeness(usual, moved) < 0.3, slipped)

    def _update_timing(self, profile: np.ndarray, verdict: _Verdict) -> None:
        frame = self.correlator.frame
        self.age = 1 if verdict.fresh else self.age + 1
        self.steady = 1 if verdict.fresh or verdict.moved else self.steady + 1
        self.slipped = verdict.slipped
        weight = min(1, max(1 / self.age, frame / 2560))
        self.profile = weight * profile + (1 - weight) * np.roll(self.profile, verdict.moved)

        echoes = Echoes(self.correlator, self.profile)
        wanted, kept = echoes.placement(), self.start + frame - self.anchor
        low, high = echoes.plateau(1.5, 0.001)
        if self.steady > 1 and abs(kept - wanted) <= 1 + echoes.taps // 8 and low <= kept <= high:
            wanted = kept
        earliest = echoes.earliest(wanted)
        self.start = self.anchor + min(max(wanted, verdict.low), verdict.high)
        self.sample = self.start + earliest - wanted
        if echoes.has_long_tail(earliest):
            self.start = max(self.start, self.sample - 1)
        if abs(wanted) >= JUMP:
            self.profile, self.anchor = np.roll(self.profile, -wanted), self.anchor + wanted

    def _update_frequency(self, seen: Detection) -> None:
        retuned = abs(seen.frequency - self.frequency) > 0.2 + 0.6 / np.sqrt(self.correlator.few)
        self.surveys = 1 if retuned else min(self.surveys + 1, 4)
        self.frequency += (seen.frequency - self.frequency) / self.surveys
        self.tuning = self.frequency if seen.tuning == seen.frequency else seen.tuning
        if abs(self.frequency - self.offset) > (0.2 if self.offset else 0.35):
            self.offset = round(16 * self.frequency) / 16 if abs(self.frequency) > 0.35 else 0
