"""When the Conditioner measures, and when it holds samples back.

The stream is cut into epochs at fixed samples. Until some frames have been seen, each epoch is a
short block that is held, surveyed, and corrected by its own survey. After that, samples leave at
once under the corrections of the epochs before, and only now and then is a block copied for a survey.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...model.link import Link, require_link
from ...support.errors import InputError, Notes
from ...support.tags import RX_FREQ, Tag
from .corrector import MAX_SKEW, Corrections, Corrector
from .findings import Findings
from .meter import Meter, Reading, read_block
from .pilot_model import pilot_model
from .report import Report
from .survey import survey

# A block holds this many frames, if they fit into this many bytes.
BLOCK_FRAMES = 32
BLOCK_BYTES = 32 << 20
MIN_BLOCK_FRAMES = 2
# It has settled once it has seen this share of a block's frames.
SETTLED_SHARE = 0.5
# These are in blocks. A radio with faults is surveyed soon again, and then ever more rarely.
EPOCH_BLOCKS = 8
LONGEST_WAIT = 512
SHORTEST_WAIT_ON_CHANGE, SHORTEST_WAIT_ON_JUMP = 32, 2
# A channel whose power moves by this factor against the others calls for a survey.
CHANGED_POWER = 2.0
# While no frames are seen, power that rises by this many standard deviations calls for one.
RISE_SIGMAS = 5.0


def block_samples(link: Link) -> int:
    """The length of a block."""
    frames = min(BLOCK_FRAMES, BLOCK_BYTES // (8 * link.antennas * link.frame_samples))
    return max(frames, MIN_BLOCK_FRAMES) * link.frame_samples


class Conditioner:
    """Takes the array stream in pieces of any size. Sample n out is sample n in.

    A stream without faults comes out unchanged, bit for bit.

    Args:
        skew: (antennas,) samples by which each channel is late, instead of measuring them.
    """

    def __init__(self, link: Link, *, skew: Any = None, notes: Notes | None = None) -> None:
        self._link = require_link(link)
        self._given_skew = None if skew is None else _checked_skew(link, skew)
        self._block_samples = block_samples(link)
        self._findings = Findings(link)
        self._corrector = Corrector(link.antennas)
        self._report = Report(link.antennas, notes or Notes())
        self._position = 0
        self._carrier: float | None = None
        self._retunes: list[int] = []
        # The epoch under way: its samples if it is a block, and otherwise only their sums.
        self._settled = False
        self._left = self._block_samples
        self._block: np.ndarray | None = self._new_block()
        self._meter = Meter(np.zeros(link.antennas))
        # In blocks: the time since the last survey, and until the next.
        self._waited, self._wait = 0, 0
        self._last_power = self._surveyed_power = np.zeros(link.antennas)

    @property
    def skew(self) -> np.ndarray:
        """(antennas,) the delays that are being corrected, in samples."""
        return self._corrector.corrections.skew.copy()

    @property
    def scales(self) -> np.ndarray:
        """(antennas,) the factors that even the channels out; zero for a dead one."""
        return self._corrector.corrections.scales.copy()

    def process(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> np.ndarray:
        """The samples that are ready, given the next (samples, antennas). It may be the input itself."""
        samples = np.ascontiguousarray(samples, np.complex64)
        if samples.ndim != 2 or samples.shape[1] != self._link.antennas:
            raise InputError(f"samples must have shape (samples, {self._link.antennas}), not {samples.shape}")
        self._note_retunes(tags)
        ready, untouched, done = [], True, 0
        while done < len(samples):
            part = samples[done : done + self._left]
            done += len(part)
            ready.append(self._take(part))
            untouched &= ready[-1] is part
        return samples if untouched else _joined(ready)

    def flush(self) -> np.ndarray:
        """Every sample still held, at the end of the stream."""
        held = self._end_epoch(last=True)
        return _joined([held, self._corrector.flush()])

    def summary(self) -> dict[str, Any]:
        """What was found and corrected, as plain data."""
        return self._report.summary(self._corrector.corrections)

    def _new_block(self) -> np.ndarray:
        return np.empty((self._block_samples, self._link.antennas), np.complex64)

    def _note_retunes(self, tags: Iterable[Tag]) -> None:
        for tag in tags:
            if tag.key == RX_FREQ:
                if self._carrier not in (None, tag.value):
                    self._retunes.append(tag.sample)
                self._carrier = tag.value

    def _take(self, part: np.ndarray) -> np.ndarray:
        """Pass on or hold samples that all lie in the current epoch."""
        if self._block is not None:
            self._block[-self._left :][: len(part)] = part
        ready = self._corrector.process(part, self._meter.add(part)) if self._settled else part[:0]
        self._position += len(part)
        self._left -= len(part)
        if self._left:
            return ready
        held = self._end_epoch()
        return held if len(held) else ready

    def _end_epoch(self, last: bool = False) -> np.ndarray:
        """Learn from the epoch and begin the next. Returns the samples that it held, corrected."""
        block = None if self._block is None else self._block[: self._block_samples - self._left]
        count = self._meter.samples if block is None else len(block)
        held = np.empty((0, self._link.antennas), np.complex64)
        if not count:
            return held
        reading = self._meter.read() if block is None else read_block(block)
        self._report.add_reading(reading, count)
        changed = False
        if not (last and self._settled):
            changed = self._learn(reading, block)
            self._waited += -(-count // self._block_samples)
        if block is not None and not self._settled:
            held = self._corrector.process(block, bool((reading.finite == count).all()))
        self._begin_epoch(reading, changed)
        return held

    def _learn(self, reading: Reading, block: np.ndarray | None) -> bool:
        """Update the corrections. Returns whether the channels' powers have moved since the last survey."""
        findings = self._findings
        if findings.add_reading(reading):  # The radio was restarted or retuned, so all may be new.
            self._wait = min(self._wait, SHORTEST_WAIT_ON_JUMP)
        changed = _rebalanced(self._surveyed_power, reading.power)
        if block is not None and (self._waited >= self._wait or _risen(self._last_power, reading)):
            found = survey(self._link, block, reading, with_skew=self._given_skew is None)
            jumped = found is not None and findings.add_survey(found)
            self._waited, self._wait = 0, min(2 * self._wait + 1, LONGEST_WAIT)
            if found and (jumped or not self._settled):
                self._wait = 0
            self._surveyed_power, changed = reading.power, False
        self._last_power = reading.power
        if self._given_skew is None:
            skew = findings.skew() if block is not None else self.skew
            self._report.add_skew(skew)
        else:
            skew = self._given_skew
        self._corrector.use(Corrections(findings.dc(), findings.image(), findings.scales(), skew))
        self._report.add_corrections(self._corrector.corrections, findings.dc_power())
        return changed

    def _begin_epoch(self, reading: Reading, changed: bool) -> None:
        corrections = self._corrector.corrections
        if not self._settled:
            seen = self._findings.frames * self._link.frame_samples >= SETTLED_SHARE * self._block_samples
            self._settled = seen or (pilot_model(self._link) is None and bool(reading.peak.any()))
            if self._settled:
                self._wait = 1 if corrections.pointwise or corrections.skew.any() else LONGEST_WAIT
        if changed:
            self._wait = min(self._wait, SHORTEST_WAIT_ON_CHANGE)
        if self._retunes and self._retunes[0] < self._position:
            self._retunes = [sample for sample in self._retunes if sample >= self._position]
            self._wait = 0
        blocks = min(self._wait - self._waited, EPOCH_BLOCKS) if self._settled else 0
        self._block = self._new_block() if blocks <= 0 else None
        self._left = max(blocks, 1) * self._block_samples
        self._meter = Meter(reading.peak)


def _checked_skew(link: Link, skew: Any) -> np.ndarray:
    try:
        delays = np.array(skew, float)
    except (TypeError, ValueError):
        delays = np.empty(0)
    if delays.shape != (link.antennas,) or not (abs(delays) <= MAX_SKEW).all():
        raise InputError(f"skew must be {link.antennas} delays of at most {MAX_SKEW:g} samples")
    return delays


def _risen(before: np.ndarray, reading: Reading) -> bool:
    """Whether the channels' powers rose, as they do when frames begin."""
    compared = (before > 0) & (reading.power > 0)
    if not compared.any():
        return bool((reading.power > 0).any())
    rise = np.log(reading.power[compared] / before[compared]).mean()
    return bool(rise > RISE_SIGMAS * np.sqrt(2 / reading.finite[compared].sum()))


def _rebalanced(before: np.ndarray, now: np.ndarray) -> bool:
    """Whether some channel's power has moved against the others'."""
    compared = (before > 0) & (now > 0)
    if not compared.any():
        return False
    moves = np.log(now[compared] / before[compared])
    return bool(((now > 0) & ~compared).any() or np.ptp(moves) > np.log(CHANGED_POWER))


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    filled = [part for part in parts if len(part)] or parts[:1]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)
