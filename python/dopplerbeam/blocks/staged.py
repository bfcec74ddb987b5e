"""The two kinds of block behind Frame Sync: stages, and the detectors that end a chain."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp.frames import Columns, Detections
from ..model.link import Link
from ..reception.table import Tabulator
from ..support.errors import Notes
from ..waveforms import waveform_of
from ..waveforms.base import Pdu
from .base import Block, Port, buffer_frames, vector
from .items import Item, runs
from .outlet import Parcel
from .relay import Relay

ESTIMATES, PDUS = "estimates", "pdus"

# Tags wait for their frame; a stream without frames must not pile them up for ever.
_MOST_WAITING_TAGS = 1 << 17  # some 30 MB
# For frames that differ in size, whose cells leave one by one.
_FLAT_BUFFER_CELLS = 1 << 19

_MAKERS = {"f": pmt.from_double, "b": pmt.from_bool, "c": lambda row: pmt.init_c32vector(len(row), row)}


def publish_estimates(block: Block, table: Columns) -> None:
    """Publish a dictionary for each row of a `Tabulator`'s table on the block's `estimates` port.

    A column is (frames,) real, or (frames, n) complex.
    """
    port = pmt.intern(ESTIMATES)
    if not block._has_listeners(port):
        return
    keys = [pmt.intern(name) for name in table]
    makers = [_MAKERS.get(column.dtype.kind, pmt.from_long) for column in table.values()]
    for row in zip(*(column.tolist() for column in table.values()), strict=True):
        message = pmt.make_dict()
        for key, make, value in zip(keys, makers, row, strict=True):
            message = pmt.dict_add(message, key, make(value))
        block.message_port_pub(port, message)


def publish_pdus(block: Block, pdus: Sequence[Pdu]) -> None:
    """Publish each on the block's `pdus` port."""
    port = pmt.intern(PDUS)
    if not pdus or not block._has_listeners(port):
        return
    for facts, content in pdus:
        metadata = pmt.make_dict()
        for key, value in facts.items():
            metadata = pmt.dict_add(metadata, pmt.intern(key), _fact(value))
        block.message_port_pub(port, pmt.cons(metadata, pmt.init_u8vector(len(content), list(content))))


def _fact(value: Any) -> Any:
    if isinstance(value, np.uint64):
        return pmt.from_uint64(int(value))
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


class TagCarrier:
    """Moves each tag to the first frame that reaches past it."""

    def __init__(self, notes: Notes | None = None) -> None:
        self._waiting: deque[tuple[int, Any]] = deque()
        self._notes = notes or Notes()

    def add(self, sample: int, tag: Any) -> None:
        """Keep one of GNU Radio's tags, which belongs at `sample` of the array stream."""
        self._waiting.append((sample, tag))

    def take(self, ends: np.ndarray) -> list[tuple[int, Any, Any, Any]]:
        """A parcel's tags, for frames that reach up to the samples `ends`."""
        tags = []
        while self._waiting and len(ends) and self._waiting[0][0] < ends[-1]:
            sample, tag = self._waiting.popleft()
            tags.append((int(np.searchsorted(ends, sample, side="right")), tag.key, tag.value, tag.srcid))
        return tags

    def trim(self) -> None:
        """Once every frame that is ready has taken its tags: bound the rest, and warn if any must go."""
        if len(self._waiting) <= _MOST_WAITING_TAGS:
            return
        self._notes.warn(
            "waiting tags",
            f"more than {_MOST_WAITING_TAGS} stream tags waited for a frame, so the oldest were dropped",
        )
        for _ in range(len(self._waiting) - _MOST_WAITING_TAGS):
            self._waiting.popleft()


class StageBlock(Block):
    """Makes one item from one item of each input. Subclasses write `_transform`.

    The origin and pauses of input 0 are passed on, and so are the tags of every input.
    A side branch that rejoins the chain sets `carries_tags` False, so that each arrives once.
    """

    def __init__(
        self, name: str, link: Link, inputs: Sequence[Item], output: Item, carries_tags: bool = True
    ) -> None:
        super().__init__(name, [item.port for item in inputs], [output.port])
        self._input_items = inputs
        self._output_item = output
        self._reserve(0, buffer_frames(link))
        if not carries_tags:
            self.set_tag_propagation_policy(gr.TPP_DONT)

    def _transform(self, inputs: list[np.ndarray], out: np.ndarray) -> None:
        """Fill the fields of the records `out` from the records of each input: real frames, at least one."""
        raise NotImplementedError

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(map(len, (*inputs, *outputs)))
        records = [item.records(port[:count]) for item, port in zip(self._input_items, inputs, strict=True)]
        out = self._output_item.records(outputs[0][:count])
        out["origin"], out["pause"] = records[0]["origin"], records[0]["pause"]
        for run, _ in runs(records[0]):
            if run.stop > run.start:
                self._transform([port[run] for port in records], out[run])
        self.consume_each(count)
        return count


