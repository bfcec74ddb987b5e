"""When the Conditioner measures, and when it holds samples back.

The stream is cut into epochs at fixed samples. Until some frames have been seen, each epoch is a
short block that is held, surveyed, and corrected by its own survey. After that, samples leave at
once under the corrections of the epochs before, and only now and then is a block copied for a survey.
One that can be foreseen runs on another thread meanwhile, and counts from the sample at which it is due.
While there are tones, blocks are held too, since each is cleaned by a fit to its own samples.
A surge ends an epoch early, so that a strong tone is seen as soon as it starts.
"""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import accumulate
from typing import Any

import numpy as np

from ...model.link import Link, require_link
from ...support.errors import InputError, Notes
from ...support.tags import RX_FREQ, Tag
from .balance import Balance
from .corrector import MAX_SKEW, Corrector
from .fill import FillFinder
from .findings import Findings
from .likeness import survey_rewired
from .meter import Meter, Reading, read_block
from .pilot_model import pilot_model
from .report import Report
from .survey import Survey
from .tones import ToneFinder
from .wiring import Rewirer, Wiring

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
# A foreseen survey begins this share of the wait early: on a small array it takes as long as many blocks.
LEAD_SHARE = 1 / 16
# Scales within this share of each other differ by their surveys' noise.
SAME_SCALE = 0.1
# While no frames are seen, power that rises by this many standard deviations calls for one.
RISE_SIGMAS = 5.0
# A standard's packets may come alone, so its held blocks last only this many symbols.
STANDARD_HOLD = 64
# Between surveys, tones are looked for in this many symbols and channels at the end of an epoch:
# one in so many blocks, and any whose power is so many times the least since.
PROBE_SYMBOLS, PROBE_CHANNELS = 16, 2
PROBE_BLOCKS, PROBE_RISE = 64, 1.08
# A surge is a sample this many times the last epoch's peak, as a tone some 6 dB over the signal makes.
SURGE = 1.5


