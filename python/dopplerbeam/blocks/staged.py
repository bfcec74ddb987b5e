"""The two kinds of block behind Frame Sync: stages, and the detectors that end a chain."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..dsp.frames import Columns, Detections
from ..model.link import Link
from ..reception.table import frame_table
from .base import Block, Port, buffer_frames, vector
from .items import Item, runs
from .relay import Parcel, Relay

ESTIMATES = "estimates"

# Tags wait for their frame; a stream without frames must not pile them up for ever.
_MOST_WAITING_TAGS = 1 << 14

_MAKERS = {"f": pmt.from_double, "b": pmt.from_bool, "c": lambda row: pmt.init_c32vector(len(row), row)}


def publish_estimates(block: Block, link: Link, origin: np.ndarray, estimates: Columns) -> None:
    """Publish a dictionary for each frame on the block's `estimates` port.

    A column is (frames,) real, or (frames, n) complex.
    """
    port = pmt.intern(ESTIMATES)
    if not len(origin) or not block._has_listeners(port):
        return
    table = frame_table(link, origin, estimates)
    keys = [pmt.intern(name) for name in table]
    makers = [_MAKERS.get(column.dtype.kind, pmt.from_long) for column in table.values()]
    for row in zip(*(column.tolist() for column in table.values()), strict=True):
        message = pmt.make_dict()
        for key, make, value in zip(keys, makers, row, strict=True):
            message = pmt.dict_add(message, key, make(value))
        block.message_port_pub(port, message)


class TagCarrier:
    """Moves each tag to the first frame that reaches past it."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[int, Any]] = deque(maxlen=_MOST_WAITING_TAGS)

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
    """Sends detections: data cells, their variances, each of `extras`, and `estimates` messages."""

    def __init__(
        self,
        name: str,
        link: Link,
        port: Port,
        extras: dict[str, Port] | None = None,
        messages: Sequence[str] = (),
    ) -> None:
        extras = extras or {}
        outputs = [vector(link.data_cells), vector(link.data_cells, np.float32), *extras.values()]
        super().__init__(name, port, outputs, buffer_frames(link), [ESTIMATES, *messages])
        self._link = link
        self._extras = list(extras)
        self._carrier = TagCarrier()

    def _send_detections(self, detections: Detections, reach: int) -> None:
        """Send a batch. Each frame takes the tags from before `reach` samples past its start."""
        if not len(detections):
            return
        origin = detections.origin
        publish_estimates(self._herald, self._link, origin, detections.estimates)
        tags = self._carrier.take(origin["sample"] + reach) + _frame_tags(origin)
        others = [detections.variances, *(detections.extras[name] for name in self._extras)]
        self._send(Parcel.of(detections.cells, tags), *map(Parcel.of, others))


class DetectorBlock(DetectionRelay):
    """Ends a chain of stages. Subclasses write `_detect`, and `_flush` if they hold frames."""

    def __init__(self, name: str, link: Link, item: Item, extras: dict[str, Port] | None = None) -> None:
        super().__init__(name, link, item.port, extras)
        self._item = item

    def _detect(self, records: np.ndarray) -> Detections:
        """The detections that are ready, given the records of more real frames, at least one."""
        raise NotImplementedError

    def _flush(self) -> Detections:
        """The detections still held."""
        return Detections.join(self._link, [])

    def _feed(self, items: np.ndarray, tags: list[Any]) -> None:
        records = self._item.records(items)
        samples, first = records["origin"]["sample"], self._intake.nitems_read(0)
        for tag in tags:
            self._carrier.add(int(samples[tag.offset - first]), tag)
        for run, pause in runs(records):
            if run.stop > run.start:
                self._send_detections(self._detect(records[run]), reach=1)
            if pause:
                self._finish()

    def _finish(self) -> None:
        self._send_detections(self._flush(), reach=1)


def _frame_tags(origin: np.ndarray) -> list[tuple[int, Any, Any, Any]]:
    sample_key, time_key = pmt.intern("frame_sample"), pmt.intern("frame_time")
    tags = [
        (index, sample_key, pmt.from_long(sample), pmt.PMT_F)
        for index, sample in enumerate(origin["sample"].tolist())
    ]
    for index in np.flatnonzero(np.isfinite(origin["time"])).tolist():
        tags.append((index, time_key, pmt.from_double(origin["time"][index]), pmt.PMT_F))
    return tags
