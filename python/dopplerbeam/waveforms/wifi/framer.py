"""From the array stream to decoded packets: onset, long training field, header, length, payload.

The search never stops for a packet, so a false or damaged header hides nothing. Each step is due at the last
sample that it reads, and steps run in that order, so results do not depend on how the stream is cut.
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ...dsp.frames import Detections, Frames, Priors, origins
from ...model.frame_format import FrameFormat
from . import clocks, coding, mac, ppdu
from .acquisition import Arrival, acquire
from .balance import MEASURED, Balance
from .coding import Header
from .later_standards import FOLLOWING, is_later
from .rates import DATA_SUBCARRIERS, LOWEST_RATE, PREFIX
from .search import PERIOD, SPAN, Onset, TrainingSearch
from .window import StreamWindow

# One frame in, that frame's detections out, at once.
Detect = Callable[[Frames], Detections]

# Of the detector over a packet whose FCS fails: the first, and those with the decoder's output as priors.
PASSES = 4
# A symbol gives no priors if the decoder overrules this much more of its cells than in the packet's best.
_OVERRULED = 0.2
# Silence before the stream, for a packet that begins with it or has lost its short training field.
_SILENCE = 2 * ppdu.SHORT_FIELD_SAMPLES


class Packet(NamedTuple):
    """A packet whose header was sound.

    Attributes:
        psdu: the MAC frame with its FCS, as decoded. It is wrong unless `crc_ok`.
        detections: one frame's, of the last pass: the DATA field's cells. Their origin's `sample` is where
            the earliest echo of the short training field begins.
        clock: how much longer the sender's samples are than ours, as a share: the slip that was taken out.
    """

    header: Header
    psdu: bytes
    crc_ok: bool
    detections: Detections
    clock: float
    passes: int

    @property
    def sample(self) -> int:
        return int(self.detections.origin["sample"][0])


class Outcome(Enum):
    """What became of a preamble."""

    GOOD = auto()
    BAD_FCS = auto()
    BAD_HEADER = auto()
    LATER_STANDARD = auto()
    # Before its stated end, the stream ended or a good packet came and went.
    CUT_SHORT = auto()


@dataclass
class _Attempt:
    """A preamble, which is open until it has an outcome, and the `Balance.view` that showed it best."""

    arrival: Arrival
    view: np.ndarray | None
    header: Header | None = None
    outcome: Outcome | None = None
    packet: Packet | None = None

    @property
    def first(self) -> int:
        """The first sample of its frame."""
        return self.arrival.sample - self.arrival.lead + ppdu.SHORT_FIELD_SAMPLES

    @property
    def end(self) -> int:
        """The end of what is known of it: its header, and then the packet."""
        samples = ppdu.packet_samples(self.header) if self.header else ppdu.HEADER_SAMPLES
        return self.arrival.sample - self.arrival.lead + samples


class PacketFramer:
    """Finds and decodes the packets of a stream at the standard's rate. It keeps nothing of one for the next.

    `detect` gets (1, symbols, 64, antennas) in a format of `ppdu`: a header, and then its whole packet. CFO
    and slip are out. The earliest echo that the preamble showed lies `acquisition.LEAD` samples in, or fewer
    if the echoes fill the prefix. A good packet leaves with its last sample. A bad one first waits for any
    earlier header that claims its samples.

    Attributes:
        counts: the preambles so far, by outcome.
    """

    def __init__(self, antennas: int, detect: Detect, passes: int = PASSES) -> None:
        self.counts = dict.fromkeys(Outcome, 0)
        self._antennas, self._detect, self._passes = antennas, detect, passes
        self._order = itertools.count()
        self._begin(0)

    @property
    def oldest(self) -> int:
        """No packet that is yet to leave begins before this sample."""
        untested = self._search.sample - SPAN - _SILENCE
        return min([untested, *(attempt.arrival.sample for attempt in self._attempts)])

    def process(self, samples: np.ndarray) -> list[Packet]:
        """The packets, good or not and in order, that the next finite (samples, antennas) complete."""
        packets = []
        while len(samples):
            piece, samples = np.split(samples, [self._balance.due - self._window.end])
            self._window.append(piece)
            for onset in self._onsets():
                # The long field's onset waits for the short field's, which leaves fewer CFOs to try.
                self._schedule(onset.sample + SPAN + onset.period - PERIOD, partial(self._acquire, onset))
            while self._steps and self._steps[0][0] <= self._window.end:
                self._now, _, step = heapq.heappop(self._steps)
                step()
                packets += self._release()
            if self._window.end == self._balance.due:
                self._rebalance()
            self._window.forget(self.oldest)
        return packets

    def flush(self) -> list[Packet]:
        """The packets still held. Samples that follow are a new stream, which continues the count."""
        end = self._window.end
        # A recording that ends with its last packet lacks the echoes' delay.
        packets = self.process(np.zeros((PREFIX, self._antennas), np.complex64))
        self._cut_short(self._attempts)
        packets += self._release()
        self._begin(end)
        return packets

    def _begin(self, sample: int) -> None:
        self._window = StreamWindow(self._antennas, sample - MEASURED)
        self._window.append(np.zeros((MEASURED, self._antennas), np.complex64))
        self._search = TrainingSearch(self._antennas, sample - _SILENCE)
        self._balance = Balance(self._antennas, sample)
        self._second_search: TrainingSearch | None = None
        self._steps: list[tuple[int, int, Callable[[], None]]] = []
        self._attempts: list[_Attempt] = []
        self._now = sample
        self._last_arrival = self._explained = sample - _SILENCE - SPAN

    def _onsets(self) -> list[Onset]:
        samples = self._window.between(self._search.sample, self._window.end)
        onsets = self._search.process(samples)
        if self._second_search:
            onsets += self._second_search.process(_through(self._balance.view, samples))
        return sorted(onsets)

    def _rebalance(self) -> None:
        self._balance.update(self._window.between(self._window.end - MEASURED, self._window.end))
        if self._balance.view is None:
            self._second_search = None
        elif self._second_search is None:
            self._second_search = TrainingSearch(self._balance.view.shape[1], self._search.sample)

    def _schedule(self, sample: int, step: Callable[[], None]) -> None:
        heapq.heappush(self._steps, (max(sample, self._now), next(self._order), step))

    def _acquire(self, onset: Onset) -> None:
        # A preamble gives an onset for each field, and noise may add more.
        if onset.sample < self._last_arrival + ppdu.SHORT_FIELD_SAMPLES:
            return
        samples = self._window.between(onset.sample, onset.sample + SPAN)
        views: list[np.ndarray | None] = [None] if self._balance.view is None else [None, self._balance.view]
        seen = [_Attempt(found, view) for view in views if (found := acquire(_through(view, samples), onset))]
        if seen:
            attempt = max(seen, key=lambda each: each.arrival.contrast)
            self._last_arrival = attempt.arrival.sample
            self._attempts.append(attempt)
            self._schedule(attempt.end, partial(self._read_header, attempt))

    def _read_header(self, attempt: _Attempt) -> None:
        if attempt.outcome:
            return
        found = self._detect(self._cut(attempt, ppdu.header_format(), attempt.arrival.cfo))
        attempt.header = coding.decode_signal(found.cells, found.variances)
        if attempt.header:
            self._schedule(attempt.end, partial(self._read_packet, attempt, attempt.header))
        else:
            attempt.outcome = Outcome.BAD_HEADER

    def _read_packet(self, attempt: _Attempt, header: Header) -> None:
        if attempt.outcome:
            return
        format = ppdu.packet_format(header)
        samples = _through(attempt.view, self._window.between(attempt.first, attempt.end))
        cfo, clock = clocks.measure(samples, format, attempt.arrival.cfo)
        frames = self._cut(attempt, format, cfo, clock)
        earlier = None
        for passes in range(1, self._passes + 1):
            found = self._detect(frames)
            bits = coding.decode_scrambled(found.cells, found.variances, header)
            psdu = coding.descramble(bits)
            attempt.packet = Packet(header, psdu, mac.fcs_holds(psdu), found, clock, passes)
            if attempt.packet.crc_ok:
                attempt.outcome = Outcome.GOOD
                self._cut_short([each for each in self._attempts if each.first < attempt.first])
                return
            if passes == 1 and self._begins_as_later(attempt, header):
                attempt.outcome, attempt.packet = Outcome.LATER_STANDARD, None
                return
            # The same priors would give the same again.
            if psdu == earlier or passes == self._passes:
                break
            earlier, cells = psdu, coding.encode_scrambled(bits, header)
            frames = replace(frames, priors=_priors(cells, format.mapping.nearest(found.cells)[0]))
        attempt.outcome = Outcome.BAD_FCS

    def _cut(self, attempt: _Attempt, format: FrameFormat, cfo: float, clock: float = 0.0) -> Frames:
        frame = self._window.between(attempt.first, attempt.first + format.samples)
        origin = origins(np.array([attempt.arrival.sample]))
        origin["coarse_offset"] = cfo
        return Frames(clocks.cut(frame, format, cfo, clock)[None], origin, format, pause=True, alone=True)

    def _cut_short(self, attempts: list[_Attempt]) -> None:
        for attempt in attempts:
            if attempt.outcome is None:
                attempt.outcome = Outcome.CUT_SHORT
                if attempt.header and self._begins_as_later(attempt, attempt.header):
                    attempt.outcome = Outcome.LATER_STANDARD

    def _begins_as_later(self, attempt: _Attempt, header: Header) -> bool:
        format = ppdu.header_format(FOLLOWING)
        if header.rate != LOWEST_RATE or attempt.first + format.samples > min(attempt.end, self._window.end):
            return False
        beginning = self._cut(attempt, format, attempt.arrival.cfo)
        return is_later(replace(beginning, data=_through(attempt.view, beginning.data)))

    def _release(self) -> list[Packet]:
        """Close the attempts that no open one precedes."""
        packets = []
        while self._attempts and (outcome := self._attempts[0].outcome):
            attempt = self._attempts.pop(0)
            # Data can look like a preamble, and later standards repeat the training fields.
            if outcome is not Outcome.GOOD and attempt.first < self._explained:
                continue
            self.counts[outcome] += 1
            if outcome in (Outcome.GOOD, Outcome.LATER_STANDARD):
                self._explained = attempt.end
            if attempt.packet:
                packets.append(attempt.packet)
        return packets


def _priors(decoded: np.ndarray, decided: np.ndarray) -> Priors:
    """The (data cells,) that were `decoded` are certain, except where the decoder is lost."""
    overruled = ~np.isclose(decoded, decided).reshape(-1, DATA_SUBCARRIERS)
    shares = overruled.mean(axis=1)
    lost = np.repeat(shares > np.quantile(shares, 0.1) + _OVERRULED, DATA_SUBCARRIERS)[None]
    return Priors(decoded * ~lost, lost.astype(np.float32))


def _through(view: np.ndarray | None, samples: np.ndarray) -> np.ndarray:
    return samples if view is None else samples @ view
