"""The whole LTE receiver behind the front end: synchroniser, detector and decoder."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...dsp.frames import Detections, Detector, Frames, origins
from ...model.link import Link
from ...support.errors import Notes
from .cell import DFT_SIZES, SI_RNTI, SPACING_HZ
from .decoder import Block, Decoded, Decoder
from .lock import Subframes
from .matched import Matched
from .synchroniser import Synchroniser

# Noise passes the CRC of one of a subframe's 38 candidates at most this often, with room for chance.
_FALSE_ASSIGNMENTS = 4 * 38 / 2**16
# One topic, so that the first reason for missing blocks is the only warning.
_TOPIC = "lte"


@dataclass(frozen=True)
class Delivery:
    """Some subframes, and all that they gave. `found` is the detector's result, for every port and cell."""

    subframes: Subframes
    found: Detections
    decoded: list[Decoded]

    @property
    def blocks(self) -> list[Block]:
        """MIBs and transport blocks, in order."""
        return [block for each in self.decoded for block in each.blocks]

    @property
    def payload(self) -> bytes:
        """What payload.bin gains."""
        return b"".join(each.block.data for each in self.decoded if each.block)

    def columns(self) -> dict[str, np.ndarray]:
        """(subframes,) each, for frames.jsonl."""
        subframes, decoded = self.subframes, self.decoded
        return {
            "pci": np.array([subframes.cell.pci] * len(decoded)),
            "sfn": np.array([each.sfn for each in decoded]),
            "subframe": np.array(subframes.subframe),
            "clock_ppm": np.array([1e6 * each for each in subframes.clock]),
            "cfi": np.array([each.cfi for each in decoded]),
            "mib": np.array([each.mib is not None for each in decoded]),
            "assigned": np.array([each.assigned for each in decoded]),
            "crc_ok": np.array([each.crc_ok for each in decoded]),
        }


