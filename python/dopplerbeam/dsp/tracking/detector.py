"""The tracking receiver as a detector: when it settles, holds frames, learns and starts again.

The state advances in epochs, whose ends depend on the frames alone. All frames of an epoch use the
state that the last one left, so they can be batched in any way and shared among threads.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...model.link import Link, require_link
from ...support import values
from ...support.errors import InputError, Notes
from ..frames import Detections, Frames
from . import results
from .acquisition import Acquisition
from .delays import full_taps
from .gains import GainEstimate
from .kernel import Workers
from .pacing import BRISK_EPOCH, FIRST_EPOCH, LONGEST_EPOCH, SETTLED_EPOCH, SHORTEST_EPOCH, Epoch, Patience
from .pilot import Pilot
from .remarks import Remarks
from .tracker import CLEAN, Setting, Tracked, Tracker

MAX_THREADS = 64
SETTLING_FRAMES = 24  # half as many on a large array
LARGE_ARRAY = 32
HOLD_SPAN = 32  # frame lengths of stream time
HOLD_BYTES = 1 << 26
NOISE_GROWTH = 2.5  # since the last acquisition: beyond this, another hypothesis may fit better
RELIEF = 1.5  # and below this, if that acquisition was a poor fit: what misled it may be gone
REVIVAL = 10.0  # an antenna whose weight grows by this much was acquired in noise, with a wrong gain
SLIPPED = 0.1  # the pilot's offset differs this much from the estimate when the decisions have slipped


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
        taps = full_taps(link)
        self._setting = Setting(link, taps, Pilot(link, taps), subarray, workers)
        self._remarks = Remarks(link, notes or Notes(), None if gains is None else self._stated)
        wanted = SETTLING_FRAMES // (2 if link.antennas >= LARGE_ARRAY else 1)
        self._settling_frames = max(1, min(wanted, HOLD_BYTES // (8 * link.frame_samples * link.antennas)))

        self._tracker: Tracker | None = None
        self._locked = False
        self._carrier = np.nan
        self._held: list[Frames] = []
        self._ready: list[Detections] = []
        self._epoch = Epoch(FIRST_EPOCH)
        self._lookahead = SETTLED_EPOCH  # frames tracked at once; those after a surprise are wasted
        self._acquisitions, self._rescues = Patience(), Patience()
        self._acquired_frames, self._acquired_noise = 0, np.inf
        self._relieved_noise = 0.0
        self._acquired_weights: np.ndarray | float = np.inf
        self._doubtful = True  # whether frames are held for a new acquisition, even if they are good
        self._counts = {"frames": 0, "bad_frames": 0, "acquisitions": 0}

    def process(self, symbols: Frames) -> Detections:
        """The frames that are ready. Those that arrive while it settles are held, unless `pause` is set."""
        with np.errstate(all="ignore"):  # frames of zeros or of overflowing values are found by their NaN
            for run, live in _uniform_runs(symbols):
                self._begin_run(run, live)
                while len(run):
                    taken = self._take(run, live)
                    run = run[taken:]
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
        identifiable = not (tracker.frequencies.at_rest or tracker.one_path)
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
            self._doubtful, self._acquired_frames = True, 0
            self._acquisitions.reset()
        if not np.array_equal(live, tracker.live):
            self._end_epoch(SHORTEST_EPOCH)
            tracker.live = live
            tracker.refresh()

    def _take(self, run: Frames, live: np.ndarray) -> int:
        """Detect or hold the first frames of `run`. Returns how many."""
        if not live.any():
            self._emit(results.erasures(self.link, run.origin, self._extras), len(run))
            return len(run)
        if self._held:
            waited = run.origin["sample"][0] - self._held[0].origin["sample"][0]
            if not 0 <= waited < HOLD_SPAN * self.link.frame_samples:
                self._release()
        if self._tracker is None or (self._doubtful and self._acquisitions.due):
            self._hold(run)
            return 1
        return self._advance(self._tracker, run)

    def _advance(self, tracker: Tracker, run: Frames) -> int:
        """Deliver frames up to the epoch's end, a surprise or a bad one; or deal with a bad first one."""
        if self._epoch.length >= SETTLED_EPOCH and not self._epoch.frames:
            tracker.frequencies.erratic |= abs(tracker.offset_error(_first(run, 1))) > SLIPPED
        measured = self._epoch.measured(min(len(run), self._lookahead))
        tracked = self._track(tracker, _first(run, len(measured)), measured)
        if tracked.bad[0]:
            self._lookahead = 1
            self._on_bad_frame(tracker, tracker.cut(tracked, 1))
            return 1
        self._release(recovered=True)
        ends = tracked.surprising.copy()
        ends[:-1] |= tracked.bad[1:]
        ends[-1] = True
        count = int(ends.argmax()) + 1
        wasted = count < len(ends)
        self._lookahead = (
            min(2 * count, BRISK_EPOCH) if wasted else min(self._lookahead + count, LONGEST_EPOCH)
        )
        tracked = tracker.cut(tracked, count)
        self._deliver(tracker, tracked)
        self._epoch.add(tracked.fit, measured[:count])
        if tracked.surprising[-1]:
            self._end_epoch(SHORTEST_EPOCH)
        elif self._epoch.frames >= self._epoch.length:
            self._end_epoch(min(2 * self._epoch.length, LONGEST_EPOCH))
        return count

    def _on_bad_frame(self, tracker: Tracker, tracked: Tracked) -> None:
        if self._locked and self._rescues.due and self._rescue(tracker, tracked.frames):
            return
        self._rescues.let_pass()
        if self._acquisitions.due:
            self._hold(tracked.frames)
        else:
            self._acquisitions.let_pass()
            self._deliver(tracker, tracked)

    def _rescue(self, tracker: Tracker, frame: Frames) -> bool:
        """Try a bad frame with echoes anywhere, and at its pilot's offset. Deliver it if that helps."""
        error = tracker.offset_error(frame)
        trial = tracker.copy()
        if abs(error) > SLIPPED:
            trial.frequencies.value = trial.frequencies.value + np.array([0, error])
            trial.frequencies.forget()
        trial.widen_delays()
        trial.refresh()
        tracked = self._track(trial, frame, np.ones(1, bool))
        if tracked.bad[0] or tracked.excessive[0]:
            self._rescues.failed(1)
            return False
        self._release(recovered=True)
        self._tracker, self._epoch = trial, Epoch(SHORTEST_EPOCH)
        self._rescues.reset()
        self._deliver(trial, tracked)
        return True

    def _hold(self, run: Frames) -> None:
        self._held.append(Frames(run.data[:1].copy(), run.origin[:1].copy(), run.format))
        if len(self._held) >= self._settling_frames:
            self._release()

    def _release(self, *, recovered: bool = False) -> None:
        """Deliver the held frames. Unless a good one has followed, they may call for a new acquisition."""
        if not self._held:
            return
        data, origin = zip(*((frame.data, frame.origin) for frame in self._held), strict=True)
        held = Frames(np.concatenate(data), np.concatenate(origin), self.link.format)
        self._held = []
        everything = np.ones(len(held), bool)
        tracker = self._tracker
        # A state that rests on about as many frames as these only needs to learn from them.
        if tracker is not None and (recovered or len(held) < 2 * self._acquired_frames):
            tracked = self._track(tracker, held, everything)
            if recovered or not tracked.bad.any():
                self._deliver(tracker, tracked)
                if not recovered:
                    self._epoch.add(tracked.fit, everything)
                    self._end_epoch(FIRST_EPOCH)
                    self._doubtful = 2 * tracker.frames < self._settling_frames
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
        self._counts["acquisitions"] += 1
        self._remarks.on_acquisition(found)
        if not found.locked:
            self._acquisitions.failed(len(frames))
            self._doubtful = previous is None
            return previous or found.tracker
        self._locked, self._doubtful = True, 2 * len(frames) < self._settling_frames
        self._acquired_frames, self._acquired_noise = len(frames), found.tracker.model.noise
        self._acquired_weights = found.tracker.weights
        doubted = found.tracker.turn or not found.convincing
        self._relieved_noise = self._acquired_noise / RELIEF if doubted else 0.0
        self._acquisitions.reset()
        self._rescues.reset()
        return found.tracker

    def _end_epoch(self, next_length: int) -> None:
        epoch, self._epoch = self._epoch, Epoch(next_length)
        if self._tracker is None or not epoch.frames:
            return
        epoch.teach(self._tracker)
        self._remarks.on_epoch(self._tracker)
        if self._tracker.gains.drifting:
            self._epoch = Epoch(min(next_length, BRISK_EPOCH))
        if epoch.frames >= SETTLED_EPOCH:
            self._acquisitions.reset()
            self._rescues.reset()
        grown = self._tracker.model.noise > NOISE_GROWTH * max(self._acquired_noise, CLEAN)
        revived = (self._tracker.weights > REVIVAL * self._acquired_weights) & (self._acquired_weights > 0)
        if grown or revived.any() or self._tracker.model.noise < self._relieved_noise:
            self._doubtful, self._acquired_frames = True, 0
            self._acquired_noise, self._acquired_weights, self._relieved_noise = np.inf, np.inf, 0.0

    def _track(self, tracker: Tracker, frames: Frames, measured: np.ndarray) -> Tracked:
        tracked = tracker.judge(frames, tracker.track(frames, measured, channels=bool(self._extras)))
        tracked.bad[:] |= not self._locked
        return tracked

    def _deliver(self, tracker: Tracker, tracked: Tracked) -> None:
        self._emit(results.detections(tracker, tracked, self._extras), int(np.count_nonzero(tracked.bad)))

    def _emit(self, detections: Detections, bad_frames: int) -> None:
        self._ready.append(detections)
        self._counts["frames"] += len(detections)
        self._counts["bad_frames"] += bad_frames


def _first(frames: Frames, count: int) -> Frames:
    return frames[:count]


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
    return [(symbols[a:b], live[a]) for a, b in pairwise(edges)]