class DetectionRelay(Relay):
    """Sends detections: data cells, their variances, each of `extras`, and `estimates` messages.

    Args:
        acquires: whether its work may stall, so that its input is spooled.
    """

    def __init__(
        self,
        name: str,
        link: Link,
        port: Port,
        extras: dict[str, Port] | None = None,
        messages: Sequence[str] = (),
        notes: Notes | None = None,
        acquires: bool = True,
    ) -> None:
        extras = extras or {}
        format = waveform_of(link).format_of(link)
        self._flat = format is None
        cells = format.data_cells if format else 1
        outputs = [vector(cells), vector(cells, np.float32), *extras.values()]
        frames = buffer_frames(link)
        sizes = [_FLAT_BUFFER_CELLS if self._flat else frames] * 2 + [frames] * len(extras)
        super().__init__(name, port, outputs, sizes, [ESTIMATES, *messages], live=link, acquires=acquires)
        self._link = link
        self._extras = list(extras)
        self._carrier = TagCarrier(notes)

    def _send_detections(self, detections: Detections, table: Columns, reach: int) -> None:
        """Send a batch. Each frame takes the tags from before `reach` samples past its start."""
        if not len(detections):
            return
        origin = detections.origin
        publish_estimates(self._herald, table)
        cells, variances = detections.cells, detections.variances
        # A frame without cells has no item to carry tags, so they wait for the next.
        counts = table["cells"] if cells.ndim == 1 else np.full(len(origin), cells.shape[1])
        origin, counts = origin[counts > 0], counts[counts > 0]
        tags = self._carrier.take(origin["sample"] + reach) + frame_tags(origin) if cells.size else []
        if self._flat:
            firsts = (counts.cumsum() - counts).tolist()
            tags = [(firsts[frame], *tag) for frame, *tag in tags]
            cells, variances = cells.ravel(), variances.ravel()
        others = [variances, *(detections.extras[name] for name in self._extras)]
        self._send(Parcel.of(cells, tags), *map(Parcel.of, others))


class DetectorBlock(DetectionRelay):
    """Ends a chain of stages. Subclasses write `_detect`, and `_flush` if they hold frames."""

    def __init__(
        self, name: str, link: Link, item: Item, extras: dict[str, Port] | None = None, acquires: bool = False
    ) -> None:
        super().__init__(name, link, item.port, extras, acquires=acquires)
        self._item, self._tabulator = item, Tabulator(link)

    def _detect(self, records: np.ndarray) -> Detections:
        """The detections that are ready, given the records of more real frames, at least one."""
        raise NotImplementedError

    def _flush(self) -> Detections:
        """The detections still held."""
        return Detections.join(self._link, [])

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        records = self._item.records(items)
        samples, first = records["origin"]["sample"], self._intake.position
        for tag in tags:
            self._carrier.add(int(samples[tag.offset - first]), tag)
        for run, pause in runs(records):
            if run.stop > run.start:
                self._deliver(self._detect(records[run]))
            if pause:
                self._finish()
        self._carrier.trim()

    def _finish(self) -> None:
        self._deliver(self._flush())

    def _deliver(self, found: Detections) -> None:
        self._send_detections(found, self._tabulator(found.origin, found.estimates), reach=1)


def frame_tags(origin: np.ndarray) -> list[tuple[int, Any, Any, Any]]:
    """A parcel's `frame_sample` and `frame_time` tags, for frames of this `origin`."""
    sample_key, time_key = pmt.intern("frame_sample"), pmt.intern("frame_time")
    tags = [
        (index, sample_key, pmt.from_long(sample), pmt.PMT_F)
        for index, sample in enumerate(origin["sample"].tolist())
    ]
    for index in np.flatnonzero(np.isfinite(origin["time"])).tolist():
        tags.append((index, time_key, pmt.from_double(origin["time"][index]), pmt.PMT_F))
    return tags
