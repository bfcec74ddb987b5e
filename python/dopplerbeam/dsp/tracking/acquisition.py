"""Finding the frequencies and the calibration from nothing, or after they have jumped.

The known cells suggest a few hypotheses. Each is refined on its own decisions, and the likeliest wins.
If that leaves more unexplained than noise does, each ambiguity is searched, and one test decides on all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...model.frame_format import FrameFormat
from ...model.known_cells import KnownCells
from ..frames import Frames
from . import ambiguities
from .creeping import creeping_starts
from .fit import Total
from .model import CLEAN
from .scan import GROUP
from .suggestions import Suggestions
from .tracker import Setting, Tracker
from .training import Training

MAX_ROUNDS, LEAST_ROUNDS, SEARCH_TURNS = 12, 3, 3
# Log-likelihoods are in nats a sample. Chance moves them by 0.001 at most, far less than errors of the
# model do, so the margins say what is worth having: 0.013 dB for another round, 0.2 dB for another model.
CONVERGED, CLEAR_MARGIN = 0.003, 0.05
FLOOR_ERROR = 0.08  # three deviations of the noise floor that a hold of frames shows
LOCKED_SHARE = 0.2  # of the signal, the most that may stay unexplained
LEAST_SEARCH_FRAMES = 4  # fewer cannot tell the ambiguities' hypotheses apart


@dataclass(frozen=True)
class Hypothesis:
    """A tracker that has been refined on a batch.

    Attributes:
        cost: minus its log-likelihood a sample, with the price of its freedom.
        floor: the noise that each antenna shows on its own, relative to the signal.
        excess: the power that it leaves unexplained beyond that, relative to the signal.
    """

    tracker: Tracker
    cost: float
    floor: float
    excess: float

    @property
    def locked(self) -> bool:
        return self.excess < LOCKED_SHARE

    @property
    def convincing(self) -> bool:
        """Whether no other hypothesis could do much better."""
        return self.excess < min(
            FLOOR_ERROR * self.floor + CLEAN + self.tracker.model.own_error, LOCKED_SHARE / 4
        )

    def explains(self, other: "Hypothesis") -> bool:
        """Whether it names what is wrong with `other`. More beams fit a little of any fault, but not most."""
        return self.cost < other.cost - CLEAR_MARGIN and self.excess < other.excess / 2


class Acquisition:
    """One attempt on a batch of frames.

    Args:
        live: (antennas,) bool, not all False.
        stated: (antennas,) the gains that the array is said to have, up to one for each subarray.
    """

    def __init__(self, setting: Setting, frames: Frames, live: np.ndarray, stated: np.ndarray) -> None:
        self._setting, self._live, self._stated = setting, live, stated
        self._seen = Suggestions(setting, setting.training, frames, live)
        self._frames, self.has_signal = self._seen.frames, self._seen.has_signal

    def guess(self) -> Tracker:
        """A tracker for frames in which no signal can be seen."""
        return self._seen.at_rest(self._stated)

    def best(self, previous: Tracker | None) -> Hypothesis:
        """The best hypothesis. `previous` is tried first, and is not changed."""
        known = self._setting.training.known
        best = self._likeliest(self._starts(self._seen, previous))
        if not known.is_preamble and not (best.convincing and len(self._setting.training.symbols) > 1):
            # Data between the known cells hide much. Decided, they make the anchor as good as a preamble.
            blind = self._seen.at_rest(self._stated, best.tracker.frequencies.value[1])
            decided = self._with_anchor_decided(blind if len(known.reference) == 1 else best.tracker)
            best = _likelier(best, self._likeliest(self._starts(decided, None)))
        # Until the frequencies were known, weak interferers and spill hid in the signal's own ICI.
        nulls = len(best.tracker.interferers)
        best.tracker.look_for_interferers(self._frames)
        best.tracker.refresh()
        if len(best.tracker.interferers) != nulls:
            best = self._refine(best.tracker, None)
        if best.tracker.frames < LEAST_SEARCH_FRAMES:
            return best
        if best.tracker.frequencies.at_rest:
            for start in creeping_starts(best.tracker, self._frames):
                best = _likelier(best, self._refine(start, None))
        if self._live.sum() < GROUP:
            return best
        best = _likelier(best, self._searched(best, ambiguities.phase_ramp))
        for search in ambiguities.QUICK + ambiguities.COSTLY:
            if search in ambiguities.COSTLY and best.convincing:
                break
            if (other := self._searched(best, search)).explains(best):
                best = other
        return best

    def _starts(
        self, seen: Suggestions, previous: Tracker | None
    ) -> Iterator[tuple[Tracker, Tracker | None]]:
        """Trackers to start from, likeliest first, each with the one whose calibration it trusts."""
        subarray, antennas = self._setting.array.subarray, np.arange(len(self._live))
        if previous is not None:
            tracker = previous.copy()
            tracker.live, tracker.gains.value = self._live, seen.scaled(previous.gains.value, 0 * antennas)
            tracker.interferers = seen.interferers
            tracker.widen_delays()
            yield tracker, previous
            for tracker in seen.scanned(previous.gains.value, 0 * antennas, previous.gains.free):
                yield tracker, previous
        if len(np.unique(subarray)) < len(antennas):
            yield from ((tracker, None) for tracker in seen.scanned(self._stated, subarray, False))
        yield from ((tracker, None) for tracker in seen.scanned(self._stated, antennas, True))

    def _likeliest(self, starts: Iterator[tuple[Tracker, Tracker | None]]) -> Hypothesis:
        best = self._refine(*next(starts))
        while not best.convincing and (start := next(starts, None)):
            best = _likelier(best, self._refine(*start))
        return best

    def _searched(self, start: Hypothesis, search: ambiguities.Search) -> Hypothesis:
        """Where `search` and Newton's steps lead, taken in turns."""
        best = start
        for _ in range(SEARCH_TURNS):
            resting = best.tracker.frequencies.at_rest and search is not ambiguities.dominant_path
            if resting or (moved := search(best.tracker, self._frames)) is best.tracker:
                break
            if (found := _likelier(best, self._refine(moved, None))) is best:
                break
            best = found
        return best

    def _refine(self, tracker: Tracker, earlier: Tracker | None) -> Hypothesis:
        """Newton's steps on the likelihood of the decided frames, equation (10)."""
        everything, cost = np.ones(len(self._frames), bool), np.inf
        tracker.frequencies.erratic = tracker.offsets_vary(self._frames)
        for rounds in range(1, MAX_ROUNDS + 1):
            fits = tracker.track(self._frames, everything)
            if not len(fits := fits[_typical(fits.totals)]):
                return Hypothesis(tracker, np.inf, 0.0, np.inf)
            tracker.restart(earlier)
            tracker.learn(fits.totals, fits)
            cost, last = float(np.log(tracker.noise[self._live]).mean()), cost
            if rounds >= LEAST_ROUNDS and cost > last - CONVERGED:
                break
        floor = self._seen.noise_floor(*tracker.frequencies.value)
        if not self._setting.training.known.is_preamble:
            floor = np.minimum(
                floor, self._with_anchor_decided(tracker).noise_floor(*tracker.frequencies.value)
            )
        weights = tracker.model.geometry.weights / abs(tracker.gains.value) ** 2
        shown, left = (
            float(weights @ part / (weights @ self._seen.signal)) for part in (floor, tracker.noise)
        )
        return Hypothesis(tracker, cost + self._price(tracker), shown, left - shown)

    def _price(self, tracker: Tracker) -> float:
        """What free gains win with no fault to mend: noise, the model's own error, and at rest anything."""
        model = tracker.model
        overfit = 3 * model.live_antennas / (len(self._frames) * model.frame_values)
        at_rest = CLEAR_MARGIN * tracker.frequencies.at_rest
        return tracker.gains.free * (CONVERGED + overfit + np.log1p(model.own_error / model.noise) + at_rest)

    def _with_anchor_decided(self, tracker: Tracker) -> Suggestions:
        """What the anchor shows if `tracker`'s decisions on it, from the reference alone, count as known."""
        known, frames = self._setting.training.known, self._frames
        rows, anchor = (
            slice(known.reference.start, known.reference.stop),
            known.anchor - known.reference.start,
        )
        format = known.format[rows]
        reference = Frames(frames.data[:, rows], frames.origin, format)
        cells = np.nan_to_num(tracker.track(reference, np.zeros(len(frames), bool), plainly=True).cells)
        grids = format.fill(format.mapping.nearest(cells), frames.origin["index"])[:, anchor : anchor + 1]
        decided, origin = FrameFormat([0], grids, np.zeros(grids.shape[1:])), frames.origin.copy()
        origin["index"] = np.arange(len(frames))
        symbols = replace(
            reference, data=reference.data[:, anchor : anchor + 1], origin=origin, format=decided
        )
        return Suggestions(self._setting, Training(KnownCells(decided, known.taps)), symbols, self._live)


def _likelier(one: Hypothesis, other: Hypothesis) -> Hypothesis:
    return other if other.cost < one.cost - CONVERGED else one


def _typical(totals: np.ndarray) -> np.ndarray:
    """(frames,) bool: those that were tracked at all, less any that fit far worse than most."""
    energy, residual = totals[:, Total.ENERGY], totals[:, Total.RESIDUAL]
    valid = np.isfinite(totals).all(axis=1) & (residual > 0) & (energy > residual)
    return valid & (residual <= 3 * np.median(residual[valid])) if valid.any() else valid
