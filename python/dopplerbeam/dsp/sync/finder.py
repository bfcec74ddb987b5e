"""Finds frames: by search, and then by following them while they lie back to back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._native import sync as native
from ...model.link import Link
from . import evidence
from .ledger import Ledger, Surroundings
from .pilot import CONFIRMING, EXPECTED, Pilot, Place
from .search import Search
from .timeline import Timeline
from .window import Window

PAUSE_FRAMES = 16
COAST_FRAMES = 4  # after frames that lay back to back, this many more places are expected to hold one
COMPARABLE = 0.6  # of a pilot's strength: anything weaker beside it is taken for its sidelobe
GHOST = 0.15  # and anything this weak, for a chance match in the silence around it
BETTER_MATCH = 0.25  # by this much, the other known cells must favour one of two pilots
PREFIX_STRENGTH = 1.5  # times its share of a body: the most that a prefix alone explains
EDGE_STRENGTH = 0.35  # the most that the edge of a burst explains
SLIP = 2  # samples


@dataclass
class Held:
    """A frame that has been found, until it is known whether the next one overlaps it."""

    track: native.Track
    strength: float
    locked: bool = False  # the next frame is expected at its end, with no search before that
    followed: bool = False  # it came at the end of the one before
    damaged: bool = False


class Finder:
    """Hands the frames of a stream to a ledger."""

    def __init__(self, link: Link, window: Window, timeline: Timeline, ledger: Ledger) -> None:
        self._link, self._window, self._timeline, self._ledger = link, window, timeline, ledger
        self.pilot = Pilot(link)
        self._search = Search(link, self.pilot)
        self._known_symbols = evidence.known_symbols(link)
        self._track = native.Track()  # as of the latest frame that was released
        self._held: Held | None = None
        self._due: list[Place] = []
        self._pause_at: int | None = None
        self._acquisitions = 0
        self._best_score = 0.0
        # From a place to the last sample that deciding on it may read.
        self._span = self.pilot.span + link.symbol_samples + self.pilot.reach
        self._rival_span = self._span + link.symbol_samples * int(self._known_symbols.max(initial=0))

    @property
    def horizon(self) -> int:
        """No frame that is still to be admitted begins before this sample."""
        if self._held:
            return self._held.track.start - 3 * self.pilot.reach
        return self._frontier - 3 * self.pilot.reach

    @property
    def oldest(self) -> int:
        """The first sample that may still be read."""
        return min(self.horizon - self._link.subcarriers, self._search.first_sample(self.horizon))

    def advance(self) -> None:
        """Go as far as the window's samples allow."""
        while self._follow(self._held) if self._held and self._held.locked else self._step():
            pass
        if self._window.ended:
            self._release(None)

    def summary(self) -> dict[str, Any]:
        """How the search went."""
        return {"acquisitions": self._acquisitions, "best_pilot_score": round(self._best_score, 1)}

    @property
    def _frontier(self) -> int:
        return min(self._search.frontier, self._due[0].position) if self._due else self._search.frontier

    def _follow(self, held: Held) -> bool:
        """Take the frames that come where they are expected. False if more samples are needed."""
        window, meter = self._window, self.pilot.meter
        first = held.track.next(meter) + self.pilot.lead
        last = first + self._link.subcarriers
        if last > window.end:
            held.locked = not window.ended
        else:
            samples = window.read(first, window.end if first >= window.piece_start else last)
            found, held.locked = held.track.follow(meter, samples, CONFIRMING)
            if len(found) > 1:
                self._ledger.admit(found[:-1], Surroundings(int(found["sample"][-1])))
                held.followed = True
        if not held.locked:
            self._search_beyond(held)
        return last <= window.end or window.ended

    def _search_beyond(self, held: Held) -> None:
        self._search.skip_to(held.track.start + self._link.taps + 1)
        due = held.track.next(self.pilot.meter)
        self._due = [
            Place(due + frame * self._link.frame_samples, held.track.look_frequency, EXPECTED)
            for frame in range(COAST_FRAMES if held.followed else 1)
        ]

    def _step(self) -> bool:
        """Deal with the next place, or search for one. False if more samples are needed."""
        frontier, window = self._frontier, self._window
        if self._held and frontier > self._held.track.next(self.pilot.meter) + self.pilot.wander:
            self._release(None)
        if self._pause_at is not None and frontier >= self._pause_at and not self._held:
            self._ledger.runs.append(None)
            self._pause_at = None

        due = bool(self._due) and self._due[0].position == frontier
        if not due and not self._search.has_place:
            return self._search.scan(window)
        overlaps = (
            self._held and frontier < self._held.track.start + self._link.frame_samples - self._link.taps
        )
        if frontier + (self._rival_span if overlaps else self._span) > window.end and not window.ended:
            return False
        self._consider(self._due.pop(0) if due else self._search.take())
        return True

    def _consider(self, place: Place) -> None:
        position, sighting, score = self.pilot.examine(self._window, place)
        self._best_score = max(self._best_score, score)
        if (
            score < place.threshold
            or self._is_edge(position, sighting)
            or self._is_prefix(position, sighting)
        ):
            return
        held = self._held
        track = (held.track if held else self._track).after(self.pilot.meter, sighting, position)
        if track.sample < -self._link.cyclic_prefix:
            return
        frame = Held(track, sighting.strength)
        if held:
            overlap = held.track.sample + self._link.frame_samples - track.sample
            if overlap > self._link.taps or (track.slipped and overlap >= SLIP):
                if not self._displaces(frame, held, overlap):
                    return
            else:
                frame.followed = overlap >= -self._link.taps
                frame.locked = frame.followed and frame.strength >= COMPARABLE * held.strength
                self._release(track.sample if frame.followed else None, track.sample)
        self._held = frame
        self._acquisitions += not frame.followed
        self._search_beyond(frame)

    def _is_edge(self, position: int, sighting: native.Sighting) -> bool:
        """Where a burst begins or ends, its few samples can score as a weak pilot does."""
        body = position + sighting.shift + self._link.cyclic_prefix
        return sighting.strength < EDGE_STRENGTH and evidence.is_uneven(self._link, self._window, body)

    def _is_prefix(self, position: int, sighting: native.Sighting) -> bool:
        """After silence, a pilot's prefix alone looks like a weak pilot, one symbol's body early."""
        link = self._link
        if sighting.strength > PREFIX_STRENGTH * (link.cyclic_prefix + link.taps) / link.subcarriers:
            return False
        later = self.pilot.survey(
            self._window, position + sighting.shift + link.subcarriers, sighting.frequency, thorough=False
        )
        return later.score >= CONFIRMING and sighting.strength < COMPARABLE * later.strength

    def _displaces(self, frame: Held, held: Held, overlap: int) -> bool:
        """Settle two frames that overlap. True if the later one stands; the earlier is then dealt with."""
        link = self._link
        distance = link.frame_samples - overlap
        if distance < link.subcarriers - link.taps and not held.followed:
            return frame.strength > held.strength  # two views of one pilot
        if frame.strength < (COMPARABLE if overlap > link.symbol_samples else GHOST) * held.strength:
            return False
        if frame.strength < COMPARABLE * held.strength and self._goes_on(held):
            return False
        if held.strength < GHOST * frame.strength:
            return True
        if overlap > link.taps + self.pilot.wander + self.pilot.reach and not self._later_wins(
            frame, held, distance
        ):
            return False
        # A sidelobe, or a training symbol sent twice, was no frame and is no loss.
        real = held.strength >= COMPARABLE * frame.strength and distance > link.symbol_samples + link.taps
        if held.followed or real:
            self._settle_overflow(frame, held, overlap)
        return True

    def _goes_on(self, held: Held) -> bool:
        """Whether a pilot as strong as this frame's lies at its end, so that nothing vanished from it."""
        due = held.track.next(self.pilot.meter)
        seen = self.pilot.survey(self._window, due, held.track.look_frequency, thorough=False)
        return abs(seen.shift) < SLIP and seen.strength >= COMPARABLE * held.strength

    def _later_wins(self, frame: Held, held: Held, distance: int) -> bool:
        """A pilot cannot lie inside a frame, unless the grid puts it there or the known cells insist."""
        link = self._link
        in_grid = any(
            abs(distance - row * link.symbol_samples) <= link.subcarriers for row in self.pilot.repeats
        )
        if len(self._known_symbols) and (in_grid or not held.followed):
            earlier, later = (
                evidence.known_cell_match(link, self._window, rival.track, self._known_symbols)
                for rival in (held, frame)
            )
            if abs(later - earlier) > BETTER_MATCH:
                return later > earlier
        return not in_grid

    def _settle_overflow(self, frame: Held, held: Held, overlap: int) -> None:
        """Samples vanished from the earlier frame, or from the very beginning of the later one."""
        link = self._link
        end = held.track.sample + link.frame_samples
        steps = self._timeline.steps_between(held.track.sample + 1, frame.track.sample + link.symbol_samples)
        if steps:
            earlier_hit = steps[0].sample < end
        else:
            in_pilot = overlap < link.cyclic_prefix + link.subcarriers // 2
            earlier_hit = not in_pilot or evidence.begins_intact(link, self._window, frame.track, overlap)
        held.damaged |= earlier_hit
        frame.damaged = not earlier_hit and overlap > link.cyclic_prefix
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
        elif end - link.taps <= self._window.end:
            around = Surroundings(successor)
            if self._ledger.back_to_back or held.followed:
                before = self._ledger.last + link.frame_samples if self._ledger.last is not None else 0
                after = next_sample if next_sample is not None else end + link.subcarriers
                around = Surroundings(
                    successor,
                    self._holds_signal(held, max(before, track.sample - link.subcarriers), track.sample),
                    successor is None and self._holds_signal(held, end, min(after, end + link.subcarriers)),
                )
            self._ledger.admit(np.array([(track.start, track.sample, track.offset)], native.FOUND), around)

    def _holds_signal(self, held: Held, first: int, last: int) -> bool:
        # The echoes of what came before take the link's taps to die away.
        first += self._link.taps
        return first < last and evidence.holds_signal(
            self._link, self._window, first, last, held.track.sample, held.strength
        )