class Downlink:
    """Takes the array stream in pieces of any size; the results do not depend on them.

    Args:
        link: at a multiple of 1.92 MS/s.
    """

    def __init__(self, link: Link, detector: Detector, notes: Notes) -> None:
        self.synchroniser = Synchroniser(link.antennas, link.sample_rate, link.pci)
        self.decoder = Decoder(link.rnti or SI_RNTI)
        self.notes = notes
        self._link, self._detector = link, detector
        self._subframes = 0
        # The batches that the detector still holds, and what it has given of the first of them.
        self._waiting: deque[Subframes] = deque()
        self._found = self._nothing = Detections.join(link, [])

    def process(self, samples: np.ndarray) -> Iterator[Delivery]:
        """What the next (samples, antennas) complete.

        They are cut at once, and detected when asked for. Meanwhile another thread may cut the next.
        """
        return self._detect(_joined(self.synchroniser.process(samples)), self.synchroniser.locked)

    def flush(self) -> Iterator[Delivery]:
        """What is still held at the stream's end. The warnings follow the last."""
        yield from self._detect(_joined(self.synchroniser.flush()), True)
        yield from self._decode(self._detector.flush())
        if reason := self._why_nothing_came():
            self.notes.warn(_TOPIC, reason)

    def stations(self) -> list[dict[str, Any]]:
        """The cells that were heard, the followed one first."""
        heard = sorted(
            self.synchroniser.stations.values(), key=lambda each: each is not self.synchroniser.followed
        )
        return [each.summary() | {"mibs": each.mibs + self.decoder.mibs[each.cell.pci]} for each in heard]

    def summary(self) -> dict[str, Any]:
        """Its entries of summary.json."""
        counts = {"subframes": self._subframes, "losses": self.synchroniser.losses, **self.decoder.counts}
        return {"stations": self.stations(), "lte": {"rnti": self.decoder.rnti, **counts}}

    def headlines(self) -> dict[str, str]:
        if not self.synchroniser.followed:
            return {}
        cell = "PCI {pci}, {duplex}, {resource_blocks} resource blocks, {ports}, {mibs} MIBs"
        first = self.stations()[0]
        first["ports"] = "1 port" if first["ports"] == 1 else f"{first['ports']} ports"
        return {
            "Cell": cell.format(**first | {"duplex": first["duplex"].upper()}),
            "Blocks": "{blocks} good, {failed_blocks} failed, {bytes} bytes".format(**self.decoder.counts),
        }

    def _detect(self, batches: Iterable[Subframes], locked: bool) -> Iterator[Delivery]:
        for subframes in batches:
            if not subframes.continues:
                yield from self._decode(self._detector.flush())
            self._note_scope(subframes)
            self._waiting.append(subframes)
            origin = origins(np.array([max(round(each), 0) for each in subframes.sample]))
            origin["index"], origin["sample_rate"] = subframes.subframe, self._link.sample_rate
            origin["coarse_offset"] = [each / SPACING_HZ for each in subframes.offset_hz]
            yield from self._decode(
                self._detector.process(Frames(subframes.samples, origin, subframes.format))
            )
        if self._waiting and not locked:
            yield from self._decode(self._detector.flush())

    def _decode(self, new: Detections) -> Iterator[Delivery]:
        self._found = Detections.join(self._link, [self._found, new]) if len(self._found) else new
        while self._waiting and len(self._found) >= len(self._waiting[0]):
            subframes = self._waiting.popleft()
            found, self._found = self._found, self._nothing
            if len(found) > len(subframes):
                found, self._found = found[: len(subframes)], found[len(subframes) :]
            self._subframes += len(subframes)
            yield Delivery(
                subframes, found, self.decoder.decode(subframes, Matched.of(found, subframes.format))
            )

    def _note_scope(self, subframes: Subframes) -> None:
        cell = subframes.cell
        reasons = ["is TDD, whose data are not decoded"] * (cell.duplex == "tdd")
        if not subframes.whole:
            rate = DFT_SIZES[cell.resource_blocks] * SPACING_HZ
            reasons.append(
                f"has {cell.resource_blocks} resource blocks, and the capture is narrower "
                f"({rate / 1e6:g} MS/s holds them)"
            )
        if reasons:
            rest = "Its channel and its MIB are received, but no transport blocks."
            self.notes.warn(_TOPIC, f"Cell {cell.pci} {', and '.join(reasons)}. {rest}")

    def _why_nothing_came(self) -> str | None:
        stations, counts = self.synchroniser.stations, self.decoder.counts
        wanted = [each.cell for each in stations.values() if self._link.pci in (None, each.cell.pci)]
        if counts["blocks"]:
            return None
        if counts["failed_blocks"] > _FALSE_ASSIGNMENTS * self._subframes + 1:
            return (
                f"None of the {counts['failed_blocks']} transport blocks that were assigned passed its CRC. "
                "The signal is too weak for them, or the channel too fast for this receiver."
            )
        if self.synchroniser.followed:
            if self.decoder.rnti == SI_RNTI:
                return None
            return (
                f"No block for rnti {self.decoder.rnti:#06x} was found in DCI format 1 or 1A. The cell sent "
                "none, or it uses spatial multiplexing, which is not decoded."
            )
        if wanted and wanted[0].extended_prefix:
            return f"Cell {wanted[0].pci} uses the extended prefix, which is not decoded."
        if wanted:
            return f"Cell {wanted[0].pci} was heard, but too weakly or too briefly to read its MIB."
        if stations:
            heard = ", ".join(map(str, stations))
            return f"No cell with pci {self._link.pci} was found. These were heard: {heard}."
        return (
            "No LTE cell was found. Check the sample rate, and that the cell's centre is within 100 kHz "
            "of the carrier."
        )


def _joined(batches: Iterable[Subframes]) -> list[Subframes]:
    """In as few batches as can be, which spreads the cost of a call."""
    joined: list[Subframes] = []
    for batch in batches:
        if not (joined and joined[-1].absorb(batch)):
            joined.append(batch)
    return joined
