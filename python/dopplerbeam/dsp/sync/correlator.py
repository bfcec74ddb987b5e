"""Decides whether a frame's known cells lie near a candidate, and exactly where."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._native import sync as native
from ...model.grid import subcarrier_numbers
from ...model.link import Link
from .buffer import StreamBuffer
from .modulation import modulation_margin
from .nulling import nulled
from .pattern import MAX_OFFSET, pattern_of
from .prefixes import MOST_SYMBOLS, Prefixes
from .signature import MOVES, Signature, antenna_cells

# A score is about -log of the chance that one correlation with noise or data does as well. A test of
# n correlations has a false-alarm rate of n·exp(-threshold), or less, as the score is a Chernoff bound.
NOTHING = 7.0  # 1e-3 on few antennas: below it, more antennas are not tried
SUGGESTIVE = 9.0  # 1e-4: the share of noise's peaks that cost a survey
CONFIRMING = 11.0  # 2e-5, where the last frame ends and at its frequency
EXPECTED = 14.0  # the same rate where a frame is due, over a survey's 16 frequencies
CONVINCING = 22.0  # 3e-10 anywhere: what SUGGESTIVE lets through, at EXPECTED's rate
PLAIN = 100.0  # on few antennas: more are not needed

# Antennas times subcarriers that a quick correlation and a thorough one use, and the fewest antennas.
QUICK_CELLS, THOROUGH_CELLS, FEWEST_ANTENNAS = 1 << 10, 1 << 14, 4
# Larger arrays work at lower SNR, so beyond this size a quick correlation grows with the array.
LARGE_ARRAY = 64

# A strength, or the fit of neighbouring cells, that a frame cannot have under a dominant sender.
UNMASKED = 0.25

MAX_SURVEYS = 4
# Subcarrier spacings. The first leaks -23 dB into other subcarriers, and the second -6 dB.
SETTLED_FREQUENCY, LOOSE_FREQUENCY = 0.04, 0.3
POWER_BLOCKS = 8  # of a symbol: enough to show an edge, and each long enough to average
DEVIATIONS = 4.0  # a Gaussian lies this far below its mean 3 times in 1e5


class Candidate(NamedTuple):
    """Where a frame may begin, at what frequency, and the score that it must reach there.

    Without a `place` in the cycle, the frequency's whole spacings are unknown as well.
    """

    position: int
    frequency: float
    threshold: float
    place: int | None
    masked: bool = False  # a stronger sender may hide it


class Peak(NamedTuple):
    """A candidate that has passed: the position of its last survey, and what that showed."""

    position: int
    detection: native.Detection
    view: StreamBuffer  # in which they showed
    certain: bool = True  # no other of a frame's symbols could be the first

    @property
    def start(self) -> int:
        return self.position + self.detection.shift


class Correlator:
    """Correlates a stream with one link's known cells.

    Attributes:
        kernel: measures delay profiles.
        reach: how many samples, either way, one correlation sees beyond the taps.
        wander: how many samples, either way, `examine` may move from a candidate.
        few: antennas that a quick correlation uses.
        best_score: of all candidates so far.
    """

    def __init__(self, link: Link) -> None:
        self._link, self.pattern = link, pattern_of(link)
        pattern, count = self.pattern, link.subcarriers
        self.reach = min(max(link.taps, count // 8), (pattern.period - link.taps) // 2)
        self.few = self._antennas_for(QUICK_CELLS * max(1, link.antennas // LARGE_ARRAY))
        self.best_score = 0.0
        # NumPy's tests do not step over silent antennas as the kernel does, so they take more.
        used = min(link.antennas, max(self.few, 2 * FEWEST_ANTENNAS))
        self.antennas = np.arange(used) * link.antennas // used
        self.prefixes = Prefixes(link, self.antennas)
        # A plain pilot fits at one start and frequency only, and is the same in each frame.
        unique = pattern.period == count and not pattern.offset_alias and link.format.cycle == 1
        self._plain = link.known_cells.is_preamble and unique and not pattern.recurrence
        self.wander = 2 * self.reach + (0 if self._plain else count // 2)
        self.kernel = native.Correlator(**self.arguments(range(len(pattern.groups))))
        known = np.abs(np.fft.ifft(link.format.known[:, pattern.anchor], norm="ortho")) ** 2
        expected = np.sqrt(known + link.format.data_mask[pattern.anchor].mean())
        self._own_evenness = [_evenness(amplitudes[:, None]) for amplitudes in expected]

    @cached_property
    def signature(self) -> Signature:
        return Signature(
            self._link, self.pattern.spare, self.antennas, self.kernel if self.pattern.steered else None
        )

    @cached_property
    def span(self) -> int:
        """Samples from a candidate's position to the last that deciding on it may read."""
        link = self._link
        extents = [self.kernel.span, link.format.starts[self.pattern.anchor + 1] + link.subcarriers // 2]
        if len(link.known_cells.symbols) > 1 or not self._plain:
            extents += [self.signature.extent, 0 if self._plain else self.prefixes.extent]
        return int(max(extents)) + self.wander + self.reach + link.taps

    def survey(self, buffer: StreamBuffer, at: Candidate, *, thorough: bool) -> native.Detection:
        """Correlations at frequencies around the candidate's, for a frame that begins near it."""
        samples = buffer.read(at.position, at.position + self.kernel.span)
        return self.kernel.survey(samples, at.frequency, at.place or 0, thorough)

    def examine(self, buffer: StreamBuffer, candidate: Candidate) -> Peak | None:
        """The frame at a candidate, if its known cells are there, even under a stronger sender."""
        peak = self._examine(buffer, candidate)
        masked = peak.detection.strength < UNMASKED if peak else candidate.masked
        if not masked or not (view := self.nulled(buffer, candidate.position)):
            return peak
        other = self._examine(view, candidate)
        return other if other and (not peak or other.detection.strength > peak.detection.strength) else peak

    def nulled(self, buffer: StreamBuffer, start: int) -> StreamBuffer | None:
        """The stream without what dominates the known cells of a frame at `start`, if anything does."""
        return nulled(buffer, start, start + self.kernel.span)

    def fits(self, buffer: StreamBuffer, starts: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """(frames, cycle, lags): those of the signature, in the view that shows each frame better."""
        signature = self.signature
        fits = signature.fits(buffer, starts, frequencies)[:, 0]
        masked = (fits @ signature.pairs).max(axis=1) < UNMASKED * signature.pairs.sum()
        for at in np.flatnonzero(masked).tolist():
            if view := self.nulled(buffer, int(starts[at])):
                other = signature.fits(view, starts[at : at + 1], frequencies[at : at + 1])[0, 0]
                fits[at] = max(fits[at], other, key=lambda fit: signature.scores(fit).max())
        return fits

    def _examine(self, buffer: StreamBuffer, candidate: Candidate) -> Peak | None:
        if candidate.place is None:
            # Fast beams lie all around a spacing, and the prefixes do not tell where to part them.
            parts = 2 if self.pattern.steered else 1
            candidate, evidence = self.identify(buffer, candidate, parts)
            evidence -= self.signature.threshold(parts * len(MOVES) * len(self.pattern.distinct))
            if evidence < 0:
                return None
            if evidence >= candidate.threshold:
                # The signature has proved the frame, and the profile need only place it.
                candidate = candidate._replace(threshold=SUGGESTIVE)
        at = candidate
        if not self._plain:
            at = self.resolve_offset(buffer, self._resolve_delay(buffer, candidate))
        peak, score = self._refine(buffer, at)
        self.best_score = max(self.best_score, score)
        passed = score >= candidate.threshold and score * self._filled(buffer, peak) >= candidate.threshold
        if not passed or not self._is_whole(buffer, peak):
            return None
        if recurrence := self.pattern.recurrence:
            cells = self._first_symbols(buffer, peak.start, peak.detection.tuning)
            margin = modulation_margin(self._link.format, recurrence, cells)
            return peak._replace(certain=margin > DEVIATIONS) if margin > -DEVIATIONS else None
        return peak

    def identify(self, buffer: StreamBuffer, at: Candidate, parts: int = 1) -> tuple[Candidate, float]:
        """The likeliest index and frequency, in `parts` of a spacing, and their score."""
        frequencies = math.remainder(at.frequency, 1) + np.arange(parts) / parts
        fits = self.signature.fits(buffer, np.full(parts, at.position), frequencies, moved=True)
        tried = frequencies[:, None] + MOVES
        allowed = np.abs(tried) <= max(self.pattern.max_offset, np.abs(tried).min())
        scores = self.signature.scores(fits) * allowed[..., None]
        part, move, index = np.unravel_index(scores.argmax(), scores.shape)
        return at._replace(frequency=float(tried[part, move]), place=int(index)), float(scores.max())

    def resolve_offset(self, buffer: StreamBuffer, at: Candidate) -> Candidate:
        """Of the frequencies that the known cells confuse, the one that leaves the empty cells emptiest."""
        alias = self.pattern.offset_alias
        if not alias:
            return at
        moves = alias * np.arange(1 - len(MOVES), len(MOVES))
        moves = moves[(np.abs(at.frequency + moves) <= MAX_OFFSET) | (moves == 0)]
        power = np.sum(np.abs(self._first_symbols(buffer, at.position, at.frequency)) ** 2, axis=(0, 1))
        empty = np.flatnonzero(~self._link.format.used)
        # A cell counts for no more than the mean, so that DC or a tone does not decide.
        spilt = np.minimum(power, power.mean()).take(empty + moves[:, None], mode="wrap").sum(axis=1)
        return at._replace(frequency=at.frequency + float(moves[spilt.argmin()]))

    def match(self, buffer: StreamBuffer, start: int, frequency: float) -> float:
        """From 0 to 1: how well all of a frame's known cells fit, at the best index."""
        fits = self.fits(buffer, np.array([start]), np.array([frequency]))
        return float(np.average(fits, axis=-1, weights=self.signature.pairs).max())

    def _first_symbols(self, buffer: StreamBuffer, start: int, frequency: float) -> np.ndarray:
        """(antennas, symbols, subcarriers): all their cells."""
        format = self._link.format
        windows = format.bodies[:MOST_SYMBOLS, None] - self.pattern.spare + np.arange(format.subcarriers)
        samples = buffer.read(start, start + int(windows[-1, -1]) + 1)
        return antenna_cells(samples, frequency, windows, self.antennas)

    def _resolve_delay(self, buffer: StreamBuffer, at: Candidate) -> Candidate:
        """The likeliest of the starts, a period apart, that put the echoes into the taps.

        A wrong one mixes neighbouring symbols, and misplaces the prefixes. Both scores are
        log-likelihoods, and add.
        """
        taps, period, most = self._link.taps, self.pattern.period, self._link.subcarriers // 2
        seen = self.survey(buffer, at, thorough=False)
        if seen.score < NOTHING:
            return at
        profile = np.roll(seen.profile, -self.reach)
        gathered = np.convolve(np.append(profile, profile[: taps - 1]), np.ones(taps), "valid")
        first = int(gathered.argmax())
        echoes = profile.take(first + np.arange(taps), mode="wrap")
        shifts = np.arange((first + most) % period - most, most + 1, period)
        low = at.position - most
        samples = buffer.read(low, at.position + most + taps + max(self.kernel.span, self.prefixes.extent))
        tunings = np.full(len(shifts), seen.tuning, np.float32)
        scores = self.kernel.measure(samples, shifts + most, tunings, seen.index)[0]
        scores = scores + self.prefixes.correlate(samples)[1][shifts + most + echoes.argmax()]
        return at._replace(position=at.position + int(shifts[scores.argmax()]), frequency=seen.tuning)

    def _refine(self, buffer: StreamBuffer, at: Candidate) -> tuple[Peak, float]:
        """Survey until time and frequency settle: the last survey, and the best score."""
        origin, score, thorough = at.position, 0.0, False
        for survey in range(1, MAX_SURVEYS + 1):
            seen = self.survey(buffer, at, thorough=thorough)
            score = max(score, seen.score)
            final = thorough or score >= PLAIN or self.few == self._link.antennas
            if score < (SUGGESTIVE if final else NOTHING) or survey == MAX_SURVEYS:
                break
            # What leaks from a frequency error matters only beside what else is unexplained.
            tolerance = SETTLED_FREQUENCY + LOOSE_FREQUENCY * (1 - seen.strength)
            if final and abs(seen.shift) <= 1 and abs(seen.tuning - at.frequency) < tolerance:
                break
            moved = max(-2 * self.reach, min(at.position + seen.shift - origin, 2 * self.reach))
            at, thorough = at._replace(position=origin + moved, frequency=seen.tuning), score < PLAIN
        return Peak(at.position, seen, buffer), score

    def _filled(self, buffer: StreamBuffer, peak: Peak) -> float:
        """The share of a symbol's samples that count. A score assumes all, but a burst's edge has few."""
        body = peak.start + int(self._link.format.bodies[self.pattern.anchor])
        evenness = _evenness(buffer.read(body, body + self._link.subcarriers))
        return evenness / self._own_evenness[peak.detection.index]

    def _is_whole(self, buffer: StreamBuffer, peak: Peak) -> bool:
        """Whether no group is absent, as some are where only a repeat of another lines up.

        A group is absent if it is nearer to nothing than to the others, and further below them than
        noise puts it.
        """
        if len(self.pattern.groups) == 1:
            return True
        samples, seen = buffer.read(peak.start, peak.start + self.kernel.span), peak.detection
        where = (np.zeros(1, np.int64), np.array([seen.tuning], np.float32), seen.index)
        measured = [kernel.measure(samples, *where) for kernel in self._group_kernels]
        taps, chance = slice(self.reach, self.reach + self._link.taps), self._link.taps / self.pattern.period
        shares = np.array([profiles[0, taps].sum() for _, profiles, _ in measured])
        weakest, others = shares.min(), np.delete(shares, shares.argmin()).mean()
        # A share of n values is Beta distributed, with a variance of about share·(1 - share)/n.
        trials = max(float(np.median([values for *_, values in measured])), 1)
        deviation = math.sqrt(max(others * (1 - others), 0) / trials * (1 + 1 / (len(shares) - 1)))
        return bool(others - weakest <= max((others - chance) / 2, DEVIATIONS * deviation))

    @cached_property
    def _group_kernels(self) -> list[native.Correlator]:
        return [native.Correlator(**self.arguments([group])) for group in range(len(self.pattern.groups))]

    def arguments(self, groups: Sequence[int]) -> dict[str, Any]:
        """Those of a kernel, or of its plain reference, that measures some of the pattern's groups."""
        link, pattern = self._link, self.pattern
        delay = (self.reach - pattern.spare) / link.subcarriers
        ramp = np.exp(-2j * np.pi * delay * subcarrier_numbers(link.subcarriers))
        weights = [np.ascontiguousarray(pattern.equalisers[group] * ramp, np.complex64) for group in groups]
        windows = [link.format.bodies[pattern.groups[group]] - pattern.spare for group in groups]
        return dict(
            groups=list(zip(weights, windows, strict=True)),
            subcarriers=link.subcarriers,
            cycle=link.format.cycle,
            prefixes=self.prefixes.places if pattern.steered else np.empty(0, np.int64),
            steered=pattern.steered,
            taps=link.taps,
            reach=self.reach,
            period=pattern.period,
            sparsity=pattern.sparsity,
            max_offset=min(pattern.max_offset + 2 * SETTLED_FREQUENCY, MAX_OFFSET),
            pull_in=pattern.offset_alias / 2 or 2 * MAX_OFFSET,
            aliased=pattern.period < link.subcarriers or len(pattern.groups) > 1,
            antennas=link.antennas,
            few=self.few,
            many=max(self.few, self._antennas_for(THOROUGH_CELLS)),
            frame=link.frame_samples,
        )

    def _antennas_for(self, cells: int) -> int:
        return min(self._link.antennas, max(FEWEST_ANTENNAS, cells // self._link.subcarriers))


def _evenness(samples: np.ndarray) -> float:
    """From 0 to 1: Kish's effective sample size of the power in (samples, antennas), as a share."""
    blocks = min(POWER_BLOCKS, len(samples))
    parts = samples[: len(samples) // blocks * blocks].astype(np.complex128).reshape(blocks, -1).view(float)
    powers = (parts * parts).sum(axis=1).tolist()
    return sum(powers) ** 2 / (blocks * sum(power**2 for power in powers)) if any(powers) else 1.0
