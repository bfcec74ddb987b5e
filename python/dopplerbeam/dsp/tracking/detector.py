"""The tracking receiver as a detector: when it settles, holds frames, learns and starts again.

The state advances in epochs, whose ends depend on the frames alone. All frames of an epoch use the
state that the last one left, so they can be batched in any way and shared among threads.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...model.link import Link, require_link
from ...support import values
from ...support.errors import InputError, Notes
from ...support.sharing import Threads
from ..frames import Detections, Frames, Priors
from ..steps import find_step
from . import results
from .acquisition import Acquisition
from .delays import full_taps
from .epoch import BRISK_EPOCH, FIRST_EPOCH, SETTLED_EPOCH, SHORTEST_EPOCH, Epoch, longest_epoch
from .gains import GainEstimate
from .lock import Lock, State
from .lone import LoneDetector
from .opaque import OpaqueTracker
from .remarks import Remarks
from .residue import noise_share
from .tracker import Setting, Tracker
from .training import Training
from .verdicts import Tracked

MAX_THREADS = 64
SETTLING_FRAMES = 24  # half as many on a large array
LARGE_ARRAY = 32
HOLD_SPAN = 32  # frame lengths of stream time
HOLD_BYTES = 1 << 23  # large frames each tell more, and take longer to acquire


class TrackingDetector:
    """Detects frames, told nothing but the link.

    Args:
        gains: (antennas,) complex: a calibration to start from.
        threads: those that share each batch, or their number. The results do not depend on it.
        extras: which of `EXTRAS` to give.
    """

    def __init__(
        self,
        link: Link,
        *,
        gains: np.ndarray | None = None,
        threads: int | Threads = 1,
        extras: Sequence[str] = (),
        notes: Notes | None = None,
    ) -> None:
        self.link = link = require_link(link)
        self._extras = [values.choice("an extra output", name, results.EXTRAS) for name in extras]
        self._stated = _checked_gains(link, gains)
        # A loaded calibration has settled the subarrays' gains too.
        array = link.array if gains is None else replace(link.array, subarray=np.zeros(link.antennas, int))
        count = values.whole(
            "threads", threads.count if isinstance(threads, Threads) else threads, 1, MAX_THREADS
        )
        self.threads = pool = threads if isinstance(threads, Threads) else Threads(count)
        taps, training = full_taps(link.format, link.taps), Training(link.known_cells)
        self._setting = Setting(array, link.format, taps, training, pool)
        notes = notes or Notes()
        self._remarks = Remarks(link, notes, None if gains is None else self._stated)
        self._opaque = OpaqueTracker(array, self._stated, gains is not None, pool, self._extras, notes)
        calibration = None if array.subarray.any() else self._stated
        self._lone = LoneDetector(array, calibration, self._extras, notes, pool)
        wanted = SETTLING_FRAMES // (2 if link.antennas >= LARGE_ARRAY else 1)
        self._settling_frames = max(1, min(wanted, HOLD_BYTES // (8 * link.frame_samples * link.antennas)))
        self._longest_epoch = longest_epoch(link.symbols * link.subcarriers * link.antennas)

        self._tracker: Tracker | None = None
        self._lock = Lock(self._settling_frames)
        self._carrier = np.nan
        self._held: list[Frames] = []
        self._ready: list[Detections] = []
        self._epoch = Epoch(FIRST_EPOCH)
        self._lookahead = SETTLED_EPOCH  # frames tracked at once; those after a change are wasted
        self._failing = False  # whether the last frame was bad
        self._counts = {"frames": 0, "bad_frames": 0, "acquisitions": 0}

    def process(self, symbols: Frames) -> Detections:
        """The frames that are ready. Those that arrive while it settles are held, unless `pause` is set."""
        if symbols.alone:
            return self._lone.process(symbols)
        with np.errstate(all="ignore"):  # frames of zeros or of overflowing values are found by their NaN
            for run, live in _uniform_runs(symbols):
                if not run.format.decidable:
                    self._ready += self._opaque.process(run, live)
                    continue
                self._begin_run(run, live)
                while (taken := self._take(run, live)) < len(run):
                    run = run[taken:]
        return self.flush() if symbols.pause else self._collect()

    def flush(self) -> Detections:
        """Every frame still held. More may follow."""
        with np.errstate(all="ignore"):
            self._release()
            self._ready += self._opaque.flush()
        return self._collect()

    def gain_estimate(self) -> GainEstimate:
        """The calibration so far."""
        tracker, antennas = self._tracker, self.link.antennas
        if tracker is None or not self._locked:
            return self._opaque.gain_estimate() or GainEstimate(
                self._stated.astype(np.complex64), np.full(antennas, np.pi / np.sqrt(3)), 0, False
            )
        live = tracker.gains.value[tracker.live]
        gains = np.where(tracker.live, tracker.gains.value / np.sqrt(np.mean(abs(live) ** 2)), 1)
        gains[tracker.live] *= np.exp(-1j * np.angle(live[0]))
        identifiable = not (tracker.frequencies.at_rest or tracker.one_path)
        deviations = tracker.gains.phase_std(tracker.model, tracker.curvature)
        return GainEstimate(gains.astype(np.complex64), deviations, tracker.frames, identifiable)

    def summary(self) -> dict[str, Any]:
        """What it has learnt, as plain data."""
        learnt = self._remarks.describe(self._tracker) if self._tracker and self._locked else {}
        return (
            self._counts
            | {"locked": self._locked, "interferers": self._remarks.interferers or self._lone.interferers()}
            | learnt
            | self._opaque.summary()
        )

    @property
    def _locked(self) -> bool:
        return self._lock.state is not State.SEARCHING

    def _collect(self) -> Detections:
        ready, self._ready = self._ready, []
        return Detections.join(self.link, ready)

    def _begin_run(self, run: Frames, live: np.ndarray) -> None:
        """Deal with a change of carrier, or of the antennas that are present."""
        carrier = run.origin["carrier"].item(0)
        retuned = abs(carrier - self._carrier) > 0
        if self._held and (retuned or not np.array_equal(live, _live(self._held[0].data[0]))):
            self._release()
        self._carrier = self._carrier if math.isnan(carrier) else carrier
        tracker = self._tracker
        if tracker is None or not np.count_nonzero(live):
            return
        if retuned:
            self._lock.on_retuning()
        if np.count_nonzero(live != tracker.live):
            self._end_epoch(SHORTEST_EPOCH)
            tracker.live = live
            tracker.refresh()

    def _take(self, run: Frames, live: np.ndarray) -> int:
        """Detect or hold the first frames of `run`. Returns how many."""
        if not np.count_nonzero(live):
            self._emit(results.erasures(run, self._extras), len(run))
            return len(run)
        if self._held:
            waited = run.origin["sample"][0] - self._held[0].origin["sample"][0]
            if not 0 <= waited < HOLD_SPAN * self.link.frame_samples:
                self._release()
        if self._tracker is None or self._lock.holds_all:
            self._hold(run)
            return 1
        return self._advance(self._tracker, run)

    def _advance(self, tracker: Tracker, run: Frames) -> int:
        """Deliver frames up to the epoch's end, a change or a bad one; or deal with a bad first one."""
        if self._epoch.unchecked:
            self._epoch.unchecked = False
            tracker.frequencies.erratic |= abs(tracker.offset_error(run[:1])) > tracker.slip
        if self._failing and (passed := self._let_pass(tracker, run)):
            return passed
        measured = self._epoch.measured(min(len(run), self._lookahead))
        tracked = self._track(tracker, run[: len(measured)], measured)
        count, changed = self._epoch.until_change(tracked)
        self._failing = not count
        if self._failing:
            self._lookahead = 1
            self._on_bad_frame(tracker, tracked.first(1))
            return 1
        self._release(recovered=True)
        wasted = count < len(measured)
        self._lookahead = (
            min(2 * count, BRISK_EPOCH) if wasted else min(self._lookahead + count, self._longest_epoch)
        )
        tracked = tracked.first(count)
        self._deliver(tracker, tracked)
        self._epoch.add(tracked, measured[:count])
        if changed:
            self._end_epoch(SHORTEST_EPOCH)
        elif self._epoch.frames >= self._epoch.length:
            self._end_epoch(min(2 * self._epoch.length, self._longest_epoch))
        return count

    def _let_pass(self, tracker: Tracker, run: Frames) -> int:
        """Deliver the first frames while they are bad and no attempt is due. Returns how many."""
        if not (count := min(len(run), self._lookahead, self._lock.patience)):
            return 0
        tracked = self._track(tracker, run[:count], self._epoch.measured(1).repeat(count))
        if passed := int(np.append(tracked.bad, False).argmin()):
            self._lookahead = min(2 * passed, self._longest_epoch)
            self._lock.let_pass(passed)
            self._deliver(tracker, tracked.first(passed))
        return passed

    def _on_bad_frame(self, tracker: Tracker, tracked: Tracked) -> None:
        """Try it again more widely; or else hold it for an acquisition; or else let it go as it is."""
        lock = self._lock
        if self._locked and lock.recoveries.due:
            trial = tracker.recovered(tracked.frames)
            again = self._track(trial, tracked.frames, np.ones(1, bool))
            if not ((verdict := again.verdict(0)).bad or verdict.excessive):
                self._tracker, self._epoch = trial, Epoch(SHORTEST_EPOCH)
                self._release(recovered=True)
                lock.recoveries.reset()
                return self._deliver(trial, again)
            lock.recoveries.failed(1)
        lock.recoveries.let_pass()
        if lock.acquisitions.due:
            return self._hold(tracked.frames)
        lock.acquisitions.let_pass()
        self._deliver(tracker, tracked)

    def _hold(self, run: Frames) -> None:
        self._held.append(Frames.join([run[:1]]))
        if len(self._held) >= self._settling_frames:
            self._release()

    def _release(self, *, recovered: bool = False) -> None:
        """Deliver the held frames. Unless a good one has followed, they may call for a new acquisition."""
        if not self._held:
            return
        # No one level fits the frames on both sides of a step in the radio's gain.
        powers = np.array([(abs(frame.data[0]) ** 2).sum(axis=(0, 1)) for frame in self._held])
        if step := find_step(powers):
            self._held, later = self._held[:step], self._held[step:]
            self._release()
            self._held = later
            return self._release(recovered=recovered)
        held, self._held, tracker = Frames.join(self._held), [], self._tracker
        everything = np.ones(len(held), bool)
        # Estimates that rest on about as many frames as these only need to learn from them.
        if tracker is not None and (recovered or len(held) < 2 * self._lock.support):
            tracked = self._track(tracker, held, everything)
            if recovered or not tracked.bad.any():
                self._deliver(tracker, tracked)
                if not recovered:
                    self._epoch.add(tracked, everything)
                    self._end_epoch(FIRST_EPOCH)
                    self._lock.on_confirmation(tracker.frames)
                return
        tracker = self._tracker = self._acquire(held)
        self._deliver(tracker, self._track(tracker, held, everything))

    def _acquire(self, frames: Frames) -> Tracker:
        """A tracker started from these frames, if they allow it. Otherwise the old one."""
        self._end_epoch(FIRST_EPOCH)
        attempt = Acquisition(self._setting, frames, _live(frames.data[0]), self._stated)
        if not attempt.has_signal:
            return self._tracker or attempt.guess()
        previous = self._tracker if self._locked else None
        found = attempt.best(previous)
        found.tracker.noise_share = noise_share(found.tracker, frames)
        self._counts["acquisitions"] += 1
        self._remarks.on_acquisition(found, frames)
        self._lock.on_acquisition(found, len(frames))
        return found.tracker if found.locked or previous is None else previous

    def _end_epoch(self, next_length: int) -> None:
        epoch, self._epoch = self._epoch, Epoch(next_length)
        if self._tracker is None or not epoch.frames:
            return
        self._epoch = Epoch(epoch.teach(self._tracker, next_length))
        self._remarks.on_epoch(self._tracker)
        self._lock.on_learning(self._tracker)
        if epoch.frames >= SETTLED_EPOCH:
            self._lock.on_steady_run()

    def _track(self, tracker: Tracker, frames: Frames, measured: np.ndarray) -> Tracked:
        tracked = tracker.judge(frames, tracker.track(frames, measured, channels=bool(self._extras)))
        if not self._locked:
            tracked.bad[:] = True
        return tracked

    def _deliver(self, tracker: Tracker, tracked: Tracked) -> None:
        found = results.detections(tracker, tracked, self._extras, self._locked)
        if self.link.code != "none":
            found = replace(found, again=partial(_again, tracker.copy(), tracked.frames))
        self._emit(found, int(np.count_nonzero(tracked.bad)))

    def _emit(self, detections: Detections, bad_frames: int) -> None:
        self._ready.append(detections)
        self._counts["frames"] += len(detections)
        self._counts["bad_frames"] += bad_frames


def _again(tracker: Tracker, frames: Frames, row: int, priors: Priors) -> Detections:
    """`tracker` is a copy from when the frames were first detected, so later ones change nothing."""
    frame = replace(frames[row : row + 1], priors=priors)
    with np.errstate(all="ignore"):
        return results.detections(
            tracker, tracker.judge(frame, tracker.track(frame, np.zeros(1, bool))), (), True
        )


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
    live, carriers = symbols.data[:, 0, 0] != 0, symbols.origin["carrier"].tobytes()
    if np.count_nonzero(live) < live.size:
        doubtful = np.flatnonzero(~live.all(axis=0))
        live[:, doubtful] = symbols.data[..., doubtful].any(axis=(1, 2))
    elif carriers == carriers[:8] * len(symbols):
        return [(symbols, live[0])]
    tuned = np.fmax(symbols.origin["carrier"], 0)
    changes = (tuned[1:] != tuned[:-1]) | (live[1:] != live[:-1]).any(axis=1)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(symbols)]
    return [(symbols[a:b], live[a]) for a, b in pairwise(edges)]
