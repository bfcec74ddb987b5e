"""The tracking receiver as a detector: when it settles, holds frames, learns and starts again.

The state advances in epochs, whose ends depend on the frames alone. All frames of an epoch use the
state that the last one left, so they can be batched in any way and shared among threads.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ... import values
from ...errors import InputError, Notes
from ...link import Link, require_link
from ..frames import Detections, Frames
from . import results
from .acquisition import Acquisition
from .beams import RESTING_DOPPLER
from .delays import full_taps
from .fit import Fit
from .frequencies import Evidence
from .gains import GainEstimate
from .kernel import Workers
from .pilot import Pilot
from .remarks import Remarks
from .tracker import Setting, Tracker

MAX_THREADS = 64
SETTLING_FRAMES = {"small array": 24, "large array": 12}
LARGE_ARRAY = 32
HOLD_SPAN = 32  # frame lengths of stream time
HOLD_BYTES = 1 << 26
FIRST_EPOCH, SHORTEST_EPOCH, LONGEST_EPOCH = 8, 2, 64
MEASURED_IN_EPOCH = 4
LONGEST_WAIT = 1024  # bad frames between attempts that keep failing
RESCUE_OFFSETS = 0.03 * np.arange(-10, 11)


class Patience:
    """Spaces out attempts that keep failing, so that a hopeless stream costs little."""

    def __init__(self, first_wait: int) -> None:
        self._first_wait = self._wait = first_wait
        self.remaining = 0  # bad frames to let pass

    def attempted(self, success: bool) -> None:
        self.remaining = 0 if success else self._wait
        self._wait = self._first_wait if success else min(2 * self._wait, LONGEST_WAIT)

    def let_pass(self, frames: int) -> None:
        self.remaining = max(0, self.remaining - frames)


class TrackingDetector:
    """Detects frames, told nothing but the link.

    Args:
        gains: (antennas,) complex: a calibration to start from.
        threads: how many share each batch. The results do not depend on it.
        extras: which of `EXTRAS` to give.
    """

    def __init__(
        self,
        link: Link,
        *,
        gains: np.ndarray | None = None,
        threads: int = 1,
        extras: Sequence[str] = (),
        notes: Notes | None = None,
    ) -> None:
        self.link = link = require_link(link)
        self._extras = [values.choice("an extra output", name, results.EXTRAS) for name in extras]
        self._stated = _checked_gains(link, gains)
        # A loaded calibration has settled the subarrays' gains too.
        subarray = np.arange(link.antennas) // (link.antennas // (link.subarrays if gains is None else 1))
        workers = Workers(values.whole("threads", threads, 1, MAX_THREADS))
        self._setting = Setting(link, full_taps(link), subarray, workers)
        self._pilot = Pilot(link, self._setting.taps)
        self._remarks = Remarks(link, notes or Notes(), loaded=gains is not None)
        wanted = SETTLING_FRAMES["large array" if link.antennas >= LARGE_ARRAY else "small array"]
        self._settling_frames = max(1, min(wanted, HOLD_BYTES // (8 * link.frame_samples * link.antennas)))

        self._tracker: Tracker | None = None
        self._locked = False
        self._carrier = np.nan
        self._held: list[Frames] = []
        self._ready: list[Detections] = []
        self._acquisitions, self._rescues = Patience(2 * self._settling_frames), Patience(2)
        self._acquired_from = 0
        self._counts = {"frames": 0, "bad_frames": 0, "acquisitions": 0}
        self._start_epoch(FIRST_EPOCH)

    def process(self, symbols: Frames) -> Detections:
        """The frames that are ready. Those that arrive while it settles are held, unless `pause` is set."""
        with np.errstate(all="ignore"):  # frames of zeros or of overflowing values are found by their NaN
            for run, live in _uniform_runs(symbols):
                self._begin_run(run, live)
                while len(run):
                    taken = self._take(run, live)
                    run = Frames(run.data[taken:], run.origin[taken:])
        return self.flush() if symbols.pause else self._collect()

    def flush(self) -> Detections:
        """Every frame still held. More may follow."""
        with np.errstate(all="ignore"):
            self._release()
        return self._collect()

    def gain_estimate(self) -> GainEstimate:
        """The calibration so far."""
        tracker, antennas = self._tracker, self.link.antennas
        if tracker is None or not self._locked:
            return GainEstimate(
                self._stated.astype(np.complex64), np.full(antennas, np.pi / np.sqrt(3)), 0, False
            )
        live = tracker.gains.value[tracker.live]
        gains = np.where(tracker.live, tracker.gains.value / np.sqrt(np.mean(abs(live) ** 2)), 1)
        gains[tracker.live] *= np.exp(-1j * np.angle(live[0]))
        frequencies = tracker.frequencies
        identifiable = bool(abs(frequencies.value[0]) >= RESTING_DOPPLER and not frequencies.one_path)
        deviations = tracker.gains.phase_std(tracker.model, tracker.curvature)
        return GainEstimate(gains.astype(np.complex64), deviations, tracker.frames, identifiable)

    def summary(self) -> dict[str, Any]:
        """What it has learnt, as plain data."""
        learnt = self._remarks.describe(self._tracker) if self._tracker and self._locked else {}
        return self._counts | {"locked": self._locked} | learnt

    def _collect(self) -> Detections:
        ready, self._ready = self._ready, []
        return Detections.join(self.link, ready)

    def _begin_run(self, run: Frames, live: np.ndarray) -> None:
        """Deal with a change of carrier, or of the antennas that are present."""
        carrier = run.origin["carrier"][0]
        retuned = abs(carrier - self._carrier) > 0
        if self._held and (retuned or not np.array_equal(live, _live(self._held[0].data[0]))):
            self._release()
        self._carrier = self._carrier if np.isnan(carrier) else carrier
        tracker = self._tracker
        if tracker is None or not live.any():
            return
        if retuned:
            self._end_epoch(FIRST_EPOCH)
            tracker.frames = self._acquired_from = 0
            self._acquisitions.attempted(True)
        if not np.array_equal(live, tracker.live):
            self._end_epoch(SHORTEST_EPOCH)
            tracker.live = live
            tracker.refresh()

    def _take(self, run: Frames, live: np.ndarray) -> int:
        """Detect or hold the first frames of `run`. Returns how many."""
        if not live.any():
            self._counts["frames"] += len(run)
            self._counts["bad_frames"] += len(run)
            self._ready.append(results.erasures(self.link, run.origin, self._extras))
            return len(run)
        if self._held:
            waited = run.origin["sample"][0] - self._held[0].origin["sample"][0]
            if not 0 <= waited < HOLD_SPAN * self.link.frame_samples:
                self._release()
        tracker = self._tracker
        settled = tracker is not None and self._locked and 2 * tracker.frames >= self._settling_frames
        if tracker is None or not (settled or self._acquisitions.remaining):
            return self._hold(run)
        return self._track(tracker, run)

    def _track(self, tracker: Tracker, run: Frames) -> int:
        """Track frames up to the epoch's end, a surprise, or a bad frame that deserves attention."""
        waiting = min(self._acquisitions.remaining, self._rescues.remaining if self._locked else LONGEST_WAIT)
        count = min(len(run), self._epoch_length - self._epoch_frames)
        if self._held or self._last_was_bad:
            count = min(count, max(1, waiting))
        stride = max(1, self._epoch_length // MEASURED_IN_EPOCH)
        measured = np.arange(self._epoch_frames, self._epoch_frames + count) % stride == 0
        fit = tracker.track(
            run.data[:count], run.origin["coarse_offset"][:count], measured, channels=bool(self._extras)
        )
        evidence = Evidence(tracker.model, fit.totals)
        bad, surprising = tracker.judge(fit.totals, evidence)
        bad |= not self._locked
        surprising &= ~bad
        if bad[0] and not waiting and (self._rescue(tracker, run) or not self._acquisitions.remaining):
            return 1 if not self._last_was_bad else self._hold(run)
        if self._held:
            self._release(lost=False)
        stops = np.flatnonzero(bad)[max(waiting, int(bad[0])) :][:1].tolist()
        stops += (np.flatnonzero(surprising)[:1] + 1).tolist()
        if not self._locked:
            stops.append(max(1, waiting))
        taken = min(count, *stops) if stops else count
        if taken < count:
            fit, bad, measured = fit[:taken], bad[:taken], measured[:taken]
            evidence = Evidence(tracker.model, fit.totals)
        self._deliver(tracker, fit, evidence, run.origin[:taken], bad)
        self._record(fit, bad, measured, surprising[taken - 1])
        return taken

    def _rescue(self, tracker: Tracker, run: Frames) -> bool:
        """Try a bad frame with other delays, then with other offsets, and deliver it if that helps."""
        self._last_was_bad = True
        if self._rescues.remaining or not self._locked:
            return False
        frame, coarse = run.data[:1], run.origin["coarse_offset"][:1]
        for search in (False, True):
            change = tracker.best_offset(frame[0], coarse[0], RESCUE_OFFSETS) if search else 0.0
            fit = tracker.track(
                frame, coarse - change, np.ones(1, bool), channels=bool(self._extras), wide=True
            )
            evidence = Evidence(tracker.wide_model, fit.totals)
            if not tracker.judge(fit.totals, evidence)[0][0]:
                self._release(lost=False)
                tracker.frequencies.value = tracker.frequencies.value + [0, change]
                tracker.frequencies.forget()
                self._deliver(tracker, fit, evidence, run.origin[:1], np.zeros(1, bool), wide=True)
                if not search:
                    tracker.widen_delays()
                    tracker.refresh()
                self._start_epoch(SHORTEST_EPOCH)
                self._rescues.attempted(True)
                return True
        self._rescues.attempted(False)
        return False

    def _hold(self, run: Frames) -> int:
        self._held.append(Frames(run.data[:1].copy(), run.origin[:1].copy()))
        self._rescues.let_pass(1)
        if len(self._held) >= self._settling_frames:
            self._release()
        return 1

    def _release(self, lost: bool = True) -> None:
        """Deliver the held frames. Unless good ones have followed, they may call for a new start."""
        if not self._held:
            return
        symbols = np.concatenate([frame.data for frame in self._held])
        origin = np.concatenate([frame.origin for frame in self._held])
        self._held = []
        tracker = self._tracker
        if lost and (tracker is None or not self._locked or len(origin) >= 2 * self._acquired_from):
            tracker, lost = self._acquire(symbols, origin), False
            learn = False
        else:
            learn = lost
        assert tracker is not None
        everything = np.ones(len(origin), bool)
        for _ in range(2):
            fit = tracker.track(symbols, origin["coarse_offset"], everything, channels=bool(self._extras))
            evidence = Evidence(tracker.model, fit.totals)
            bad = tracker.judge(fit.totals, evidence)[0] | (not self._locked)
            if not (lost and bad.any()):
                break
            tracker, lost, learn = self._acquire(symbols, origin), False, False
        self._deliver(tracker, fit, evidence, origin, bad, patiently=False)
        if learn:
            self._record(fit, bad, everything, True)

    def _acquire(self, symbols: np.ndarray, origin: np.ndarray) -> Tracker:
        """Start again from these frames, if they allow it. Otherwise the old state stays."""
        self._end_epoch(FIRST_EPOCH)
        previous = self._tracker if self._locked else None
        live = _live(symbols[0])
        attempt = Acquisition(
            self._setting, self._pilot, symbols, origin["coarse_offset"], live, self._stated
        )
        if not attempt.has_signal:
            self._tracker = previous or attempt.guess()
            return self._tracker
        found = attempt.best(previous)
        self._counts["acquisitions"] += 1
        self._acquisitions.attempted(found.locked)
        self._remarks.on_acquisition(found)
        self._tracker = found.tracker if found.locked or previous is None else previous
        if found.locked:
            self._locked, self._acquired_from = True, len(origin)
            self._rescues.attempted(True)
        return self._tracker

    def _deliver(
        self,
        tracker: Tracker,
        fit: Fit,
        evidence: Evidence,
        origin: np.ndarray,
        bad: np.ndarray,
        *,
        wide: bool = False,
        patiently: bool = True,
    ) -> None:
        model = tracker.wide_model if wide else tracker.model
        self._ready.append(results.detections(tracker, model, fit, evidence, origin, self._extras))
        failures = int(np.count_nonzero(bad))
        self._counts["frames"] += len(origin)
        self._counts["bad_frames"] += failures
        self._last_was_bad = bool(bad[-1])
        if patiently:
            self._acquisitions.let_pass(failures)
            self._rescues.let_pass(failures)

    def _start_epoch(self, length: int) -> None:
        self._epoch_length, self._epoch_frames = length, 0
        self._totals: list[np.ndarray] = []
        self._measured: list[Fit] = []
        self._last_was_bad = False

    def _record(self, fit: Fit, bad: np.ndarray, measured: np.ndarray, surprising: bool) -> None:
        self._totals.append(fit.totals[~bad])
        if (useful := measured & ~bad).any():
            self._measured.append(fit[useful])
        self._epoch_frames += len(fit)
        if surprising:
            self._end_epoch(SHORTEST_EPOCH)
        elif self._epoch_frames >= self._epoch_length:
            self._end_epoch(min(2 * self._epoch_length, LONGEST_EPOCH))

    def _end_epoch(self, next_length: int) -> None:
        if self._tracker and sum(map(len, self._totals)):
            self._tracker.learn(
                np.concatenate(self._totals), Fit.join(self._measured) if self._measured else None
            )
            self._remarks.on_epoch(self._tracker)
        self._start_epoch(next_length)


def _checked_gains(link: Link, gains: np.ndarray | None) -> np.ndarray:
    checked = np.ones(link.antennas, complex) if gains is None else np.asarray(gains, complex)
    if checked.shape != (link.antennas,) or not (np.isfinite(checked) & (checked != 0)).all():
        raise InputError(f"gains must be {link.antennas} finite numbers, none of them zero")
    return checked


def _live(frame: np.ndarray) -> np.ndarray:
    """(antennas,) bool: those that are not zero throughout a (symbols, subcarriers, antennas) frame."""
    return frame.any(axis=(0, 1))


def _uniform_runs(symbols: Frames) -> list[tuple[Frames, np.ndarray]]:
    """The batch in pieces of one carrier and one set of live antennas, each with that set."""
    if not len(symbols):
        return []
    live = symbols.data[:, 0, 0] != 0
    if not live.all():
        doubtful = np.flatnonzero(~live.all(axis=0))
        live[:, doubtful] = symbols.data[..., doubtful].any(axis=(1, 2))
    carriers = np.fmax(symbols.origin["carrier"], 0)
    changes = (carriers[1:] != carriers[:-1]) | (live[1:] != live[:-1]).any(axis=1)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(symbols)]
    return [(Frames(symbols.data[a:b], symbols.origin[a:b]), live[a]) for a, b in pairwise(edges)]
