"""Finds frames: by search, and then by following them while they lie back to back.

A detection is first a peak, until no rival within a symbol can come. It is then held, until it is
known whether the next frame overlaps it. Of two that cannot both be frames, `_prevails` picks one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from . import evidence
from .buffer import StreamBuffer
from .correlator import CONFIRMING, CONVINCING, EXPECTED, UNMASKED, Candidate, Correlator, Peak
from .ledger import TIMING_JITTER, Ledger, Surroundings
from .search import CandidateSearch
from .timeline import Timeline

PAUSE_FRAMES = 16
NULLED_FRAMES = 32  # are copied at a time, since a lock may end at any of them
COAST_FRAMES = 4  # after frames that lay back to back, this many more places are expected to hold one
# Of a detection's strength. A sidelobe shares at most half of its symbol with the known cells, and the
# rest of this is the margin for noise.
COMPARABLE = 0.6
# Known cells that fit only along frequency, and not from symbol to symbol, lose half of their match.
# Equal likelihood lies halfway to that.
BETTER_MATCH = 0.25


@dataclass
class Held:
    """A frame that has been found, until it is known whether the next one overlaps it."""

    track: native.Track
    strength: float
    stream: StreamBuffer  # the buffer, or the view of it in which the frame showed
    locked: bool = False  # the next frame is expected at its end, with no search before that
    followed: bool = False  # it came at the end of the one before
    damaged: bool = False

    @property
    def view(self) -> tuple[int, float, float]:
        return self.track.start, self.strength, self.track.tuning


class Finder:
    """Hands the frames of a stream to a ledger.

    Attributes:
        guessed: a start was picked amid signal, though the known cells recur within a frame.
    """

    def __init__(
        self, link: Link, correlator: Correlator, buffer: StreamBuffer, timeline: Timeline, ledger: Ledger
    ) -> None:
        self._link, self._buffer, self._timeline, self._ledger = link, buffer, timeline, ledger
        self._correlator, self._kernel = correlator, correlator.kernel
        self._search = CandidateSearch(link, correlator)
        self._track = native.Track()  # as of the latest frame that was released
        self._peak: Peak | None = None
        self._held: Held | None = None
        self._due: list[Candidate] = []
        self._pause_at: int | None = None
        self._acquisitions = 0
        self._rivalry = int(np.diff(link.format.starts).max()) + link.taps  # as far as sidelobes lie
        self._slack = correlator.wander + correlator.reach  # from a candidate to its frame's start
        self.guessed = False

    @property
    def horizon(self) -> int:
        """No frame that is still to be admitted begins before this sample."""
        frontier = min(self._frontier, self._peak.start) if self._peak else self._frontier
        return (min(frontier, self._held.track.start) if self._held else frontier) - self._slack

    @property
    def oldest(self) -> int:
        """The first sample that may still be read."""
        return min(self.horizon - self._link.subcarriers, self._search.first_sample(self.horizon))

    def advance(self) -> None:
        """Go as far as the buffer's samples allow."""
        while self._follow(self._held) if self._held and self._held.locked else self._step():
            pass
        if self._buffer.ended:
            self._release(None)

    def summary(self) -> dict[str, Any]:
        """How the search went."""
        return {"acquisitions": self._acquisitions, "best_pilot_score": round(self._correlator.best_score, 1)}

    @property
    def _frontier(self) -> int:
        if self._held and self._held.locked:
            return self._held.track.start
        return min(self._search.frontier, self._due[0].position) if self._due else self._search.frontier

    def _follow(self, held: Held) -> bool:
        """Take the frames that come where they are expected. False if more samples are needed."""
        buffer, first = self._buffer, held.track.next(self._kernel)
        last = first + self._kernel.span
        if last > buffer.end:
            held.locked = not buffer.ended
        else:
            end = buffer.end if first >= buffer.piece_start else last
            if held.stream is not buffer:
                end = min(end, last + NULLED_FRAMES * self._link.frame_samples)
            samples = held.stream.read(first, end)
            found, held.locked = held.track.follow(self._kernel, samples, CONFIRMING)
            if len(found) > 1:
                self._ledger.admit(found[:-1], Surroundings(int(found["sample"][-1])))
                held.followed = True
        if not held.locked:
            self._search_beyond(held)
        return last <= buffer.end or buffer.ended

    def _search_beyond(self, held: Held) -> None:
        track, format = held.track, self._link.format
        self._search.skip_to(track.start + self._link.taps + 1)
        indices = format.indices(track.index + 1, COAST_FRAMES if held.followed else 1).tolist()
        first, masked = track.next(self._kernel), held.followed or held.stream is not self._buffer
        self._due = [
            Candidate(first + frame * format.samples, track.tuning, EXPECTED, index, masked)
            for frame, index in enumerate(indices)
        ]

    def _step(self) -> bool:
        """Deal with the next candidate, or search for one. False if more samples are needed."""
        frontier, buffer, wander = self._frontier, self._buffer, self._correlator.wander
        if self._peak is None:
            if self._held and frontier > self._held.track.next(self._kernel) + wander:
                self._release(None)
            if self._pause_at is not None and frontier >= self._pause_at and not self._held:
                self._ledger.runs.append(None)
                self._pause_at = None
        elif frontier > self._peak.start + self._rivalry + self._correlator.reach:
            return self._hold()

        due = bool(self._due) and self._due[0].position == frontier
        if not due and not self._search.has_candidate:
            return self._search.scan(buffer) or (buffer.ended and self._hold())
        if frontier + self._correlator.span > buffer.end and not buffer.ended:
            return False
        candidate, best = self._due.pop(0) if due else self._search.take(), self._peak
        if best and best.detection.score >= CONVINCING and abs(frontier - best.start) <= self._link.taps:
            return True  # a frame that was due turns up in the search as well
        if peak := self._correlator.examine(buffer, candidate):
            # Beams null a sender by themselves, so a frame that they show does not prove its absence.
            plain = peak.view is buffer and not self._correlator.pattern.steered
            if plain and peak.detection.strength >= UNMASKED:
                self._search.clear(peak.start)
            self._compete(peak)
        return True

    def _compete(self, peak: Peak) -> None:
        """Keep one peak within a symbol."""
        rival = self._peak
        if rival and peak.start - rival.start > self._rivalry:
            self._hold()
            self._peak = None if self._held and self._held.locked else peak
        elif not rival or self._prevails(_view(peak), _view(rival)):
            self._peak = peak

    def _prevails(self, later: tuple[int, float, float], earlier: tuple[int, float, float]) -> bool:
        """Which stands, of two that overlap. Each is a start, a strength and a frequency."""
        link, correlator = self._link, self._correlator
        distance, strengths = later[0] - earlier[0], (later[1], earlier[1])
        if distance < link.subcarriers - link.taps or min(strengths) < COMPARABLE * max(strengths):
            return later[1] > earlier[1]  # one is a sidelobe
        if len(link.known_cells.symbols) > 1:
            new, old = (correlator.match(self._buffer, start, at) for start, _, at in (later, earlier))
            if abs(new - old) > BETTER_MATCH:
                return new > old
        # Known cells lie inside a frame only where its format repeats them. Otherwise the earlier ones
        # were a training symbol that is sent twice, or their frame was cut short.
        return not np.any(np.abs(distance - correlator.pattern.repeats) <= link.taps + correlator.reach)

    def _hold(self) -> bool:
        """Make the peak the held frame, unless that one prevails. False if there is no peak."""
        link, peak, held = self._link, self._peak, self._held
        self._peak = None
        if peak is None:
            return False
        track = (held.track if held else self._track).after(self._kernel, peak.detection, peak.position)
        if track.sample < -link.format.prefixes[0]:
            return True
        frame = Held(track, peak.detection.strength, peak.view)
        if held:
            overlap = held.track.sample + link.frame_samples - track.sample
            if overlap <= link.taps and not (track.slipped and overlap >= TIMING_JITTER):
                frame.followed = overlap >= -link.taps
                frame.locked = frame.followed and frame.strength >= COMPARABLE * held.strength
                self._release(track.sample if frame.followed else None, track.sample)
            elif abs(track.start - held.track.start) <= link.taps or not self._prevails(
                frame.view, held.view
            ):
                return True  # the held frame again, or a sidelobe of it
            elif held.followed or held.strength >= COMPARABLE * frame.strength:
                self._settle_overflow(frame, held, overlap)
        if not frame.followed:
            self._acquisitions += 1
            if not peak.certain and not self.guessed:
                before = max(track.sample - link.subcarriers, held.track.next(self._kernel) if held else 0)
                self.guessed = self._holds_signal(frame, before, track.sample)
        self._held = frame
        self._search_beyond(frame)
        return True

    def _settle_overflow(self, frame: Held, held: Held, overlap: int) -> None:
        """Samples vanished from the earlier frame, or from the later one before its known cells ended."""
        link, head = self._link, self._correlator.pattern.head
        end = held.track.sample + link.frame_samples
        if steps := self._timeline.steps_between(held.track.sample + 1, frame.track.sample + head):
            earlier_hit = steps[0].sample < end
        else:
            earlier_hit = overlap >= head or evidence.begins_intact(link, frame.stream, frame.track, overlap)
        held.damaged |= earlier_hit
        frame.damaged = not earlier_hit and (overlap > link.format.prefixes[0] or head > self._rivalry)
        self._release(end)

    def _release(self, successor: int | None, next_sample: int | None = None) -> None:
        """Let go of the held frame. `successor` follows it at once; `next_sample` is the next, if known."""
        held, self._held = self._held, None
        if held is None:
            return
        link, track = self._link, held.track
        end = track.sample + link.frame_samples
        self._track, self._pause_at = track, end + PAUSE_FRAMES * link.frame_samples
        if held.damaged:
            self._ledger.drop()
        elif end - link.taps <= self._buffer.end:
            around = Surroundings(successor)
            if self._ledger.back_to_back or held.followed:
                before = self._ledger.last + link.frame_samples if self._ledger.last is not None else 0
                after = next_sample if next_sample is not None else end + link.subcarriers
                around = Surroundings(
                    successor,
                    self._holds_signal(held, max(before, track.sample - link.subcarriers), track.sample),
                    successor is None and self._holds_signal(held, end, min(after, end + link.subcarriers)),
                )
            if successor is None and (steps := self._timeline.steps_between(track.sample + 1, end)):
                full = evidence.has_full_length(link, held.stream, track.sample, steps[0], next_sample)
                around = around._replace(full_length=full)
            found = np.array([(track.start, track.sample, track.offset, track.tuning)], native.FOUND)
            self._ledger.admit(found, around)

    def _holds_signal(self, held: Held, first: int, last: int) -> bool:
        # The echoes of what came before take the link's taps to die away.
        first += self._link.taps
        return first < last and evidence.holds_signal(
            self._link, held.stream, first, last, held.track.sample, held.strength
        )


def _view(peak: Peak) -> tuple[int, float, float]:
    return peak.start, peak.detection.strength, peak.detection.tuning