Surveyed = tuple[Survey | None, Wiring]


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
        self._fill, self._tones = FillFinder(link.antennas), ToneFinder(link)
        self._rewirer, self._corrector = Rewirer(link.antennas), Corrector(link.antennas)
        self._report = Report(link, notes or Notes())
        self._position = 0
        self._carrier: float | None = None
        self._retunes: list[int] = []
        # The epoch under way: its samples if it is a block, and otherwise only their sums.
        self._settled = False
        self._holding = True
        self._block: np.ndarray | None = self._new_block()
        self._left = len(self._block)
        self._probe = np.empty((0, 0), np.complex64)
        self._probed = np.arange(min(PROBE_CHANNELS, link.antennas))
        # For how many more blocks tones are expected, and the last of them as it came.
        self._toned, self._before = 0, self._block[:0].copy()
        self._meter = Meter(np.zeros(link.antennas))
        # In blocks: the time since the last survey, and until the next.
        self._waited, self._wait = 0, 0
        # A block's reading, and its survey that is under way: None if it shows a tone.
        self._pending: tuple[Reading, Future[Surveyed | None]] | None = None
        self._last_power, self._balance = np.zeros(link.antennas), Balance(link.antennas)
        self._least_power, self._probed_at, self._ceiling = 0.0, 0, np.inf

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
        self._corrector.expect(len(samples))
        return self._by_epoch(samples, screened=False)

    def flush(self) -> np.ndarray:
        """Every sample still held, at the end of the stream."""
        with np.errstate(invalid="ignore"):
            parts = [self._by_epoch(self._fill.flush()), self._end_epoch(last=True)]
        late = self._rewirer.process(parts[0][:0], last=True)
        return _joined([*parts, self._corrector.process(late, False), self._corrector.flush()])

    def summary(self) -> dict[str, Any]:
        """What was found and corrected, as plain data."""
        return self._report.summary(self._corrector.corrections, self._rewirer.wiring)

    def _new_block(self) -> np.ndarray:
        link, samples = self._link, self._block_samples
        if link.standard and self._holding:
            samples = min(samples, STANDARD_HOLD * link.subcarriers)
        return np.empty((samples, link.antennas), np.complex64)

    def _note_retunes(self, tags: Iterable[Tag]) -> None:
        for tag in tags:
            if tag.key == RX_FREQ:
                if self._carrier not in (None, tag.value):
                    self._retunes.append(tag.sample)
                self._carrier = tag.value

    def _by_epoch(self, samples: np.ndarray, screened: bool = True) -> np.ndarray:
        ready, untouched, done = [], True, 0
        while done < len(samples):
            if screened:
                self._end_after_surge(samples[done : done + self._left])
            part = samples[done : done + self._left]
            done += len(part)
            ready.append(self._take(part) if screened else self._screen(part))
            untouched &= ready[-1] is part
        return samples if untouched else _joined(ready)

    def _screen(self, part: np.ndarray) -> np.ndarray:
        """Take samples that may hold fill values. Nearly all do not, and are read only once."""
        if self._holding or not self._fill.idle or not self._meter.add_if_plain(part, self._ceiling):
            return self._by_epoch(self._fill.process(part))
        self._fill.skip(len(part))
        return self._take(part, metered=True)

    def _end_after_surge(self, part: np.ndarray) -> None:
        """If the epoch's next samples hold its first surge, let it end with a probe from there."""
        if self._ceiling < np.inf and (over := (abs(part.view(np.float32)) > self._ceiling).ravel()).any():
            self._left = int(over.argmax()) // (2 * self._link.antennas) + len(self._probe)
            self._ceiling, self._least_power = np.inf, 0.0

    def _take(self, part: np.ndarray, metered: bool = False) -> np.ndarray:
        """Pass on or hold samples that all lie in the current epoch."""
        if self._block is not None:
            self._block[-self._left :][: len(part)] = part
        elif (early := self._left - len(self._probe)) < len(part):
            probed = part[max(early, 0) :].take(self._probed, axis=1)
            self._probe[max(-early, 0) :][: len(probed)] = probed
        ready = part[:0] if self._holding else self._corrected(part, metered or self._meter.add(part))
        self._position += len(part)
        self._left -= len(part)
        if self._left:
            return ready
        with np.errstate(invalid="ignore"):  # Misread bytes hold signalling NaNs.
            held = self._end_epoch()
        return held if len(held) else ready

    def _corrected(self, samples: np.ndarray, all_finite: bool) -> np.ndarray:
        rewired = self._rewirer.process(samples)
        return self._corrector.process(rewired, all_finite and rewired is samples)

    def _end_epoch(self, last: bool = False) -> np.ndarray:
        """Learn from the epoch and begin the next. Returns the samples that it held, corrected."""
        block = None if self._block is None else self._block[: len(self._block) - self._left]
        count = self._meter.samples if block is None else len(block)
        held = np.empty((0, self._link.antennas), np.complex64)
        if not count:
            return held
        reading = self._meter.read() if block is None else read_block(block)
        as_it_came, changed = reading, False
        if self._holding or not last:
            foreseen = block is not None and self._survey_is_foreseen()
            due = block is not None and (self._waited >= self._wait or _risen(self._last_power, reading))
            self._last_power = reading.power
            self._waited += -(-count // self._block_samples)
            if block is None:
                self._toned = int(self._probe_is_due(reading) and self._tones.sees_any(self._probe))
                if self._waited >= self._wait:
                    self._collect_survey()
            elif foreseen:
                self._start_survey(block, reading)
            elif (due or self._toned) and self._remove_tones(block):
                reading = read_block(block)
            # Until it is removed, a tone's power would be taken for a change of the radio.
            if not (self._toned and block is None) and not (last and self._settled) and not foreseen:
                surveyed = self._survey(block, reading) if due and block is not None else None
                changed = self._learn(reading, surveyed)
        filled = self._fill.count_before(self._position)
        self._report.add_reading(as_it_came, count, filled, self._findings.frames > 0)
        if block is not None and self._holding:
            held = self._corrected(block, bool((reading.finite == count).all()))
        self._begin_epoch(as_it_came.peak, changed)
        return held

    def _probe_is_due(self, reading: Reading) -> bool:
        power = float(reading.power.sum())
        overdue = self._position - self._probed_at >= PROBE_BLOCKS * self._block_samples
        if overdue or not power < PROBE_RISE * self._least_power:
            self._least_power, self._probed_at = power, self._position
            return True
        self._least_power = min(self._least_power, power)
        return False

    def _remove_tones(self, block: np.ndarray) -> bool:
        """In place. Returns whether there were any."""
        # The stream's last block may be too short to show them alone.
        before = self._before[len(block) :]
        run = np.concatenate([before, block]) if len(before) else block
        self._before = block.copy() if self._toned or self._tones.sees_any(run) else before[:0]
        tones = self._tones.remove(run) if len(self._before) else []
        if len(before):
            block[:] = run[len(before) :]
        self._toned = EPOCH_BLOCKS if tones else max(self._toned - 1, 0)
        self._least_power = 0.0
        self._report.add_tones(tones)
        return bool(tones)

    def _survey(self, block: np.ndarray, reading: Reading) -> Surveyed:
        return survey_rewired(self._link, block, reading, self._rewirer.wiring, self._given_skew is None)

    def _survey_is_foreseen(self) -> bool:
        """Whether one is due just its lead from now, so that it need not hold up the stream."""
        return not self._holding and self._wait - self._waited == self._lead() and not self._retuned()

    def _lead(self) -> int:
        return max(int(LEAD_SHARE * self._wait), EPOCH_BLOCKS)

    def _retuned(self) -> bool:
        return bool(self._retunes) and self._retunes[0] < self._position

    def _start_survey(self, block: np.ndarray, reading: Reading) -> None:
        def work() -> Surveyed | None:
            with np.errstate(invalid="ignore"):
                return None if self._tones.sees_any(block) else self._survey(block, reading)

        helper = ThreadPoolExecutor(1, "survey")
        self._pending = reading, helper.submit(work)
        helper.shutdown(wait=False)

    def _collect_survey(self) -> None:
        """Wait for any that is under way. With a tone it stays due, for a block that is cleaned first."""
        if self._pending:
            (reading, survey), self._pending = self._pending, None
            if (surveyed := survey.result()) is None:
                self._toned = 1
            elif not self._toned:
                self._learn(reading, surveyed)

    def _learn(self, reading: Reading, surveyed: Surveyed | None) -> bool:
        """Update the corrections, by a reading and any survey of the same samples.

        Returns whether powers moved since the last survey.
        """
        found, wiring = surveyed or (None, self._rewirer.wiring)
        if rewired := not wiring.same_as(self._rewirer.wiring):
            self._findings = Findings(self._link)
            self._rewirer.use(wiring)
            self._report.add_wiring(wiring)
        findings = self._findings
        if findings.add_reading(wiring.as_read(reading)):  # The radio was restarted or retuned.
            self._wait = min(self._wait, SHORTEST_WAIT_ON_JUMP)
        jumped = found is not None and findings.add_survey(found)
        if surveyed:
            self._waited, self._wait = 1, min(2 * self._wait + 1, LONGEST_WAIT)
            if found and (jumped or rewired or not self._settled):
                self._wait = 0
        used = self._corrector.corrections
        skew = used.skew if self._given_skew is None else self._given_skew
        if self._given_skew is None and surveyed:
            skew = findings.skew()
            self._report.add_skew(np.where(wiring.mended, 0, skew))
        new = findings.corrections(skew)
        if new.scales is not used.scales or surveyed or new.dc.any() or used.dc.any():
            self._corrector.use(new)
            self._report.add_corrections(new, findings.dc_power(new.dc), wiring.left_out)
        if not surveyed:
            return self._balance.has_moved(reading.power)
        as_it_was = np.allclose(new.scales, used.scales, rtol=SAME_SCALE, atol=0) and not (jumped or rewired)
        self._balance.on_survey(reading.power, in_vain=found is not None and as_it_was)
        return False

    def _begin_epoch(self, rails: np.ndarray, changed: bool) -> None:
        corrections = self._corrector.corrections
        if not self._settled:
            seen = self._findings.frames * self._link.frame_samples >= SETTLED_SHARE * self._block_samples
            self._settled = seen or (pilot_model(self._link) is None and bool(rails.any()))
            if self._settled:
                faulty = corrections.pointwise or corrections.skew.any() or self._rewirer.wiring.mended.any()
                self._wait = 1 if faulty else LONGEST_WAIT
        if changed:
            self._wait = min(self._wait, SHORTEST_WAIT_ON_CHANGE)
        if self._retuned():
            self._retunes = [sample for sample in self._retunes if sample >= self._position]
            self._wait = 0
        self._holding = not self._settled or self._toned > 0
        blocks = self._wait - self._waited
        if not self._pending and blocks >= self._lead():
            blocks -= self._lead()  # so that the survey is foreseen
        blocks = 0 if self._holding else min(blocks, EPOCH_BLOCKS)
        if self._pending and blocks <= 0:  # The radio has changed since that block, so the next is surveyed.
            self._pending[1].result()
            self._pending = None
        self._block = self._new_block() if blocks <= 0 else None
        self._left = blocks * self._block_samples if self._block is None else len(self._block)
        self._probed = (self._probed + len(self._probed)) % self._link.antennas
        probed = min(PROBE_SYMBOLS * self._link.subcarriers, self._left)
        self._probe = np.empty((probed, len(self._probed)), np.complex64)
        self._meter = Meter(rails)
        with np.errstate(over="ignore"):
            self._ceiling = float(np.float32(SURGE) * rails.max()) if self._block is None else np.inf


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


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    filled = [part for part in parts if len(part)] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    # The Corrector writes a piece's parts end to end, which spares a second copy.
    whole, ends = filled[0].base, list(accumulate(map(len, filled)))
    if isinstance(whole, np.ndarray) and all(
        whole[end - len(part) : end].__array_interface__ == part.__array_interface__
        for part, end in zip(filled, ends, strict=True)
    ):
        return whole[: ends[-1]]
    return np.concatenate(filled)
