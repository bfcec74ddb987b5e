"""From the array stream to decoded packets: preamble, header, length, payload.

The search never stops for a packet, so a false or damaged header hides nothing. Each step is due at the last
sample that it reads. Steps that can affect each other run in that order, so results do not depend on how the
stream is cut. The others run in batches.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ...dsp.frames import Detections, Frames, Priors, origins
from ...model.frame_format import FrameFormat
from ...support.sharing import Threads
from . import clocks, coding, mac, ppdu
from .acquisition import Arrival
from .coding import Header
from .finder import LATEST, Preamble, PreambleFinder, after_silence
from .later_standards import FOLLOWING, is_later
from .rates import DATA_SUBCARRIERS, LOWEST_RATE, PREFIX, SYMBOL_SAMPLES

# Frames in, their detections out, at once.
Detect = Callable[[Frames], Detections]

# Of the detector over a packet whose FCS fails: the first, and those with the decoder's output as priors.
PASSES = 4
# A symbol gives no priors if the decoder overrules this much more of its cells than in the packet's best.
_OVERRULED = 0.2
_SAME_POINT = 1e-3
# Samples of all antennas that are taken in at once. More would only leave the cache.
_PIECE = 1 << 20


class Packet(NamedTuple):
    """A packet whose header was sound.

    Attributes:
        psdu: the MAC frame with its FCS, as decoded. It is wrong unless `crc_ok`.
        batch, row: the detections of its last pass, and its place among them. They hold the DATA field's
            cells, and their origin's `sample` is where the earliest echo of the short training field begins.
        clock: how much longer the sender's samples are than ours, as a share: the slip that was taken out.
    """

    header: Header
    psdu: bytes
    crc_ok: bool
    batch: Detections
    row: int
    clock: float
    passes: int

    @property
    def detections(self) -> Detections:
        return self.batch[self.row : self.row + 1]

    @property
    def sample(self) -> int:
        return int(self.batch.origin["sample"][self.row])


class Outcome(Enum):
    """What became of a preamble."""

    GOOD = auto()
    BAD_FCS = auto()
    BAD_HEADER = auto()
    LATER_STANDARD = auto()
    # Before its stated end, the stream ended or a good packet came and went.
    CUT_SHORT = auto()


@dataclass(eq=False)
class _Attempt:
    """A preamble, which is open until it has an outcome.

    Attributes:
        arrival, view, found: as in `Preamble`.
        first, end: the first sample of its frame, and the end of its header, and then of the packet.
    """

    arrival: Arrival
    view: np.ndarray | None
    found: int
    first: int
    end: int
    header: Header | None = None
    outcome: Outcome | None = None
    packet: Packet | None = None

    @staticmethod
    def at(preamble: Preamble) -> "_Attempt":
        start = preamble.arrival.sample - preamble.arrival.lead
        return _Attempt(*preamble, start + ppdu.SHORT_FIELD_SAMPLES, start + ppdu.HEADER_SAMPLES)


class PacketFramer:
    """Finds and decodes the packets of a stream at the standard's rate. It keeps nothing of one for the next.

    `detect` gets (frames, symbols, 64, antennas) in a format of `ppdu`: headers, and then whole packets. CFO
    and slip are out. The earliest echo that the preamble showed lies `acquisition.LEAD` samples in, or fewer
    if the echoes fill the prefix. A good packet leaves with its last sample. A bad one first waits for any
    earlier header that claims its samples.

    Attributes:
        counts: the preambles so far, by outcome.
    """

    def __init__(
        self, antennas: int, detect: Detect, passes: int = PASSES, threads: Threads | None = None
    ) -> None:
        self.counts = dict.fromkeys(Outcome, 0)
        self._antennas, self._detect, self._passes, self._threads = antennas, detect, passes, threads
        self._begin(0)

    @property
    def oldest(self) -> int:
        """No packet that is yet to leave begins before this sample."""
        return min([self._window.end - LATEST, *(attempt.arrival.sample for attempt in self._attempts)])

    def process(self, samples: np.ndarray) -> list[Packet]:
        """The packets, good or not and in order, that the next finite (samples, antennas) complete."""
        return self.prepare(samples)()

    def prepare(self, samples: np.ndarray) -> Callable[[], list[Packet]]:
        """Finds the preambles, and returns the rest of `process`. That may run beside the next call."""
        samples = np.ascontiguousarray(samples, np.complex64)
        return partial(self._read_all, samples, deque(self._finder.process(samples)))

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
        self._finder = PreambleFinder(self._antennas, sample)
        self._window = after_silence(self._antennas, sample)
        self._attempts: list[_Attempt] = []
        self._explained = sample - LATEST

    def _read_all(self, samples: np.ndarray, preambles: deque[Preamble]) -> list[Packet]:
        packets, step = [], max(_PIECE // self._antennas, 1)
        for first in range(0, len(samples), step):
            self._window.append(samples[first : first + step])
            while preambles and preambles[0].found <= self._window.end:
                self._attempts.append(_Attempt.at(preambles.popleft()))
            self._read_headers()
            self._read_packets()
            packets += self._release()
            self._window.keep(self.oldest)
        return packets

    def _due(self) -> list[_Attempt]:
        return [each for each in self._attempts if not each.outcome and each.end <= self._window.end]

    def _read_headers(self) -> None:
        if attempts := [each for each in self._due() if not each.header]:
            found = self._detect(self._cut(attempts, ppdu.header_format())[0])
            for attempt, header in zip(
                attempts, coding.decode_signals(found.cells, found.variances), strict=True
            ):
                if header:
                    attempt.header = header
                    attempt.end += header.symbols * SYMBOL_SAMPLES
                else:
                    attempt.outcome = Outcome.BAD_HEADER

    def _read_packets(self) -> None:
        """In waves, since one that encloses a good packet is cut short and never read."""
        due = sorted(self._due(), key=lambda each: max(each.end, each.found))
        while due:
            count = next((n for n in range(1, len(due)) if due[n].first < due[n - 1].first), len(due))
            alike: dict[Header, list[_Attempt]] = {}
            for attempt in due[:count]:
                assert attempt.header
                alike.setdefault(attempt.header, []).append(attempt)
            for header, attempts in alike.items():
                self._read(attempts, header)
            if good := [each.first for each in due[:count] if each.outcome is Outcome.GOOD]:
                self._cut_short([each for each in self._attempts if each.first < good[-1]])
            due = [each for each in due[count:] if not each.outcome]

    def _read(self, attempts: list[_Attempt], header: Header) -> None:
        """Detect and decode packets with one header, and those that fail again with the decoder's output."""
        frames, slips = self._cut(attempts, ppdu.packet_format(header), measured=True)
        for passes in range(1, self._passes + 1):
            found = self._detect(frames)
            bits = coding.decode_scrambled(found.cells, found.variances, header, self._threads)
            for row, (attempt, psdu) in enumerate(zip(attempts, coding.descramble(bits), strict=True)):
                self._judge(
                    attempt, Packet(header, psdu, mac.fcs_holds(psdu), found, row, slips[row], passes)
                )
            rows = [row for row, attempt in enumerate(attempts) if not attempt.outcome]
            if not rows:
                return
            decoded = np.array([coding.encode_scrambled(bits[row], header) for row in rows])
            priors = _priors(decoded, frames.format.mapping.nearest(found.cells[rows]))
            frames = replace(frames, data=frames.data[rows], origin=frames.origin[rows], priors=priors)
            attempts, slips = [attempts[row] for row in rows], [slips[row] for row in rows]

    def _judge(self, attempt: _Attempt, packet: Packet) -> None:
        """Give it an outcome, unless another pass may help."""
        earlier, attempt.packet = attempt.packet, packet
        if packet.crc_ok:
            attempt.outcome = Outcome.GOOD
        elif not earlier and self._begins_as_later(attempt, packet.header):
            attempt.outcome, attempt.packet = Outcome.LATER_STANDARD, None
        # The same priors would give the same again.
        elif packet.passes == self._passes or (earlier and earlier.psdu == packet.psdu):
            attempt.outcome = Outcome.BAD_FCS

    def _cut(
        self, attempts: Sequence[_Attempt], format: FrameFormat, measured: bool = False
    ) -> tuple[Frames, list[float]]:
        """Their frames and slips. Unless the clocks are `measured`, they are the preambles'."""
        samples = [self._window.between(each.first, each.first + format.samples) for each in attempts]
        both = np.array([(each.arrival.cfo, 0.0) for each in attempts])
        views = [each.view for each in attempts] if measured else None
        symbols = clocks.cut(samples, format, both, views, self._threads)
        origin = origins(np.array([each.arrival.sample for each in attempts]))
        origin["coarse_offset"] = both[:, 0]
        return Frames(symbols, origin, format, pause=True, alone=True), both[:, 1].tolist()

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
        beginning, _ = self._cut([attempt], format)
        return is_later(
            beginning if attempt.view is None else replace(beginning, data=beginning.data @ attempt.view)
        )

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
    """The (frames, data cells) that were `decoded` are certain, except where the decoder is lost."""
    shares = (abs(decoded - decided) > _SAME_POINT).reshape(len(decoded), -1, DATA_SUBCARRIERS).mean(axis=2)
    lost = shares > np.quantile(shares, 0.1, axis=1, keepdims=True) + _OVERRULED
    lost = np.repeat(lost, DATA_SUBCARRIERS, axis=1)
    return Priors(decoded * ~lost, lost.astype(np.float32))
