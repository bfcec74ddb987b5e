"""From data cells to packets and messages, with a count of what was lost."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...dsp.frames import Detections, Priors
from ...model.link import Link
from ...support.errors import InputError, Notes
from .layout import CRC_BYTES, FORMAT_VERSION, MAX_MESSAGE_BYTES, Header, Layout, crc

BATCH_CELLS = 1 << 14  # Keeps the soft bits in cache.
# Of the detector over a frame whose CRC fails: the first, and those with the decoder's output as priors.
PASSES = 3
# Further passes are paid for from a purse, in frames. A bad frame adds a little, a good one enough for
# another try, and one that they mend for many. So they become rare only where nearly all frames are lost.
FULL_PURSE, EARNED_BY_BAD_FRAME, EARNED_BY_RESCUE = 64.0, 1 / 32, 32.0
COUNTS = (
    "frames",
    "bad_frames",
    "idle_frames",
    "packets",
    "lost_packets",
    "earlier_packets",
    "messages",
    "lost_messages",
    "bytes",
    "restarts",
    "rescued_by_priors",
)


class Packet(NamedTuple):
    """A packet whose CRC holds."""

    payload: bytes
    message: bytes | None  # the whole message, if this packet completes one
    sequence: int  # the sender's count of packets; it wraps
    frame: int  # which of the frames given to the decoder, counted from 0


class PacketDecoder:
    """Decodes one packet from each frame, and rejoins messages. One that lacks a part is dropped."""

    def __init__(self, link: Link, *, notes: Notes | None = None) -> None:
        self._link = link
        self._layout = Layout(link)
        self._notes = notes or Notes()
        self._counts: Counter[str] = Counter()
        self._session: int | None = None
        self._next_packet = self._next_message = 0
        self._in_message = False
        self._bodies: bytearray | None = None  # None unless the message is whole so far
        self._length = 0
        self._purse = FULL_PURSE

    def process(self, cells: np.ndarray, variances: np.ndarray | None = None) -> list[Packet]:
        """The good packets of (frames, data cells). Without `variances`, all cells weigh the same."""
        return self._process(cells, variances, None)

    def process_with_passes(self, found: Detections) -> list[Packet]:
        """The same, with further passes where a CRC fails. A pass that mends a frame replaces its cells."""
        return self._process(found.cells, found.variances, found)

    def _process(
        self, cells: np.ndarray, variances: np.ndarray | None, found: Detections | None
    ) -> list[Packet]:
        if cells.ndim != 2 or cells.shape[1] != self._link.data_cells:
            raise InputError(f"cells must have shape (frames, {self._link.data_cells}), not {cells.shape}")
        packets = []
        batch = max(1, BATCH_CELLS // self._link.data_cells)
        for start in range(0, len(cells), batch):
            part = slice(start, start + batch)
            blocks = self._layout.code.decode(cells[part], None if variances is None else variances[part])
            for row, parsed in enumerate(self._layout.unpack(blocks)):
                earned = EARNED_BY_BAD_FRAME if parsed is None else 1.0
                if parsed is None and found and self._purse >= 1:
                    parsed = self._rescue(start + row, blocks[row : row + 1], found)
                    earned += EARNED_BY_RESCUE if parsed else -1
                self._purse = min(self._purse + earned, FULL_PURSE)
                if parsed is None or not self._understands(parsed[0]):
                    self._counts["bad_frames"] += 1
                elif packet := self._accept(*parsed):
                    packets.append(packet)
                self._counts["frames"] += 1
        return packets

    def flush(self) -> None:
        """The stream has ended: count an unfinished message as lost, and warn of what is missing."""
        self._abandon_message()
        counts = self._counts
        if counts["frames"] and counts["bad_frames"] == counts["frames"]:
            self._notes.warn(
                "no packets",
                f"none of the {counts['frames']} frames holds a packet: the signal is too weak, or the "
                f"sender does not use modulation {self._link.format.mapping.name} with code "
                f"{self._link.code}",
            )
        elif counts["lost_packets"] or counts["lost_messages"]:
            self._notes.warn(
                "lost packets",
                f"the data has gaps (lost packets: {counts['lost_packets']}, lost or incomplete messages: "
                f"{counts['lost_messages']}, frames that failed their CRC: {counts['bad_frames']})",
            )
        if counts["earlier_packets"]:
            self._notes.warn(
                "earlier packets",
                f"the data lacks its beginning: the first packet heard is number {counts['earlier_packets']} "
                "or later",
            )

    def summary(self) -> dict[str, Any]:
        """The counts so far; docs/packets.md defines them."""
        return {name: self._counts[name] for name in COUNTS}

    def _rescue(self, frame: int, block: np.ndarray, found: Detections) -> tuple[Header, bytes] | None:
        """Most of a wrong (1, block bytes) is right, and shows the channel better than the cells did."""
        code = self._layout.code
        for _ in range(PASSES - 1):
            means = code.encode(block)
            priors = Priors(means, np.zeros(means.shape, np.float32))
            better = found.again(frame, priors) if found.again else None
            if better is None:
                break
            earlier, block = block, code.decode(better.cells, better.variances)
            if parsed := self._layout.unpack(block)[0]:
                found.cells[frame], found.variances[frame] = better.cells[0], better.variances[0]
                self._counts["rescued_by_priors"] += 1
                return parsed
            if np.array_equal(earlier, block):
                break
        return None

    def _understands(self, header: Header) -> bool:
        if header.version > FORMAT_VERSION:
            self._notes.warn(
                "packet version",
                f"packets of format version {header.version} are ignored: this release reads version "
                f"{FORMAT_VERSION}",
            )
        fits = header.length <= self._layout.room or header.length == self._layout.masks.length
        return header.version == FORMAT_VERSION and fits

    def _accept(self, header: Header, body: bytes) -> Packet | None:
        expected = (self._session, self._next_packet, self._next_message)
        if (header.session, header.sequence, header.message) != expected:
            self._count_gap(header)
        masks = self._layout.masks
        if header.length == masks.length:
            self._counts["idle_frames"] += 1
            return None
        self._next_packet = (header.sequence + 1) & masks.sequence
        self._counts["packets"] += 1
        self._counts["bytes"] += header.length
        return Packet(
            body[: header.length], self._join(header, body), header.sequence, self._counts["frames"]
        )

    def _count_gap(self, header: Header) -> None:
        masks = self._layout.masks
        if self._session is None:
            # What was sent before we listened is not lost.
            self._next_packet = max(header.sequence - self._counts["bad_frames"], 0)
            self._next_message = header.message if self._next_packet else 0
            self._counts["earlier_packets"] = self._next_packet
        elif self._is_restart(header):
            self._abandon_message()
            self._counts["restarts"] += 1
            self._next_packet = self._next_message = 0
        self._counts["lost_packets"] += (header.sequence - self._next_packet) & masks.sequence
        self._counts["lost_messages"] += (header.message - self._next_message) & masks.message
        self._session, self._next_packet, self._next_message = header.session, header.sequence, header.message
        self._in_message, self._bodies = False, None

    def _is_restart(self, header: Header) -> bool:
        largest = self._layout.masks.sequence
        went_back = (header.sequence - self._next_packet) & largest > largest // 2
        return header.session != self._session or went_back or header.sequence == header.message == 0

    def _join(self, header: Header, body: bytes) -> bytes | None:
        if header.first:
            self._bodies, self._length = bytearray(), 0
        if self._bodies is not None:
            self._bodies += body
            self._length += header.length
            if len(self._bodies) > MAX_MESSAGE_BYTES + CRC_BYTES + len(body):
                self._bodies = None
        self._in_message = True
        if not header.last:
            return None
        message = None
        if self._bodies is not None:
            whole, check = bytes(self._bodies[: self._length]), self._bodies[self._length :][:CRC_BYTES]
            message = whole if header.first or crc(whole) == check else None
        self._end_message("lost_messages" if message is None else "messages")
        return message

    def _abandon_message(self) -> None:
        if self._in_message:
            self._end_message("lost_messages")

    def _end_message(self, outcome: str) -> None:
        self._counts[outcome] += 1
        self._next_message = (self._next_message + 1) & self._layout.masks.message
        self._in_message, self._bodies = False, None
